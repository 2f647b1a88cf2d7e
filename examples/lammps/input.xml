<!--
  PIMD with the capped step and forces from LAMMPS. Start i-pi first, and LAMMPS once it is listening.

      i-pi input.xml &
      sleep 5; lmp -in in.water
-->
<simulation verbosity="low">
  <output prefix="water.lammps">
    <properties filename="out" stride="5">
      [ step, time{picosecond}, temperature{kelvin}, potential{electronvolt},
        kinetic_cv(H){electronvolt}, kinetic_td(H){electronvolt} ]
    </properties>
    <checkpoint filename="chk" stride="500"/>
  </output>
  <total_steps>200</total_steps>
  <prng><seed>31415</seed></prng>
  <ffsocket name="water" mode="unix">
    <address>water-lammps</address>
  </ffsocket>
  <system>
    <initialize nbeads="32">
      <file mode="xyz">../water_32.xyz</file>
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
