"""How fast the input that `tune` writes by default runs on the clock, against the one that `--exact` writes."""

from __future__ import annotations

import contextlib
import io
import json
import os
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path

from ipi.engine.simulation import Simulation
from scan import scan
from systems import copy_material
from tables import parse_options, table
from tuned_runs import span, tune

from ipi_cayley.watch._audit import steps_between_audits

# Each input first runs this many steps untimed. One with all beads is then timed on the second number of steps, and
# a contracted one from audit to audit.
WARM_UP, STEPS_WITH_ALL_BEADS = 10, 100
# The two inputs are timed in turn, this many times, since the speed of a busy machine changes from minute to minute.
ROUNDS = 3


@dataclass(frozen=True)
class Job:
    source: Path
    potential: Path


def seconds_per_ps(report: dict) -> float:
    """Time the input that this report has written, with its outputs."""
    (system,), steps = report["systems"], STEPS_WITH_ALL_BEADS
    if report["contraction"]:
        steps = steps_between_audits(system["nbeads"], report["contraction"]["nbeads"])
    with contextlib.redirect_stdout(io.StringIO()):
        simulation = Simulation.load_from_xml(Path(report["written"]).read_text())
        simulation.tsteps = WARM_UP
        simulation.run()
        simulation.step, simulation.tsteps = WARM_UP, WARM_UP + steps
        began = time.perf_counter()
        simulation.run()
    return 1000 * (time.perf_counter() - began) / (steps * system["timestep_fs"])


def measure(job: Job) -> dict:
    with tempfile.TemporaryDirectory() as folder:
        copy_material(job.source, job.potential, Path(folder))
        os.chdir(folder)
        ours = tune(Path(folder), None, "--beads", "auto")
        exact = tune(Path(folder), None, "--beads", "auto", "--exact", target="exact.xml")
        gains = [seconds_per_ps(exact) / seconds_per_ps(ours) for _ in range(ROUNDS)]
        os.chdir(job.source)
    return {"gains": gains, "reports": json.dumps([ours, exact])}


def main() -> None:
    options = parse_options(
        __doc__,
        materials="a folder of folders, each with an input.xml and its start.xyz",
        potential="the custom i-PI potential that those inputs name",
    )
    if not (options.materials and options.potential):
        raise SystemExit("Give --materials and --potential.")
    folders = sorted(path.parent for path in options.materials.resolve().glob("*/input.xml"))
    jobs = [Job(folder, options.potential.resolve()) for folder in (folders[:1] if options.quick else folders)]
    rows = []
    for job, result in scan(measure, jobs, options.out / "clock", "materials").items():
        ours, exact = json.loads(str(result["reports"]))
        way = "none"
        if found := ours["contraction"]:
            way = f"{found['nbeads']}, {'triplets' if found['triplets'] else 'pairs'}"
            way += ", outer step" if found["outer_step"] else ""
        in_calls = exact["calls_per_ps_after"] / ours["calls_per_ps_after"]
        rows.append([job.source.name, way, f"{in_calls:.2f}", span(list(result["gains"]), ".2f")])
    table(["System", "Contracted beads", "Gain in calls over `--exact`", "On the clock"], rows)


if __name__ == "__main__":
    main()
