"""Constant pressure and Suzuki-Chin at long steps, against small steps, in a well as stiff as an OH stretch."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from benchmarks.common import model_wells
from benchmarks.common.scan import scan
from benchmarks.common.tables import mean_and_error, parse_options, show, table
from benchmarks.common.water_runs import SCHEMES
from ipi_cayley._errors import CayleyError

# βħΩ for 3600 cm⁻¹ at 298 K, and βħ in fs.
WELL, FEMTOSECONDS = 17.4, 25.63
ATOMS, NBEADS = 300, 8


@dataclass(frozen=True)
class Run:
    cell: str  # the mode of the barostat; none for Suzuki-Chin at constant volume
    scheme: str
    fs: float
    steps: int


def sample(run: Run) -> dict:
    """The volume over its exact mean, or the Suzuki-Chin potential energy per atom, step by step.

    At constant pressure a third of the coordinates are stiff, roughly as in water, and the rest are an ideal
    gas: the exact mean volume is (2N/3 + 1) kT/P, here 27. A flexible cell's own measure changes it by under 1%.
    """
    propagator, splitting = SCHEMES[run.scheme]
    thermostat = "<thermostat mode='pile_l'><tau>0.3</tau><pile_lambda>0.5</pile_lambda></thermostat>"
    # Nothing in a gas resists a shear, so the angles of a flexible cell are fixed.
    fixed = "<hfix>[offdiagonal]</hfix>" if run.cell == "flexible" else ""
    friction = "<thermostat mode='langevin'><tau>0.3</tau></thermostat>"
    barostat = f"<barostat mode='{run.cell}'><tau>0.2</tau>{friction}{fixed}</barostat>" if run.cell else ""
    mode = {"": "sc", "sc-isotropic": "scnpt"}.get(run.cell, "npt")
    motion = (
        f"<fixcom>false</fixcom><dynamics mode='{mode}' splitting='{splitting}'>"
        f"<timestep>{run.fs / FEMTOSECONDS}</timestep>{thermostat}{barostat}</dynamics>"
    )
    pressure = f"<pressure>{(2 * ATOMS / 3 + 1) / 27}</pressure>"
    (system,) = model_wells.load(ATOMS, NBEADS, (WELL**2, 0), f"propagator='{propagator}'", motion, pressure).syslist
    values = []
    for step in range(run.steps):
        try:
            system.motion.step(step)
        except (CayleyError, np.linalg.LinAlgError):
            return {"series": np.full(10, np.nan)}
        values.append(system.cell.V / 27 if run.cell else system.properties["potential_opsc"][0] / ATOMS)
    return {"series": np.array(values[run.steps // 10 :])}


def main() -> None:
    options = parse_options(__doc__)
    columns = {
        "isotropic": "`isotropic`",
        "flexible": "`flexible`",
        "sc-isotropic": "`scnpt`",
        "": "`sc`: potential / kT",
    }
    rows = [("default", 0.125), ("default", 0.5), ("exact baoab", 0.5), ("BCOCB", 1.4), ("capped", 1.4)]
    steps = 100 if options.quick else 6000
    runs = {(mode, *row): Run(mode, *row, steps) for row in rows for mode in columns}
    results = scan(sample, runs.values(), options.out / "ensembles", "wells")

    def cell(run: Run) -> str:
        return show(*mean_and_error(results[run]["series"]), 3)

    table(
        ["Scheme", "Δt, fs", *columns.values()],
        ([*row, *(cell(runs[(mode, *row)]) for mode in columns)] for row in rows),
    )
