"""Sampled beads against all beads in other materials, and in the barrier of a proton transfer.

Each material is a folder with a stock input.xml. `tune --exact` gives it a settled start, sampling masses and a step.
Both sides begin there, and the sampled one knows nothing of the forces.
"""

from __future__ import annotations

import contextlib
import os
import re
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from ipi.utils.depend import dstrip

from benchmarks.common import sampled_runs
from benchmarks.common.sampled_runs import average, calls_of
from benchmarks.common.scan import scan
from benchmarks.common.systems import copy_material, material_names
from benchmarks.common.tables import parse_options, show, table
from benchmarks.common.tuned_runs import tune
from ipi_cayley._units import ANGSTROM
from ipi_cayley.theory._averages import function_of_means

# The inner steps of each run. A few atoms need more. Sulfur hydride decomposes on this potential, and then blows up at
# the step that `tune` has found. So it runs at half that step, from several seeds, and is compared before that.
STEPS, OTHER_STEPS = 3000, {"hydrogen-in-iron": 12_000, "malonaldehyde": 12_000, "sulfur-hydride": 240}
UNSTABLE, SEEDS, OTHER_SEEDS = "sulfur-hydride", 3, {"sulfur-hydride": 4}
LONG_RUN = "perovskite", 60_000
# The barrier is crossed with the help of a Gaussian well of this depth in eV and this width in Å, in flat.py.
DEPTH, WIDTH, KT = 0.14, 0.24, 0.025852
BARRIER_STEPS, BARRIER_SEEDS, STEPS_IN_THE_WELL = 48_000, (1, 2), 1800
WELL = '<ffdirect name="flat" pbc="false"><pes>custom</pes><pes_path>flat.py</pes_path></ffdirect>'
BIAS = '<bias><force forcefield="flat" nbeads="1"/></bias>'


@dataclass(frozen=True)
class Job:
    material: str
    steps: int
    inner_steps: int = 2  # 0 stands for all beads
    seed: int = 1
    crosses: bool = False


def prepare(work: Path, name: str) -> dict:
    folder = work / name
    if not (folder / "exact.xml").exists():
        with contextlib.suppress(FileExistsError):
            folder.mkdir(parents=True)
            copy_material(name, folder)
        tune(folder, None, "--exact", target="exact.xml")
    return {}


def transfer(system: Any) -> dict:
    """Return the distance of the proton's centroid from its donor, less that from its acceptor, in Å."""
    donor, acceptor, proton = dstrip(system.beads.qc).reshape(-1, 3)[:3] / ANGSTROM
    return {"transfer": np.linalg.norm(proton - donor) - np.linalg.norm(proton - acceptor)}


def measure(work: Path, job: Job) -> dict:
    os.chdir(work / job.material)
    text = Path("exact.xml").read_text()
    if job.material == UNSTABLE:
        text = re.sub(r"([\d.]+)</timestep>", lambda match: f"{float(match[1]) / 2}</timestep>", text)
    text = sampled_runs.with_sampled_beads(text, job.inner_steps)
    if not job.crosses:
        return sampled_runs.run(sampled_runs.load(text, job.seed), job.steps)
    return cross(text, job.seed, job.steps)


def cross(text: str, seed: int, steps: int) -> dict:
    """Run malonaldehyde in its well, and then for so many inner steps under a bias that flattens its barrier."""
    text = text.replace("<system>", f"{WELL}<system>").replace("</ensemble>", f"{BIAS}</ensemble>")
    simulation = sampled_runs.load(text, seed)
    ensemble = simulation.syslist[0].ensemble
    ensemble.bweights = np.zeros(1)
    sampled_runs.run(simulation, STEPS_IN_THE_WELL, [])
    ensemble.bweights = np.ones(1)
    return sampled_runs.run(simulation, steps, [transfer])


def barrier(runs: list[dict]) -> tuple[float, float]:
    """Return the free-energy barrier in meV without the added well, and its standard error."""

    def in_bins(delta: np.ndarray) -> np.ndarray:
        weights = np.exp(-DEPTH * np.exp(-(delta**2) / (2 * WIDTH**2)) / KT)
        return np.column_stack([2 * weights * (abs(delta) < 0.075), weights * (abs(abs(delta) - 0.675) < 0.075)])

    terms = [in_bins(each["transfer"]) for each in runs]
    return function_of_means(lambda means: -1000 * KT * np.log(means[..., 0] / means[..., 1]), terms)[:2]


def row(sampled: list[dict], exact: list[dict]) -> list[str]:
    def off(name: str) -> str:
        """Both runs have the thermostat's random numbers, so in a solid most noise cancels, reading by reading."""
        pairs = [(one[name], other[name]) for one, other in zip(sampled, exact, strict=True)]
        changes = [{name: one[: len(other)] - other[: len(one)]} for one, other in pairs]
        return "{:+.2f} ± {:.2f}".format(*(100 * average(changes, name) / average(exact, name)[0]))

    kinetic = [f"{name.split()[1]} {off(name)}" for name in exact[0] if name.startswith("kinetic")]
    return [*calls_of(sampled), ", ".join(kinetic), off("temperature")]


def jobs_of(names: list[str]) -> tuple[list[Job], list[Job]]:
    """Return the sampled runs for the averages, and those for the barrier."""
    crossing = [Job("malonaldehyde", BARRIER_STEPS, seed=seed, crosses=True) for seed in BARRIER_SEEDS]
    seeds = [(name, seed) for name in names for seed in range(1, OTHER_SEEDS.get(name, SEEDS) + 1)]
    plain = [Job(name, OTHER_STEPS.get(name, STEPS), seed=seed) for name, seed in seeds]
    return plain, crossing


def main() -> None:
    options = parse_options(__doc__)
    work = options.out.resolve() / "materials"
    names = material_names()
    scan(partial(prepare, work), names, work / "prepared", "tune")
    plain, crossing = jobs_of(names)
    long = Job(*LONG_RUN, seed=2)
    jobs = [long, *(replace(job, inner_steps=k) for job in crossing + plain for k in (job.inner_steps, 0))]
    actual = {job: replace(job, steps=min(job.steps, 600)) if options.quick else job for job in jobs}
    found = scan(partial(measure, work), actual.values(), work / "runs", "materials")
    results = {job: found[short] for job, short in actual.items()}
    sides = {
        name: [[results[replace(job, inner_steps=k)] for job in plain if job.material == name] for k in (2, 0)]
        for name in names
    }
    rows = [[name, *row(*pair)] for name, pair in sides.items()]
    table(["Material", "Calls a step", "Calls per ps", "Kinetic energy, %", "Centroids' temperature, %"], rows)
    sampled, exact = ([results[replace(job, inner_steps=k)] for job in crossing] for k in (2, 0))
    print(f"The barrier in meV: {show(*barrier(sampled))} sampled, and {show(*barrier(exact))} with all beads.")
    print("Its calls, a step and per ps:", *calls_of(sampled))
    print(f"{long.material} ran for {results[long]['steps']} steps. Its calls:", *calls_of([results[long]]))
    print("Runs that did not hold:", *(job for job, result in results.items() if not result["held"]))
