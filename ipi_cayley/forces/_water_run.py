"""The input and the results of an i-PI run on the 32 water molecules that the package ships."""

from __future__ import annotations

from pathlib import Path
from textwrap import indent

import numpy as np

STRUCTURE = Path(__file__).parents[1] / "data" / "water_32.xyz"
MOLECULES = 32

_COLUMNS = {
    "time": "time{femtosecond}",
    "virial": "kinetic_cv(H){millielectronvolt}",
    "primitive": "kinetic_td(H){millielectronvolt}",
    "potential": "potential{millielectronvolt}",
    "temperature": "temperature{kelvin}",
}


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
    properties = ",\n        ".join(_COLUMNS.values())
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


def read_series(path: Path) -> dict[str, np.ndarray]:
    """The complete rows of an output: fs, meV per H atom (kinetic), meV per molecule (potential), K."""
    lines = path.read_text().split("\n")[:-1] if path.exists() else []
    rows = np.array([line.split() for line in lines if not line.startswith("#")], float)
    series = dict(zip(_COLUMNS, rows.T if len(rows) else np.empty((len(_COLUMNS), 0)), strict=True))
    for name, count in ("virial", 2 * MOLECULES), ("primitive", 2 * MOLECULES), ("potential", MOLECULES):
        series[name] = series[name] / count
    return series
