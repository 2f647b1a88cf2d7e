"""How often sound runs draw the warning about heat, and how often runs that heat do, over many seeds."""

from __future__ import annotations

import contextlib
import io
import os
import tempfile
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from ipi.engine.simulation import Simulation
from ipi.utils.softexit import softexit
from scan import scan
from systems import WATER
from tables import parse_options, table

import ipi_cayley

ONE = replace(WATER, atoms=WATER.atoms[:3], forces="<pes>qtip4pf</pes><parameters>{{part: intra}}</parameters>")
LIQUID = replace(WATER, nbeads=2, fs=2.1, barostat="isotropic")
RPMD = {'"nvt"': '"nve"'}
MASSES = {"<forces>": "<normal_modes><sampling_masses>{H: 6, O: 6}</sampling_masses></normal_modes><forces>"}
# For each case: its system, the edits of its input, and its seeds.
CASES = {
    "One molecule, 1 bead, 1.4 fs": (replace(ONE, nbeads=1, fs=1.4), {}, 40),
    "One molecule, 4 beads, 1.4 fs": (replace(ONE, nbeads=4, fs=1.4), {}, 40),
    "One molecule, RPMD, 4 beads, 0.5 fs": (replace(ONE, nbeads=4, fs=0.5), RPMD, 40),
    "One molecule, RPMD, 4 beads, 1.0 fs": (replace(ONE, nbeads=4, fs=1.0), RPMD, 40),
    "Liquid, 2 beads, sampling masses, 2.1 fs, barostat of 200 fs": (LIQUID, MASSES, 20),
    "The same with a barostat of 25 fs": (LIQUID, MASSES | {">200<": ">25<"}, 20),
    "One molecule, 32 beads, 1.4 fs, without the cap": (replace(ONE, fs=1.4), {"capped_bcocb": "bcocb"}, 10),
}


@dataclass(frozen=True)
class Job:
    case: str
    seed: int
    steps: int


def measure(job: Job) -> dict:
    system, edits, _ = CASES[job.case]
    ipi_cayley.register()
    home, has_stopped = os.getcwd(), False
    with tempfile.TemporaryDirectory() as folder, contextlib.redirect_stdout(io.StringIO()) as log:
        os.chdir(folder)
        system.write(Path(), job.seed, stride=1000)
        text = Path("input.xml").read_text().replace("<dynamics ", '<dynamics splitting="capped_bcocb" ')
        for old, new in (edits | {">10000<": f">{job.steps}<"}).items():
            text = text.replace(old, new)
        simulation = Simulation.load_from_xml(text)
        try:
            simulation.run()
        except ValueError:
            has_stopped = True
        for _, running in softexit.tlist:
            running[0] = False
        softexit.__init__()
        os.chdir(home)
    heat, _ = simulation._cayley_guard.watches[0].health._heat.shares.later_half()
    return {"heat": 100 * heat, "warned": "`conserved` drifts" in log.getvalue(), "stopped": has_stopped}


def main() -> None:
    options = parse_options(__doc__)
    jobs = [
        Job(case, 100 + seed, 808)
        for case, (*_, seeds) in CASES.items()
        for seed in range(1 if options.quick else seeds)
    ]
    results, rows = scan(measure, jobs, options.out / "alarms", "alarms"), []
    for case in CASES:
        own = [result for job, result in results.items() if job.case == case]
        ended = [result for result in own if not result["stopped"]]
        warned = f"{sum(bool(result['warned']) for result in ended)} of {len(ended)}"
        rows.append(
            [case, f"{np.nanmedian([abs(result['heat']) for result in own]):.3g}%", warned, len(own) - len(ended)]
        )
    table(["Run", "Median heat", "Warned", "Stopped by the guard"], rows)


if __name__ == "__main__":
    main()
