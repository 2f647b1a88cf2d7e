"""What `tune --beads auto` writes for other materials: its force calls, whether it holds, and its speed on the clock.

Each material is a folder with a stock input.xml. One of them also has its proton led over a barrier.
"""

from __future__ import annotations

import contextlib
import io
import json
import os
import re
import tempfile
import time
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np
from ipi.engine.simulation import Simulation

from benchmarks.common.scan import scan
from benchmarks.common.systems import copy_material, material_names
from benchmarks.common.tables import parse_options, show, table
from benchmarks.common.tuned_runs import calls_in, is_clean, run_as_it_is, span, tune
from benchmarks.sampled.sampled_materials import barrier, cross

STEPS, BARRIER_STEPS, BARRIER_SEEDS = 10_000, 72_000, (1, 2)
# Each input first runs this many steps untimed. Two inputs are then timed in turn, the second number of times, since
# the speed of a busy machine changes from minute to minute. Each time they run for the third number of inner steps.
WARM_UP, ROUNDS, TIMED_STEPS = 10, 3, {"new.xml": 240, "exact.xml": 40}


@dataclass(frozen=True)
class Job:
    material: str
    steps: int = 0
    seed: int = 0  # 0 for the input's own


def in_a_copy(function, job: Job) -> dict:
    with tempfile.TemporaryDirectory() as name:
        copy_material(job.material, folder := Path(name))
        os.chdir(folder)
        if job.seed:
            Path("input.xml").write_text(re.sub(r"<seed>\d+", f"<seed>{job.seed}", Path("input.xml").read_text()))
        found = function(folder, job)
        os.chdir(folder.parent)
    return found


def hold(folder: Path, job: Job) -> dict:
    report = tune(folder, None, "--beads", "auto", "--save", "calls")
    return {"report": json.dumps(report), **run_as_it_is(folder, None, "new.xml", job.steps)}


def over_the_barrier(folder: Path, job: Job) -> dict:
    tune(folder, None, "--beads", "auto", "--save", "calls")
    return cross(Path("new.xml").read_text(), job.seed, job.steps)


def seconds_per_ps(simulation: Simulation, steps: int) -> float:
    """Time so many more steps, with their outputs."""
    began, simulation.tsteps = time.process_time(), simulation.step + steps
    simulation.run()
    simulation.step += 1
    return (time.process_time() - began) / (steps * simulation.syslist[0].motion.dt)


def clock(folder: Path, _: Job) -> dict:
    reports = [
        tune(folder, None, "--beads", "auto", *way, target=name)
        for name, way in zip(TIMED_STEPS, ((), ("--exact",)), strict=True)
    ]
    steps = [
        count // each["systems"][0]["inner_steps"] for count, each in zip(TIMED_STEPS.values(), reports, strict=True)
    ]
    with contextlib.redirect_stdout(io.StringIO()):
        loaded = [Simulation.load_from_xml(Path(name).read_text()) for name in TIMED_STEPS]
        for simulation in loaded:
            seconds_per_ps(simulation, WARM_UP)
        times = np.array([list(map(seconds_per_ps, loaded, steps)) for _ in range(ROUNDS)])
    return {"gain": times[:, 1].sum() / times[:, 0].sum(), "is_sampled": bool(reports[0]["sampled_beads"])}


def row(result: dict, timed: dict) -> list[object]:
    report, log = json.loads(str(result["report"])), str(result["log"])
    (system,) = report["systems"]
    kelvins = re.findall(r"centroids are at (\S+) \+- (\S+) K, for a target of (\S+) K", log)
    found, error, target = map(float, kelvins[-1]) if kelvins else [np.nan] * 3
    stopped = re.search(r"stopped at step \d+", log)
    return [
        system["nbeads"],
        f"{system['timestep_fs']:g} in {system['inner_steps']}",
        f"{report['force_calls']:,}",
        f"{report['calls_per_ps_after']}, {1000 * calls_in(log) / system['timestep_fs']:.0f}",
        "yes" if is_clean(result) else stopped[0] if stopped else "with a warning",
        show(100 * (found / target - 1), 100 * error / target),
        f"{timed['gain']:.1f}" + ("" if timed["is_sampled"] else ", with all beads"),
    ]


def main() -> None:
    options = parse_options(__doc__)
    work = options.out / "tuned-materials"
    share = 50 if options.quick else 1
    jobs = [Job(name, STEPS // share) for name in material_names()]
    held = scan(partial(in_a_copy, hold), jobs, work / "held", "runs")
    timed = scan(partial(in_a_copy, clock), jobs, work / "clock", "clock")
    header = ["Beads", "Step, fs", "Pilot's calls", "Calls per ps: reported, run", "Held", "T, %", "Times as fast"]
    table(["Material", *header], [[job.material, *row(held[job], timed[job])] for job in jobs])
    calls = [json.loads(str(each["report"]))["calls_per_ps_after"] for each in held.values()]
    print(f"The calls per ps range from {span(calls)}, and their median is {np.median(calls):.0f}.")
    crossings = [Job("malonaldehyde", BARRIER_STEPS // share, seed) for seed in BARRIER_SEEDS]
    runs = scan(partial(in_a_copy, over_the_barrier), crossings, work / "barrier", "barrier")
    print(f"Malonaldehyde's barrier is {show(*barrier(list(runs.values())))} meV.")
