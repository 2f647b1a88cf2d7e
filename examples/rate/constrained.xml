<!-- Thermal ring polymers whose centroids are held where they start. rate.py writes that start, and runs this. -->
<simulation verbosity="low" safe_stride="1000">
  <output prefix="constrained">
    <trajectory filename="f" stride="10">f_centroid</trajectory>
    <checkpoint filename="chk" stride="200"/>
  </output>
  <total_steps>200</total_steps>
  <prng><seed>31415</seed></prng>
  <ffdirect name="barrier" pbc="false">
    <pes>custom</pes>
    <pes_path>eckart.py</pes_path>
  </ffdirect>
  <system>
    <initialize nbeads="16">
      <file mode="xyz">start.xyz</file>
      <masses mode="manual">[1061]</masses>
      <velocities mode="thermal" units="kelvin">1000</velocities>
    </initialize>
    <forces><force forcefield="barrier"/></forces>
    <ensemble><temperature units="kelvin">1000</temperature></ensemble>
    <motion mode="dynamics">
      <fixcom>false</fixcom>
      <dynamics mode="nvt-cc" splitting="capped_bcocb">
        <timestep units="femtosecond">1.0</timestep>
        <thermostat mode="pile_l"><tau units="femtosecond">100</tau></thermostat>
      </dynamics>
    </motion>
  </system>
</simulation>
