"""The capped step with multiple time steps and ring-polymer contraction, against a single step and stock i-PI."""

from __future__ import annotations

import time

from benchmarks.common.model_wells import load_quietly
from benchmarks.common.tables import parse_options, show, table
from benchmarks.common.water_runs import Run, input_for, mean, reference_runs, run_all

RUNS = [Run("capped", 32, 1.4, 7200)] + [
    Run(scheme, 32, fs, 3000, inner=3, contracted=7) for fs in (1.5, 2.1) for scheme in ("capped", "default")
]


def seconds_per_step(run: Run, steps: int) -> float:
    """Timed here, one run after another, so that the ratios come from one process."""
    (system,) = load_quietly(input_for(run)).syslist
    system.motion.step()
    begin = time.process_time()
    for _ in range(steps):
        system.motion.step()
    return (time.process_time() - begin) / steps


def main() -> None:
    options = parse_options(__doc__)
    reference = reference_runs(32)
    results = run_all([*reference, *RUNS], options)
    names = ("virial", "primitive", "potential")
    rows = [["BCOCB", 0.25, "", *(show(*mean(results, reference, name)) for name in names), "", ""]]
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
    table([*header, "Intermolecular calls per ps", "Processor time per ps"], rows)
