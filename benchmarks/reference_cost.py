"""What the fitted reference costs, against one call of the potential that it was fitted to, and in a whole run."""

from __future__ import annotations

import tempfile
import time
import tracemalloc
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
from ipi.engine.initializer import init_chk
from ipi.pes import load_pes
from systems import WATER, System, learned_water
from tables import parse_options, table
from tuned_runs import run, tune

from ipi_cayley.reference._file import read_reference
from ipi_cayley.reference._kept_pairs import KeptPairs
from ipi_cayley.reference._potential import Potential

REPEATS = {96: (1, 1, 1), 960: (1, 2, 5), 9600: (4, 5, 5)}


def seconds(work: Callable[[], object], budget: float) -> float:
    """Return the median processor time of some work, after a first call that may compile it."""
    work()
    times, deadline = [], time.perf_counter() + budget
    while time.perf_counter() < deadline or len(times) < 3:
        began = time.process_time()
        work()
        times.append(time.process_time() - began)
    return float(np.median(times))


def scaling(folder: Path, costly: Callable, budget: float) -> None:
    reference, (beads, cell, _) = read_reference(folder / "calls.reference.json"), init_chk(folder / "calls.start.chk")
    form, small, edges = reference.form, np.array(beads.q).reshape(beads.nbeads, -1, 3), np.array(cell.h)
    one_call, rows = seconds(partial(costly, edges, small[0]), budget), []
    for natoms, repeats in REPEATS.items():
        q = np.hstack([small + edges @ shift for shift in np.ndindex(repeats)])
        box, kinds = edges * repeats, np.tile(form.kinds_of(beads.names), natoms // 96)
        fast = partial(Potential(form, reference.coefficients, kinds), box, q)
        taken = seconds(fast, budget)
        # A run keeps its neighbours for some ten steps, and this is the cost of finding them anew.
        search = seconds(partial(KeptPairs(form, kinds)._search, box, q), budget)
        tracemalloc.start()
        fast()
        megabytes = tracemalloc.get_traced_memory()[1] / 1e6
        tracemalloc.stop()
        share = taken / len(q) / (one_call * natoms / 96)
        rows.append([natoms, f"{share:.2f}", f"{search / taken:.2f}", f"{megabytes:.1f}"])
    print(f"Time for one of {len(small)} beads, over that of the costly potential for as many atoms in boxes of 96:\n")
    table(["Atoms", "The kernel", "A new search, in calls of the kernel", "Peak memory, MB"], rows)


def clock(folder: Path, system: System, steps: int) -> None:
    """Time whole runs in turn. The difference between a long and a short one leaves out the start-up."""
    reports = {"new.xml": tune(folder, system, "--beads", "auto")}
    found = reports["new.xml"]["contraction"] or {}
    print("With --save time:", {key: found.get(key) for key in ("nbeads", "triplets", "outer_step", "gain_in_time")})
    reports["exact.xml"] = tune(folder, system, "--beads", "auto", "--exact", target="exact.xml")
    ratios = []
    for _ in range(3):
        per_ps = []
        for name, report in reports.items():
            short, long = (run(folder, system, name, count)["seconds"] for count in (20, 20 + steps))
            per_ps.append((long - short) / report["systems"][0]["timestep_fs"])
        ratios.append(per_ps[1] / per_ps[0])
    print("On the clock, --exact takes this many times as long, in three rounds:", *(f"{r:.2f}" for r in ratios), "\n")


def main() -> None:
    options = parse_options(__doc__, potential="a custom i-PI potential of water, to use in place of q-TIP4P/F")
    system = learned_water(options.potential) if options.potential else WATER
    costly = load_pes("custom", str(options.potential)) if options.potential else load_pes("qtip4pf", "")
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        system.write(folder, seed=1)
        # As most users leave it: with i-PI's threads, its copy of the state at every step, and the pressure printed.
        text = (folder / "input.xml").read_text().replace(' threading="false" safe_stride="1000"', "")
        (folder / "input.xml").write_text(text.replace("density{g/cm3}", "pressure_cv"))
        clock(folder, system, 60 if options.quick else 630)
        tune(folder, system, "--beads", "auto", "--save", "calls", target="calls.xml")
        scaling(folder, costly(), 0.1 if options.quick else 1.0)


if __name__ == "__main__":
    main()
