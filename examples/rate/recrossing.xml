<!-- RPMD from the end of the constrained run, with new momenta. The run fits those to its step. -->
<simulation verbosity="low" safe_stride="1000">
  <output prefix="recrossing">
    <trajectory filename="x" stride="60">x_centroid</trajectory>
    <trajectory filename="v" stride="60">v_centroid</trajectory>
  </output>
  <total_steps>60</total_steps>
  <prng><seed>27182</seed></prng>
  <ffdirect name="barrier" pbc="false">
    <pes>custom</pes>
    <pes_path>eckart.py</pes_path>
  </ffdirect>
  <system>
    <initialize nbeads="16">
      <file mode="chk">constrained.chk</file>
      <velocities mode="thermal" units="kelvin">1000</velocities>
    </initialize>
    <forces><force forcefield="barrier"/></forces>
    <ensemble><temperature units="kelvin">1000</temperature></ensemble>
    <motion mode="dynamics">
      <fixcom>false</fixcom>
      <dynamics mode="nve" splitting="capped_bcocb">
        <timestep units="femtosecond">1.0</timestep>
      </dynamics>
    </motion>
  </system>
</simulation>
