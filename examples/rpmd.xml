<!--
  RPMD at 1.0 fs, for diffusion. A spectrum needs 0.5 fs.

  It starts from a thermostatted run: equilibrated.chk is a checkpoint of pimd.xml at 1.0 fs.
  Give each trajectory a checkpoint of its own.

      i-pi rpmd.xml
-->
<simulation verbosity="low">
  <output prefix="water.rpmd">
    <properties filename="out" stride="2">
      [ step, time{picosecond}, conserved{electronvolt}, temperature{kelvin}, potential{electronvolt} ]
    </properties>
    <trajectory filename="xc" stride="40">x_centroid{angstrom}</trajectory>
  </output>
  <total_steps>1000</total_steps>
  <prng><seed>31415</seed></prng>
  <ffdirect name="water">
    <pes>qtip4pf</pes>
    <batch_size>32</batch_size>
  </ffdirect>
  <system>
    <initialize nbeads="32">
      <file mode="chk">equilibrated.chk</file>
    </initialize>
    <forces>
      <force forcefield="water"/>
    </forces>
    <ensemble><temperature units="kelvin">298</temperature></ensemble>
    <motion mode="dynamics">
      <dynamics mode="nve" splitting="capped_bcocb">
        <timestep units="femtosecond">1.0</timestep>
      </dynamics>
    </motion>
  </system>
</simulation>
