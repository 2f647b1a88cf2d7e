"""Tune systems of many kinds without contraction, run what is written, and compare it with the input's own step."""

from __future__ import annotations

import json
import tempfile
from dataclasses import dataclass
from pathlib import Path

from benchmarks.common.scan import scan
from benchmarks.common.systems import LEARNED_WATER, SYSTEMS, System
from benchmarks.common.tables import parse_options, pooled, table
from benchmarks.common.tuned_runs import is_clean, percent_off, run, run_short_step, span, tune

LEARNED = "machine-learned water"


@dataclass(frozen=True)
class Job:
    name: str
    seed: int
    steps: int

    @property
    def system(self) -> System:
        return LEARNED_WATER if self.name == LEARNED else SYSTEMS[self.name]


def measure(job: Job) -> dict:
    with tempfile.TemporaryDirectory() as name:
        folder, system = Path(name), job.system
        system.write(folder, job.seed)
        report = tune(folder, system, "--exact")
        tuned = run(folder, system, "new.xml", job.steps)
        short = run_short_step(folder, system, job.steps * 3 // 10)
    return tuned | {"report": json.dumps(report), "short": short["kinetic"]}


def main() -> None:
    options = parse_options(__doc__)
    names = [*SYSTEMS, LEARNED]
    seeds, steps = ((1,), 400) if options.quick else ((1, 2, 3), 10_000)
    jobs = [Job(name, seed, steps) for seed in seeds for name in names]
    results, rows = scan(measure, jobs, options.out / "tuning", "tuning"), []
    for name in names:
        own = [results[job] for job in jobs if job.name == name]
        system = next(job.system for job in jobs if job.name == name)
        reports = [json.loads(str(result["report"])) for result in own]
        found = [report["systems"][0] for report in reports]
        errors = (
            f"{kind} {percent_off(*(pooled([result[key][i] for result in own]) for key in ('kinetic', 'short')))}"
            for i, kind in enumerate(system.kinds)
        )
        rows.append(
            [
                name,
                system.nbeads,
                span([each["frequency_cm"] for each in found], ".0f"),
                f"{system.fs:g}",
                span([each["timestep_fs"] for each in found]),
                span([report["force_calls"] / system.nbeads for report in reports], ".0f"),
                f"{sum(map(is_clean, own))} of {len(own)}",
                "; ".join(errors),
            ]
        )
    header = ["Beads", "Fastest vibration, cm⁻¹", "Own step, fs", "Tuned step, fs", "Pilot, in steps"]
    table(["System", *header, "Held without a warning", "Kinetic energy, % off"], rows)
