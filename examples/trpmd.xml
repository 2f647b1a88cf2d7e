<!--
  Thermostatted RPMD, for spectra. At 0.5 fs the OH stretch is shifted by 0.5%.

      i-pi trpmd.xml
      python infrared.py
-->
<simulation verbosity="low">
  <output prefix="water.trpmd">
    <properties filename="out" stride="4">
      [ step, time{picosecond}, conserved{electronvolt}, temperature{kelvin}, potential{electronvolt} ]
    </properties>
    <trajectory filename="vc" stride="4">v_centroid</trajectory>
    <trajectory filename="dipole" stride="4" flush="0" extra_type="dipole">extras</trajectory>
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
    <motion mode="dynamics">
      <dynamics mode="nvt" splitting="capped_bcocb">
        <timestep units="femtosecond">0.5</timestep>
        <thermostat mode="pile_g">
          <tau units="femtosecond">100</tau>
          <pile_lambda>0.5</pile_lambda>
        </thermostat>
      </dynamics>
    </motion>
  </system>
</simulation>
