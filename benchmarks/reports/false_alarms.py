"""How often sound runs are warned of, stopped or made to kick more often, and how often runs that heat are."""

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

import ipi_cayley
from benchmarks.common.scan import scan
from benchmarks.common.systems import WATER
from benchmarks.common.tables import parse_options, table

ONE = replace(WATER, atoms=WATER.atoms[:3], forces="<pes>qtip4pf</pes><parameters>{{part: intra}}</parameters>")
LIQUID = replace(WATER, nbeads=2, fs=2.1, barostat="isotropic")
RPMD = {'"nvt"': '"nve"'}
MASSES = {"<forces>": "<normal_modes><sampling_masses>{H: 6, O: 6}</sampling_masses></normal_modes><forces>"}
SAMPLED = {
    '<force forcefield="f"': '<force forcefield="f" sampled_beads="2"',
    "</timestep>": "</timestep><nmts>[1,3]</nmts>",
}
HOT_START = {'kelvin">298</velocities>': 'kelvin">900</velocities>'}
AT_REST = {'kelvin">298</velocities>': 'kelvin">1</velocities>'}
TWO_TEMPERATURES = {"</pile_lambda>": '</pile_lambda><pile_centroid_t units="kelvin">200</pile_centroid_t>'}
RAMP = {
    '<motion mode="dynamics">': '<motion mode="multi"><motion mode="t_ramp"><t_ramp>'
    '<t_start units="kelvin">400</t_start><t_end units="kelvin">150</t_end><total_steps>1500</total_steps>'
    '</t_ramp></motion><motion mode="dynamics">',
    "</dynamics>": "</dynamics></motion>",
}
WITHOUT_THE_CAP = {"capped_bcocb": "bcocb"}
FOUR_BEADS, STEPS = replace(WATER, nbeads=4), 2000
# For each case: its system, the edits of its input, and its seeds.
SOUND = {
    "One molecule, 1 bead, 1.4 fs": (replace(ONE, nbeads=1, fs=1.4), {}, 40),
    "One molecule, 4 beads, 1.4 fs": (replace(ONE, nbeads=4, fs=1.4), {}, 40),
    "One molecule, RPMD, 4 beads, 0.5 fs": (replace(ONE, nbeads=4, fs=0.5), RPMD, 40),
    "One molecule, RPMD, 4 beads, 1.0 fs": (replace(ONE, nbeads=4, fs=1.0), RPMD, 40),
    "One molecule, sampled beads, 3.3 fs": (replace(ONE, nbeads=8, fs=3.3), SAMPLED, 20),
    "Liquid, 2 beads, sampling masses, 2.1 fs, barostat of 200 fs": (LIQUID, MASSES, 20),
    "Liquid, sampled beads and masses, 7.8 fs": (replace(FOUR_BEADS, fs=7.8, tau_fs=230), SAMPLED | MASSES, 4),
    "Liquid, sampled beads, a start at 900 K, τ = 2 ps": (
        replace(FOUR_BEADS, fs=2.1, tau_fs=2000),
        SAMPLED | HOT_START,
        4,
    ),
    "Liquid, sampled beads, a start at rest, τ = 2 ps": (replace(FOUR_BEADS, fs=3, tau_fs=2000), SAMPLED | AT_REST, 4),
    "Liquid, sampled beads, a ramp from 400 to 150 K": (replace(FOUR_BEADS, fs=3, tau_fs=500), SAMPLED | RAMP, 4),
    "Liquid, centroids at 200 K, 1.4 fs": (replace(FOUR_BEADS, fs=1.4, tau_fs=1000), TWO_TEMPERATURES, 4),
}
UNSOUND = {
    "Liquid, 2 beads, sampling masses, 2.1 fs, barostat of 25 fs": (LIQUID, MASSES | {">200<": ">25<"}, 20),
    "One molecule, 32 beads, 1.4 fs, without the cap": (replace(ONE, fs=1.4), WITHOUT_THE_CAP, 10),
    "Liquid, RPMD, 32 beads, 1.0 fs, without the cap": (replace(WATER, fs=1.0), RPMD | WITHOUT_THE_CAP, 2),
    "Liquid, sampled beads and masses, 14 fs": (
        replace(FOUR_BEADS, fs=14, tau_fs=230),
        SAMPLED | MASSES | {"[1,3]": "[1,5]"},
        4,
    ),
}
CASES = SOUND | UNSOUND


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
    said = log.getvalue()
    return {
        "heat": 100 * heat,
        "warned": "`conserved` drifts" in said,
        "kicked": "the kicks heat the centroids" in said,
        "stopped": has_stopped,
    }


def main() -> None:
    options = parse_options(__doc__)
    jobs = [
        Job(case, 100 + seed, STEPS)
        for case, (*_, seeds) in CASES.items()
        for seed in range(1 if options.quick else seeds)
    ]
    results = scan(measure, jobs, options.out / "alarms", "alarms")
    for title, cases in ("Sound run", SOUND), ("Run that heats", UNSOUND):
        rows = []
        for case in cases:
            own = [result for job, result in results.items() if job.case == case]
            counts = [sum(bool(result[key]) for result in own) for key in ("warned", "kicked", "stopped")]
            rows.append([case, len(own), f"{np.nanmedian([abs(result['heat']) for result in own]):.3g}%", *counts])
        table([title, "Runs", "Median heat", "Warned", "Kicked more often", "Stopped"], rows)
