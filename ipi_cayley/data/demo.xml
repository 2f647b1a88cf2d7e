<simulation verbosity="low">
  <output prefix="water">
    <properties filename="out" stride="1" flush="20">
      [ time{femtosecond},
        kinetic_cv(H){millielectronvolt},
        kinetic_td(H){millielectronvolt},
        potential{millielectronvolt},
        temperature{kelvin} ]
    </properties>
  </output>
  <total_steps>$steps</total_steps>
  <prng><seed>1</seed></prng>
  <ffsocket name="water" mode="unix"><address>$address</address></ffsocket>
  <system>
    <initialize nbeads="$nbeads">
      <file mode="xyz">water_32.xyz</file>
      <velocities mode="thermal" units="kelvin">298</velocities>
    </initialize>
    <forces><force forcefield="water"/></forces>
    <ensemble><temperature units="kelvin">298</temperature></ensemble>
    <motion mode="dynamics">
      <dynamics mode="nvt" splitting="$splitting">
        <timestep units="femtosecond">$femtoseconds</timestep>
        <thermostat mode="pile_l">
          <tau units="femtosecond">100</tau>
          <pile_lambda>0.5</pile_lambda>
        </thermostat>
      </dynamics>
    </motion>
  </system>
</simulation>
