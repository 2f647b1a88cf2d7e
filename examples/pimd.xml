<!--
  PIMD of liquid water with the capped step, for static averages. The forces are computed inside i-PI.

      i-pi pimd.xml
-->
<simulation verbosity="low">
  <output prefix="water.pimd">
    <properties filename="out" stride="5">
      [ step, time{picosecond}, temperature{kelvin}, potential{electronvolt},
        kinetic_cv(H){electronvolt}, kinetic_td(H){electronvolt} ]
    </properties>
    <checkpoint filename="chk" stride="500"/>
  </output>
  <total_steps>1000</total_steps>
  <prng><seed>31415</seed></prng>
  <ffdirect name="water">
    <pes>qtip4pf</pes>
    <batch_size>32</batch_size>
  </ffdirect>
  <system>
    <initialize nbeads="32">
      <file mode="xyz">water_32.xyz</file>
      <velocities mode="thermal" units="kelvin">298</velocities>
    </initialize>
    <forces>
      <force forcefield="water"/>
    </forces>
    <ensemble><temperature units="kelvin">298</temperature></ensemble>
    <motion mode="dynamics">
      <dynamics mode="nvt" splitting="capped_bcocb">
        <timestep units="femtosecond">1.4</timestep>
        <thermostat mode="pile_l">
          <tau units="femtosecond">100</tau>
          <pile_lambda>0.5</pile_lambda>
        </thermostat>
      </dynamics>
    </motion>
  </system>
</simulation>
