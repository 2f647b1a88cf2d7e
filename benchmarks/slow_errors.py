"""Measure the whole error of a contraction in water at 1 bar, with the slow part that twins miss, by reweighting."""

from __future__ import annotations

import contextlib
import io
import json
import os
import re
import shutil
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from ipi.utils.depend import dstrip
from scan import scan
from systems import WATER, learned_water
from tables import parse_options, show, table
from tuned_runs import tune
from twin_runs import estimators, load, with_all_beads

from ipi_cayley._units import MILLIELECTRONVOLT

# Each water is tuned from these seeds with these tolerances, in percent. The wider ones give fewer contracted beads.
SEEDS, TOLERANCES = (1, 2, 3), (2.0, 0.8, 0.5)
# The first of those inputs is run so many times for so many steps. The first tenth of a run is left out, and the rest
# is read once in `STRIDE` steps. For the standard errors each run is cut into `BLOCKS`.
RUNS, STEPS, STRIDE, BLOCKS = 4, 12_000, 24, 3
QUANTITIES = ("potential", "enthalpy", "density")


@dataclass(frozen=True)
class Pilot:
    out: Path
    potential: Path | None
    tolerance: float
    seed: int

    @property
    def water(self) -> str:
        return "Machine-learned" if self.potential else "q-TIP4P/F"

    @property
    def folder(self) -> Path:
        return self.out / f"{'learned' if self.potential else 'model'}-{self.tolerance}-{self.seed}"


@dataclass(frozen=True)
class Run:
    pilots: tuple[Pilot, ...]  # the input of the first is run, and the references of all are read along it
    seed: int
    steps: int


def tuned(pilot: Pilot) -> dict:
    shutil.rmtree(pilot.folder, ignore_errors=True)
    pilot.folder.mkdir(parents=True)
    system = replace(learned_water(pilot.potential) if pilot.potential else WATER, thermostat="pile_g")
    system = replace(system, barostat="isotropic")
    system.write(pilot.folder, pilot.seed)
    options = "--beads", "auto", "--save", "calls", "--tolerance", str(pilot.tolerance)
    return {"report": json.dumps(tune(pilot.folder, system, *options))}


def with_contraction_of(pilot: Pilot, text: str) -> str:
    """Give an input the reference and the contracted beads that another pilot has written."""
    count = re.search(r"<force [^>]*?nbeads=.(\d+)", (pilot.folder / "new.xml").read_text())[1]
    text = re.sub(r"\{file: new.reference.json[^}]*", f"{{file: {pilot.folder / 'new.reference.json'}", text)
    return re.sub(r"(<force [^>]*?nbeads=.)\d+", rf"\g<1>{count}", text)


def measure(run: Run) -> dict:
    """Return the readings (frames, ways, quantities). The ways are each pilot's contraction, and last all beads."""
    os.chdir(run.pilots[0].folder)
    text, readings = Path("new.xml").read_text(), []
    with contextlib.redirect_stdout(io.StringIO()):
        (system,) = load(text, run.seed).syslist
        others = [*(with_contraction_of(pilot, text) for pilot in run.pilots), with_all_beads(text)]
        readers = [load(other, run.seed) for other in others]
    for step in range(run.steps):
        system.motion.step(step)
        if step >= run.steps // 10 and step % STRIDE == 0:
            for reader in readers:
                reader.syslist[0].beads.q, reader.syslist[0].cell.h = dstrip(system.beads.q), dstrip(system.cell.h)
            readings.append([[found[name] for name in QUANTITIES] for found in map(estimators, readers)])
    return {"readings": readings, "kt_per_atom": system.ensemble.temp / (system.beads.natoms * MILLIELECTRONVOLT)}


def errors_of(readings: np.ndarray, kt_per_atom: float) -> np.ndarray:
    """Return for each contraction its error in the density, in the enthalpy, and in the potential at a fixed density.

    Each way's mean is taken over the same frames, with the weights that they would have in a run of that way. So the
    slow noise of the liquid largely cancels.
    """
    potential, enthalpy, density = readings.transpose(2, 0, 1)
    excess = (potential - potential[:, :1]) / kt_per_atom
    weights = np.exp(excess.mean(axis=0) - excess)
    slope = np.polyfit(density[:, -1], potential[:, -1], 1)[0]
    series = 100 * density / density.mean(), enthalpy, potential - slope * density
    means = np.array([np.average(each, axis=0, weights=weights) for each in series]).T
    return means[:-1] - means[-1]


def print_errors(reports: dict[Pilot, dict], results: dict[Run, dict]) -> None:
    rows = []
    for pilots in dict.fromkeys(run.pilots for run in results):
        own = [result for run, result in results.items() if run.pilots == pilots]
        blocks = [block for result in own for block in np.array_split(result["readings"], BLOCKS)]
        kt = float(own[0]["kt_per_atom"])
        without_one = [errors_of(np.concatenate(blocks[:i] + blocks[i + 1 :]), kt) for i in range(len(blocks))]
        standard_errors = np.std(without_one, axis=0) * np.sqrt(len(blocks) - 1)
        for pilot, values, errors in zip(pilots, errors_of(np.concatenate(blocks), kt), standard_errors, strict=True):
            report, found = reports[pilot], reports[pilot]["contraction"]
            costs = [f"{report[key]:,}" for key in ("calls_per_ps_after", "force_calls")]
            claims = [show(*found["long_run"]["density_percent"], 2), f"{found['slow_density_percent']:.2f}"]
            truths = [show(value, error, 2) for value, error in zip(values, errors, strict=True)]
            rows.append([pilot.water, pilot.tolerance, found["nbeads"], *costs, *claims, *truths])
    header = ["Water", "Tolerance, %", "Beads", "Calls per ps", "Pilot's calls", "Reported density, %", "Its drift, %"]
    table([*header, "True density, %", "Enthalpy, meV", "Potential at a fixed density, meV"], rows)


def main() -> None:
    options = parse_options(__doc__, water="a custom i-PI potential of water, to measure beside q-TIP4P/F")
    out, potentials = options.out.resolve() / "slow-errors", [None]
    if options.water:
        potentials.append(options.water.resolve())
    seeds, count, steps = (SEEDS[:1], 1, 400) if options.quick else (SEEDS, RUNS, STEPS)
    pilots = [Pilot(out, each, tolerance, seed) for each in potentials for tolerance in TOLERANCES for seed in seeds]
    reports = {
        pilot: json.loads(str(r["report"])) for pilot, r in scan(tuned, pilots, out / "pilots", "pilots").items()
    }
    runs = []
    for potential in potentials:
        own = tuple(pilot for pilot in pilots if pilot.potential == potential and reports[pilot]["contraction"])
        runs += [Run(own, 5000 + index, steps) for index in range(count)]
    print_errors(reports, scan(measure, runs, out / "runs", "runs"))
    for pilot in (pilot for pilot in pilots if not reports[pilot]["contraction"]):
        print(f"{pilot.folder.name} is not contracted, because {reports[pilot]['not_contracted']}.")


if __name__ == "__main__":
    main()
