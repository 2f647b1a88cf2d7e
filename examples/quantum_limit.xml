<!--
  The converged quantum averages of water: 24 economised beads, and sampling masses that allow
  2.8 fs. Time is nominal, so this is for static averages only. It needs i-PI 3.3.1.

      i-pi quantum_limit.xml

  That takes 24 force calls a step. For two calls in a longer step, let `tune` add sampled beads:

      bash quantum_limit.sh
-->
<simulation verbosity="low">
  <output prefix="water.quantum_limit">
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
    <batch_size>24</batch_size>
  </ffdirect>
  <system>
    <initialize nbeads="24">
      <file mode="xyz">water_32.xyz</file>
      <velocities mode="thermal" units="kelvin">298</velocities>
    </initialize>
    <forces>
      <force forcefield="water"/>
    </forces>
    <ensemble><temperature units="kelvin">298</temperature></ensemble>
    <normal_modes>
      <frequencies style="eco" units="inversecm">[4000]</frequencies>
      <sampling_masses>{H: 6, O: 6}</sampling_masses>
    </normal_modes>
    <motion mode="dynamics">
      <dynamics mode="nvt" splitting="capped_bcocb">
        <timestep units="femtosecond">2.8</timestep>
        <thermostat mode="pile_g">
          <tau units="femtosecond">100</tau>
          <pile_lambda>0.5</pile_lambda>
        </thermostat>
      </dynamics>
    </motion>
  </system>
</simulation>
