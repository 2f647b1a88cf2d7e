<!--
  Multiple time steps and ring-polymer contraction: bonds and angles act on all 32 beads
  every 0.7 fs, and the expensive intermolecular force on 7 beads every 2.1 fs. Keep nmts odd.

      i-pi mts.xml
-->
<simulation verbosity="low">
  <output prefix="water.mts">
    <properties filename="out" stride="5">
      [ step, time{picosecond}, temperature{kelvin}, potential{electronvolt},
        kinetic_cv(H){electronvolt}, kinetic_td(H){electronvolt} ]
    </properties>
    <checkpoint filename="chk" stride="500"/>
  </output>
  <total_steps>1000</total_steps>
  <prng><seed>31415</seed></prng>
  <ffdirect name="intra">
    <pes>qtip4pf</pes>
    <parameters>{part: intra}</parameters>
    <batch_size>32</batch_size>
  </ffdirect>
  <ffdirect name="inter">
    <pes>qtip4pf</pes>
    <parameters>{part: inter}</parameters>
    <batch_size>7</batch_size>
  </ffdirect>
  <system>
    <initialize nbeads="32">
      <file mode="chk">equilibrated.chk</file>
      <velocities mode="thermal" units="kelvin">298</velocities>
    </initialize>
    <forces>
      <force forcefield="inter" nbeads="7"><mts_weights>[1,0]</mts_weights></force>
      <force forcefield="intra"><mts_weights>[0,1]</mts_weights></force>
    </forces>
    <ensemble><temperature units="kelvin">298</temperature></ensemble>
    <motion mode="dynamics">
      <dynamics mode="nvt" splitting="capped_bcocb">
        <timestep units="femtosecond">2.1</timestep>
        <nmts>[1,3]</nmts>
        <thermostat mode="pile_l">
          <tau units="femtosecond">100</tau>
          <pile_lambda>0.5</pile_lambda>
        </thermostat>
      </dynamics>
    </motion>
  </system>
</simulation>
