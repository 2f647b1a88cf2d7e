<!--
  RPMD on the Cayley step, launched from a BCOCB run: equilibrated.chk is a checkpoint of pimd.xml.
  Its positions are right but its momenta are cold, so the velocities tag draws them again. Keep that
  tag after the file tag, and give each trajectory its own checkpoint and seed.

      i-pi rpmd.xml
-->
<simulation verbosity="low">
  <output prefix="water.rpmd">
    <properties filename="out" stride="4">
      [ step, time{picosecond}, conserved{electronvolt}, temperature{kelvin}, potential{electronvolt} ]
    </properties>
    <trajectory filename="vc" stride="4">v_centroid</trajectory>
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
      <velocities mode="thermal" units="kelvin">298</velocities>
    </initialize>
    <forces>
      <force forcefield="water"/>
    </forces>
    <ensemble><temperature units="kelvin">298</temperature></ensemble>
    <normal_modes propagator="strong_cayley"/>
    <motion mode="dynamics">
      <dynamics mode="nve">
        <timestep units="femtosecond">0.25</timestep>
      </dynamics>
    </motion>
  </system>
</simulation>
