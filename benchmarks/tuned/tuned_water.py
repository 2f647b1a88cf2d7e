"""What `tune --beads auto --save calls` writes for liquid water from several seeds, and what a run of that gives."""

from __future__ import annotations

import json
import tempfile
from dataclasses import dataclass, replace
from pathlib import Path

from benchmarks.common.scan import scan
from benchmarks.common.systems import LEARNED_WATER
from benchmarks.common.tables import parse_options, pooled, show, table
from benchmarks.common.tuned_runs import calls_in, is_clean, run, span, tune

# For each case: how it differs from the stock input, the further options of `tune`, and the steps of each run.
CASES = {
    "Constant volume": ({}, (), 2500),
    "1 bar": ({"barostat": "isotropic"}, (), 1500),
    "`--for spectra`": ({"thermostat": "pile_g", "tau_fs": 1000}, ("--for", "spectra"), 400),
}
SEEDS = range(1, 6)


@dataclass(frozen=True)
class Job:
    case: str
    seed: int
    quick: bool


def measure(job: Job) -> dict:
    changes, options, steps = CASES[job.case]
    system = replace(LEARNED_WATER, **changes)
    with tempfile.TemporaryDirectory() as name:
        system.write(folder := Path(name), job.seed)
        report = tune(folder, system, "--beads", "auto", "--save", "calls", *options)
        return run(folder, system, "new.xml", 100 if job.quick else steps) | {"report": json.dumps(report)}


def row(results: list[dict]) -> list[str]:
    reports = [json.loads(str(each["report"])) for each in results]
    steps = [report["systems"][0]["timestep_fs"] for report in reports]
    return [
        span([report["systems"][0]["nbeads"] for report in reports]),
        span(steps),
        span([report["force_calls"] for report in reports], ","),
        span([report["calls_per_ps_after"] for report in reports]),
        span([1000 * calls_in(str(each["log"])) / fs for each, fs in zip(results, steps, strict=True)], ".0f"),
        f"{sum(map(is_clean, results))} of {len(results)}",
        *(show(*pooled([each["kinetic"][kind] for each in results]), 2) for kind in range(2)),
    ]


def main() -> None:
    options = parse_options(__doc__)
    seeds = SEEDS[: 1 if options.quick else None]
    jobs = {case: [Job(case, seed, options.quick) for seed in seeds] for case in CASES}
    results = scan(measure, [job for own in jobs.values() for job in own], options.out / "tuned-water", "water")
    header = ["Beads", "Step, fs", "Pilot's calls", "Calls per ps, reported", "In the run", "Held without a warning"]
    rows = [[case, *row([results[job] for job in own])] for case, own in jobs.items()]
    table(["", *header, "K of H, meV", "K of O, meV"], rows)
