<!--
  Liquid water at constant pressure, at the full step. The density of so small a box takes some
  hundred picoseconds to settle.

      i-pi npt.xml
-->
<simulation verbosity="low">
  <output prefix="water.npt">
    <properties filename="out" stride="5">
      [ step, time{picosecond}, temperature{kelvin}, potential{electronvolt},
        density{g/cm3}, pressure_cv{megapascal} ]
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
      <file mode="chk">equilibrated.chk</file>
      <velocities mode="thermal" units="kelvin">298</velocities>
    </initialize>
    <forces>
      <force forcefield="water"/>
    </forces>
    <ensemble>
      <temperature units="kelvin">298</temperature>
      <pressure units="bar">1</pressure>
    </ensemble>
    <motion mode="dynamics">
      <dynamics mode="npt" splitting="capped_bcocb">
        <timestep units="femtosecond">1.4</timestep>
        <thermostat mode="pile_l">
          <tau units="femtosecond">100</tau>
          <pile_lambda>0.5</pile_lambda>
        </thermostat>
        <barostat mode="isotropic">
          <tau units="femtosecond">200</tau>
          <thermostat mode="langevin"><tau units="femtosecond">100</tau></thermostat>
        </barostat>
      </dynamics>
    </motion>
  </system>
</simulation>
