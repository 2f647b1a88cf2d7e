"""Inputs whose outer step is too long, or whose thermostat is too weak, against a short step with all beads.

The run is to mend each of them by itself: by kicking more often, or by adding friction. The system is liquid water.
"""

from __future__ import annotations

from dataclasses import replace

from benchmarks.common.sampled_runs import average, calls_of, difference
from benchmarks.common.scan import scan
from benchmarks.common.tables import parse_options, table
from benchmarks.sampled.sampled_water import Job, measure

PS, SEEDS = 100, (1, 2)
REFERENCE = Job(PS, inner_steps=0, fs=1.4)
CASES = {
    "Sampling masses, 14 fs in 5": Job(PS, inner_steps=5),
    "Sampling masses, 8.4 fs in 3, `pile_g` with τ = 5 ps": Job(PS, thermostat="pile_g", tau_fs=5000),
    "The same with all beads, at 2.8 fs": Job(PS, inner_steps=0, thermostat="pile_g", tau_fs=5000),
    "Physical masses, 4.5 fs in 3": Job(PS / 2, fs=1.5, has_masses=False, tau_fs=100),
}


def main() -> None:
    options = parse_options(__doc__)
    jobs = {
        name: [replace(job, seed=seed, ps=job.fs if options.quick else job.ps) for seed in SEEDS]
        for name, job in (CASES | {"": REFERENCE}).items()
    }
    results = scan(measure, [job for own in jobs.values() for job in own], options.out / "own-heat", "runs")
    runs = {name: [results[job] for job in own] for name, own in jobs.items()}
    reference, rows = runs.pop(""), []
    for name, own in runs.items():
        shares = ("temperature", "translation", "kinetic H")
        cells = [difference(average(own, key), average(reference, key), 1, in_percent=True) for key in shares]
        potential = difference(average(own, "potential"), average(reference, "potential"), 1)
        rows.append([name, calls_of(own)[0], *cells, potential])
    header = [
        "Calls a step",
        "T of the centroids, %",
        "T of the translation, %",
        "K of H, %",
        "Potential, meV per atom",
    ]
    table(["Input", *header], rows)
    print("Runs that did not hold:", sum(not result["held"] for result in results.values()))
