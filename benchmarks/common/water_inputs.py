"""Build the input of an i-PI run on the 32 water molecules that the package ships."""

from __future__ import annotations

from textwrap import indent

from ipi_cayley.demo._run import STRUCTURE

MOLECULES = 32

_COLUMNS = (
    "time{femtosecond}",
    "kinetic_cv(H){millielectronvolt}",
    "kinetic_td(H){millielectronvolt}",
    "potential{millielectronvolt}",
    "temperature{kelvin}",
)


def water_input(
    *,
    prefix: str,
    forcefields: str,
    steps: int,
    nbeads: int,
    dynamics: str,
    forces: str = '<force forcefield="water"/>',
    start: str = f'<file mode="xyz">{STRUCTURE.name}</file>',
    normal_modes: str = "",
    outputs: str = "",
    seed: int = 1,
) -> str:
    """An input at 298 K. The string arguments other than `prefix` are pieces of XML."""
    properties = ",\n        ".join(_COLUMNS)
    text = f"""\
<simulation verbosity="low">
  <output prefix="{prefix}">
    <properties filename="out" stride="1" flush="20">
      [ {properties} ]
    </properties>
{indent(outputs, "    ")}
  </output>
  <total_steps>{steps}</total_steps>
  <prng><seed>{seed}</seed></prng>
{indent(forcefields, "  ")}
  <system>
    <initialize nbeads="{nbeads}">
      {start}
      <velocities mode="thermal" units="kelvin">298</velocities>
    </initialize>
    <forces>{forces}</forces>
    <ensemble><temperature units="kelvin">298</temperature></ensemble>
{indent(normal_modes, "    ")}
    <motion mode="dynamics">
{indent(dynamics, "      ")}
    </motion>
  </system>
</simulation>
"""
    return "".join(line for line in text.splitlines(keepends=True) if line.strip())


def pile_dynamics(splitting: str, femtoseconds: float) -> str:
    return f"""\
<dynamics mode="nvt" splitting="{splitting}">
  <timestep units="femtosecond">{femtoseconds}</timestep>
  <thermostat mode="pile_l">
    <tau units="femtosecond">100</tau>
    <pile_lambda>0.5</pile_lambda>
  </thermostat>
</dynamics>"""
