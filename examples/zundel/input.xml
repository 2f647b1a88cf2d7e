<!--
  A proton shared by two waters, on the reactive GFN2-xTB surface. It needs the extra `tblite`.
  The sampling masses share the total mass equally, and allow 2.8 fs.

      bash run.sh
-->
<simulation verbosity="low">
  <output prefix="zundel">
    <properties filename="out" stride="2">
      [ step, time{picosecond}, temperature{kelvin}, potential{electronvolt},
        kinetic_cv(H){electronvolt}, kinetic_td(H){electronvolt}, conserved{electronvolt} ]
    </properties>
  </output>
  <total_steps>1000</total_steps>
  <prng><seed>31415</seed></prng>
  <ffsocket name="xtb" mode="unix" pbc="false">
    <address>zundel</address>
  </ffsocket>
  <system>
    <initialize nbeads="16">
      <file mode="xyz">h5o2.xyz</file>
      <cell mode="abc" units="angstrom">[30, 30, 30]</cell>
      <velocities mode="thermal" units="kelvin">300</velocities>
    </initialize>
    <forces>
      <force forcefield="xtb"/>
    </forces>
    <ensemble><temperature units="kelvin">300</temperature></ensemble>
    <normal_modes>
      <sampling_masses>{H: 5.29, O: 5.29}</sampling_masses>
    </normal_modes>
    <motion mode="dynamics">
      <dynamics mode="nvt" splitting="capped_bcocb">
        <timestep units="femtosecond">2.8</timestep>
        <thermostat mode="pile_l">
          <tau units="femtosecond">100</tau>
          <pile_lambda>0.5</pile_lambda>
        </thermostat>
      </dynamics>
    </motion>
  </system>
</simulation>
