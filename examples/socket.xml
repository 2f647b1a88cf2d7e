<!--
  PIMD with the capped step and forces over a socket. Start i-pi on this file, then one or more clients as
  docs/clients.md shows. cluster.sh runs it on several machines.
-->
<simulation verbosity="low">
  <output prefix="water.socket">
    <properties filename="out" stride="5">
      [ step, time{picosecond}, temperature{kelvin}, potential{electronvolt},
        kinetic_cv(H){electronvolt}, kinetic_td(H){electronvolt} ]
    </properties>
    <checkpoint filename="chk" stride="500"/>
  </output>
  <total_steps>1000</total_steps>
  <prng><seed>31415</seed></prng>
  <ffsocket name="water" mode="unix">
    <address>water</address>
  </ffsocket>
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
