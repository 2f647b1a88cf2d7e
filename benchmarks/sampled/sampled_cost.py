"""What sampled beads cost: force calls, time on the clock, fits, checkpoints, and the growth with the atoms."""

from __future__ import annotations

import contextlib
import io
import os
import time
import tracemalloc
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
from ipi.engine.simulation import Simulation
from ipi.inputs.simulation import InputSimulation

import ipi_cayley
from benchmarks.common import sampled_runs
from benchmarks.common.scan import scan
from benchmarks.common.systems import LEARNED_WATER
from benchmarks.common.tables import parse_options, table
from benchmarks.common.tuned_runs import tune
from benchmarks.sampled.sampled_materials import prepare
from benchmarks.sampled.sampled_water import Job
from ipi_cayley._units import FEMTOSECOND
from ipi_cayley.surrogate._learner import Learner

STEPS, ROUNDS = 10_000, 10
REPEATS = (1, 1, 1), (1, 2, 5), (4, 5, 5)


def timed(seconds: list[float], function: Callable, *arguments: object) -> object:
    """Call a function, and append its processor time to `seconds`."""
    began, result = time.process_time(), function(*arguments)
    seconds.append(time.process_time() - began)
    return result


@contextlib.contextmanager
def timed_fits() -> Iterator[list[float]]:
    """Yield a list that collects the processor time of all fits."""
    seconds, originals = [], {name: getattr(Learner, name) for name in ("fit", "choose_terms")}
    for name, original in originals.items():
        setattr(Learner, name, lambda *arguments, original=original: timed(seconds, original, *arguments))
    yield seconds
    for name, original in originals.items():
        setattr(Learner, name, original)


def go_on(simulation: Simulation, steps: int) -> float:
    """Run so many more steps as i-PI does, with the outputs, and return the processor time."""
    began, simulation.tsteps = time.process_time(), simulation.step + steps
    simulation.run()
    simulation.step += 1
    return time.process_time() - began


def checkpoint_size(simulation: Simulation) -> int:
    status = InputSimulation()
    status.store(simulation)
    return len(status.write(name="simulation"))


def whole_run(job: tuple[Path, int, int]) -> dict:
    """Run a folder's exact.xml with sampled beads, and a little of it as it is, in turn."""
    folder, inner_steps, steps = job
    os.chdir(folder)
    ipi_cayley.register()
    text, seconds = Path("exact.xml").read_text(), np.zeros(2)
    with contextlib.redirect_stdout(io.StringIO()):
        go_on(Simulation.load_from_xml(sampled_runs.with_sampled_beads(text, inner_steps)), 4)  # to load the kernels
        sampled = Simulation.load_from_xml(sampled_runs.with_sampled_beads(text, inner_steps))
        exact = Simulation.load_from_xml(text.replace('prefix="', 'prefix="all-'))
        with timed_fits() as fits:
            for _ in range(ROUNDS):
                seconds += go_on(sampled, steps // ROUNDS), go_on(exact, steps // ROUNDS // 10)
    (system,) = sampled.syslist
    return {
        "beads": system.beads.nbeads,
        "fs": system.motion.dt / FEMTOSECOND,
        "calls": system._cayley_sampler.calls / steps,
        "speed": 10 * inner_steps * seconds[1] / seconds[0],
        "fits": sum(fits) / seconds[0],
        "checkpoint": checkpoint_size(sampled) / checkpoint_size(exact),
    }


def growth(job: Job) -> dict:
    """Time 40 steps without the potential's own time, and then trace the memory of a new run through its first fit."""
    sampled_runs.run(sampled_runs.load(replace(job, repeats=1).text(), 1), 6, [])  # to load the kernels
    simulation, in_calls = sampled_runs.load(job.text(), 1), []
    forcefield = simulation.fflist["f"]
    forcefield.driver = partial(timed, in_calls, forcefield.driver)
    with timed_fits() as fits:
        seconds = sampled_runs.run(simulation, 120, [])["seconds"] - sum(fits) - sum(in_calls)
    simulation = sampled_runs.load(job.text(), 1)
    tracemalloc.start()
    sampled_runs.run(simulation, 6, [])
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return {"atoms": 96 * np.prod(job.repeats), "steps": seconds, "fits": sum(fits), "memory": peak}


def main() -> None:
    options = parse_options(__doc__)
    work, steps = options.out.resolve() / "sampled-cost", 100 if options.quick else STEPS
    jobs = {"Water": (work / "water", 3, steps)}
    if not (work / "water/exact.xml").exists():
        (work / "water").mkdir(parents=True, exist_ok=True)
        system = LEARNED_WATER
        system.write(work / "water", seed=1)
        # As most users leave it: with i-PI's threads, its copy of the state at every step, and the pressure printed.
        text = (work / "water/input.xml").read_text().replace(' threading="false" safe_stride="1000"', "")
        (work / "water/input.xml").write_text(text.replace("density{g/cm3}", "pressure_cv"))
        tune(work / "water", system, "--beads", "auto", "--exact", target="exact.xml")
    prepare(work, "perovskite")
    jobs["perovskite"] = work / "perovskite", 2, steps
    results, rows = scan(whole_run, jobs.values(), work / "runs", "whole runs"), []
    for name, job in jobs.items():
        each = results[job]
        calls = f"{each['calls']:.3f}", f"{1000 * each['calls'] / each['fs']:.0f}"
        shares = f"{each['speed']:.1f}", f"{each['fits']:.0%}", f"{each['checkpoint']:.1f}"
        rows.append([name, each["beads"], f"{each['fs']:.3g}", *calls, *shares])
    header = ["Beads", "Step, fs", "Calls a step", "Calls per ps", "Times as fast", "Time in fits", "Checkpoint, times"]
    table(["", *header], rows)
    boxes = [Job(0, repeats=repeats, is_learned=True) for repeats in REPEATS[: 2 if options.quick else 3]]
    sizes = list(scan(growth, boxes, work / "growth", "growth").values())
    by_atom = np.array([[each[name] / each["atoms"] for name in ("steps", "fits", "memory")] for each in sizes])
    rows = [[each["atoms"], *np.round(own / by_atom[0], 2)] for each, own in zip(sizes, by_atom, strict=True)]
    print("For one atom, over that in the smallest box:\n")
    table(["Atoms", "Time of the steps", "Time of the fits", "Peak memory"], rows)
    print(f"The largest box takes {sizes[-1]['memory'] / 1e6:.0f} MB.")
