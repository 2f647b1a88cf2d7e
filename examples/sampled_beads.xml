<!--
  The quantum averages of water from all 32 beads, for two force calls a step. The run needs no preparation:

      i-pi sampled_beads.xml

  The forces act on two random beads once in 8.4 fs. A cheap potential, which the run learns from those calls, acts on
  all beads in three inner steps. The sampling masses make time nominal, so this is for static averages only.
-->
<simulation verbosity="low">
  <output prefix="water.sampled_beads">
    <properties filename="out" stride="5">
      [ step, time{picosecond}, temperature{kelvin}, potential{electronvolt},
        kinetic_cv(H){electronvolt}, pressure_cv{megapascal} ]
    </properties>
    <checkpoint filename="chk" stride="500"/>
  </output>
  <total_steps>2000</total_steps>
  <prng><seed>31415</seed></prng>
  <ffdirect name="water">
    <pes>qtip4pf</pes>
  </ffdirect>
  <system>
    <initialize nbeads="32">
      <file mode="xyz">water_32.xyz</file>
      <velocities mode="thermal" units="kelvin">298</velocities>
    </initialize>
    <forces>
      <force forcefield="water" sampled_beads="2"/>
    </forces>
    <ensemble><temperature units="kelvin">298</temperature></ensemble>
    <normal_modes>
      <sampling_masses>{H: 5, O: 8}</sampling_masses>
    </normal_modes>
    <motion mode="dynamics">
      <dynamics mode="nvt" splitting="capped_bcocb">
        <timestep units="femtosecond">8.4</timestep>
        <nmts>[1,3]</nmts>
        <thermostat mode="pile_l">
          <tau units="femtosecond">230</tau>
          <pile_lambda>0.5</pile_lambda>
        </thermostat>
      </dynamics>
    </motion>
  </system>
</simulation>
