"""BCOCB with multiple time steps and ring-polymer contraction, against plain BCOCB and stock i-PI."""

from __future__ import annotations

import contextlib
import io
import os
import tempfile
import time

from ipi.engine.simulation import Simulation
from water_runs import Run, input_for, mean, parse_options, reference_runs, run_all, show, table

import ipi_cayley

RUNS = [Run("BCOCB", 32, 1.4, 5000, seed=1405)] + [
    Run(scheme, 32, fs, 3000, inner=3, contracted=7)
    for fs in (1.5, 2.1)
    for scheme in ("BCOCB", "exact baoab", "default")
]


def seconds_per_step(run: Run, steps: int) -> float:
    """Timed here, one run after another, so that the ratios come from one process on a quiet machine."""
    home = os.getcwd()
    with tempfile.TemporaryDirectory() as folder, contextlib.redirect_stdout(io.StringIO()):
        os.chdir(folder)
        simulation = Simulation.load_from_xml(input_for(run))
        simulation.tsteps = steps
        begin = time.perf_counter()
        simulation.run()
        elapsed = time.perf_counter() - begin
        os.chdir(home)
    return elapsed / steps


def main() -> None:
    options = parse_options(__doc__)
    ipi_cayley.register()
    reference = reference_runs(32)
    results = run_all([*reference, *RUNS], options)
    names = ("virial", "primitive", "potential")
    rows = [["reference", 0.25, "", *(show(*mean(results, reference, name)) for name in names), "", ""]]
    wall = {run: seconds_per_step(run, 5 if options.quick else 200) / run.fs for run in RUNS}
    for run in RUNS:
        calls = round((run.contracted or run.nbeads) * 1000 / run.fs)
        averages = (show(*mean(results, [run], name)) for name in names)
        rows.append([run.scheme, run.fs, run.inner or "", *averages, f"{calls:,}", f"{wall[run] / wall[RUNS[0]]:.2f}"])
    header = [
        "Scheme",
        "Outer step, fs",
        "Inner steps",
        "Virial, meV",
        "Primitive, meV",
        "Potential, meV per molecule",
    ]
    table([*header, "Intermolecular calls per ps", "Wall time per ps"], rows)


if __name__ == "__main__":
    main()
