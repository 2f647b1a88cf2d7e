"""The cost of a step with nearly free forces, as ratios to stock i-PI. Run it on a quiet machine."""

from __future__ import annotations

import gc
import importlib.util
import sys
import time
import tracemalloc
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from ipi.inputs.simulation import InputSimulation

from benchmarks.common import model_wells
from benchmarks.common.tables import parse_options, table

SIZES = ((96, 32), (648, 32), (6480, 32), (648, 128), (648, 512))
PILE = "<thermostat mode='pile_l'><tau>4</tau></thermostat>"
LANGEVIN = "<thermostat mode='langevin'><tau>4</tau></thermostat>"
BAROSTAT = f"<barostat mode='isotropic'><tau>1000</tau>{LANGEVIN}</barostat>"
LEVELS = "".join(
    f"<force forcefield='well'><mts_weights>{weights}</mts_weights></force>" for weights in ("[1,0]", "[0,1]")
)
# name: ensemble, the inside of <dynamics>, forces
WORKFLOWS = {
    "`nvt`, PILE": ("nvt", PILE, ""),
    "`nve`": ("nve", "", ""),
    "`npt`, PILE": ("npt", PILE + BAROSTAT, ""),
    "`nmts` [1,3], PILE": ("nvt", PILE + "<nmts>[1,3]</nmts>", LEVELS),
    "`langevin`": ("nvt", LANGEVIN, ""),
    "Suzuki-Chin": ("sc", PILE, ""),
}
VARIANTS = {"ours": "propagator='capped_cayley'", "stock": "", "matrix": "transform='matrix'"}
PYFFTW = importlib.import_module("pyfftw") if importlib.util.find_spec("pyfftw") else None
if PYFFTW:
    VARIANTS["pyfftw"] = ""


def build(variant: str, workflow: str, splitting: str, atoms: int, nbeads: int) -> Any:
    mode, inside, forces = WORKFLOWS[workflow]
    motion = f"<dynamics mode='{mode}' splitting='{splitting}'><timestep>0.01</timestep>{inside}</dynamics>"
    # i-PI does not install pyFFTW, and uses it whenever it can import it.
    sys.modules["pyfftw"] = PYFFTW if variant == "pyfftw" else None
    return model_wells.load(
        atoms,
        nbeads,
        (1, 1),
        VARIANTS.get(variant, "propagator='strong_cayley'"),
        motion,
        "<pressure>0</pressure>",
        forces,
    )


@dataclass
class Stopwatch:
    """Adds up the time spent on force requests. Bringing the positions back to beads is the integrator's."""

    seconds: float = 0.0
    running: bool = False

    def around(self, function: Callable, beads: Any) -> Callable:
        def timed(*args: Any) -> Any:
            if self.running:
                return function(*args)
            beads._q.get()
            self.running, begin = True, time.perf_counter()
            result = function(*args)
            self.running, self.seconds = False, self.seconds + time.perf_counter() - begin
            return result

        return timed


def timings(workflow: str, splitting: str, atoms: int, nbeads: int, budget: float) -> dict[str, np.ndarray]:
    """Median seconds for a step, its integrator's share, and a step with i-PI's in-memory checkpoint.

    The variants take turns, so that a change in the machine's speed hits them all.
    """
    simulations = {variant: build(variant, workflow, splitting, atoms, nbeads) for variant in VARIANTS}
    watch, checkpoint = Stopwatch(), InputSimulation()
    for simulation in simulations.values():
        (system,) = simulation.syslist
        for component in system.forces.mforces:
            component.queue = watch.around(component.queue, system.beads)
            component._f._func = watch.around(component._f._func, system.beads)
    samples = {name: [] for name in (*VARIANTS, "noise")}
    noise, deadline = np.empty((nbeads, 3 * atoms)), time.perf_counter() + budget
    while time.perf_counter() < deadline or len(samples["noise"]) < 3:
        for variant, simulation in simulations.items():
            for repeat in range(3):
                watch.seconds, begin = 0.0, time.perf_counter()
                simulation.syslist[0].motion.step()
                step = time.perf_counter() - begin
                checkpoint.store(simulation)
                if repeat:  # the first only warms the cache
                    samples[variant].append((step, step - watch.seconds, time.perf_counter() - begin))
        begin = time.perf_counter()
        simulation.prng.gfill(noise)
        samples["noise"].append(time.perf_counter() - begin)
    medians = {name: np.median(values, axis=0) for name, values in samples.items()}
    return medians | {"best": np.min([medians[name] for name in VARIANTS if name != "ours"], axis=0)}


def own_costs(atoms: int, nbeads: int, budget: float) -> tuple[float, float]:
    """The capped step over the paper's; and a step with the guard's and the health's readings over one without."""
    paper, capped, watched = (build(name, "`nvt`, PILE", "baoab", atoms, nbeads) for name in ("paper", "ours", "ours"))
    (watch,), guard = watched._cayley_guard.watches, watched._cayley_guard
    watch.running = watch.judges = True
    samples, deadline = [], time.perf_counter() + budget
    while time.perf_counter() < deadline or len(samples) < 3:
        samples.append([])
        for simulation in paper, capped, watched:
            begin = time.process_time()
            for _ in range(32):  # one cycle of the guard
                if simulation is watched:
                    guard.before_step()
                simulation.syslist[0].motion.step()
                simulation.step += 1
            samples[-1].append(time.process_time() - begin)
    first, second, third = np.array(samples).T
    return np.median(second / first), np.median(third / second)


def peak_memory(variant: str, *case: object) -> int:
    gc.collect()
    tracemalloc.start()
    simulation = build(variant, *case)
    for _ in range(2):
        simulation.syslist[0].motion.step()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def main() -> None:
    options = parse_options(__doc__)
    budget, main_workflow = 0.2 if options.quick else 1.5, next(iter(WORKFLOWS))
    print(f"Stock at its best is the fastest of: {', '.join(list(VARIANTS)[1:])}.\n")
    rows, growth = [], {}
    for atoms, nbeads in SIZES[:2] if options.quick else SIZES:
        for splitting in "obabo", "baoab":
            case = main_workflow, splitting, atoms, nbeads
            found = timings(*case, budget)
            (step, share, stored), memory = found["ours"] / found["stock"], peak_memory("ours", *case)
            ratios = (
                share,
                step,
                stored,
                (found["ours"] / found["best"])[0],
                found["ours"][1] / found["noise"],
            )
            rows.append([atoms, nbeads, splitting, *ratios, memory / peak_memory("stock", *case)])
            growth[atoms, nbeads] = found["ours"][1], memory
    header = [
        "Integrator's share",
        "Whole step",
        "With checkpoint",
        "Whole step / stock's best",
        "Share / noise",
        "Peak memory",
    ]
    table(["Atoms", "Beads", "Splitting", *header], ([*row[:3], *(f"{x:.2f}" for x in row[3:])] for row in rows))
    if not options.quick:
        time_factor, memory_factor = np.divide(growth[6480, 32], growth[648, 32])
        print(f"Ten times the atoms: {time_factor:.1f} times the share, {memory_factor:.1f} times the memory.\n")

    others = []
    for workflow in list(WORKFLOWS)[1:]:
        cases = [
            timings(workflow, splitting, atoms, 32, budget / 2)
            for atoms in (96, 648)
            for splitting in ("obabo", "baoab")
        ]
        others.append([workflow, *("{:.2f} ({:.2f})".format(*found["ours"] / found["best"]) for found in cases)])
    table(["Whole step (share) / stock's best", "96 atoms, obabo", "96, baoab", "648, obabo", "648, baoab"], others)

    costs = ([*size, *(f"{x:.3f}" for x in own_costs(*size, 2 * budget))] for size in SIZES[:2])
    table(["Atoms", "Beads", "Capped / paper's map", "With / without guard and health"], costs)

    figure, axes = plt.subplots(figsize=(9, 3.4), layout="constrained")
    for offset, column in (-0.2, 3), (0.2, 4):
        axes.bar(np.arange(len(rows)) + offset, [row[column] for row in rows], 0.4, label=header[column - 3])
    axes.set_xticks(range(len(rows)), ["{} × {}\n{}".format(*row) for row in rows], fontsize=9)
    axes.set(xlabel="atoms × beads", ylabel="time, ours / stock i-PI", ylim=(0, 1))
    axes.legend()
    figure.savefig(options.out / "step-cost.png", dpi=90)
