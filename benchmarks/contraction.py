"""Run what `tune` contracts, against the same input with all beads: its cost, its averages and its audits."""

from __future__ import annotations

import json
import re
import tempfile
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from scan import scan
from systems import SYSTEMS, WATER, System, learned_water
from tables import over_runs, parse_options, show, table
from tuned_runs import is_clean, percent_off, pooled, read_frames, run, span, tune

LEARNED, AT_PRESSURE = "machine-learned water", "q-TIP4P/F water, 1 bar"
# For each system: its beads, its seeds, and the steps of a contracted run and of one with all beads.
PLAN = {
    "q-TIP4P/F water": ("auto", (1,), 8000, 8000),
    AT_PRESSURE: ("auto", (1, 2, 3), 15_000, 15_000),
    "ice, 100 K": ("auto", (1,), 4000, 3000),
    "para-hydrogen, 25 K": ("auto", (1,), 6000, 3000),
    "H₅O₂⁺": ("16", (1,), 12_000, 4000),
    "malonaldehyde": ("16", (1,), 15_000, 5000),
}
# The shared proton of each molecule lies between its first two oxygen atoms. It counts as being at the barrier if its
# two distances to them differ by less than this, in Å.
AT_THE_BARRIER = 0.1
# The first peak of the oxygen atoms' radial distribution is taken as the mean between these distances, in Å.
FIRST_PEAK = (2.7, 2.9)


@dataclass(frozen=True)
class Job:
    name: str
    beads: str
    seed: int
    steps: int
    way: str  # "contracted", "all beads", or "limit" for twice the beads at half the step
    potential: Path | None = None

    @property
    def system(self) -> System:
        if self.name == AT_PRESSURE:
            return replace(WATER, thermostat="pile_g", barostat="isotropic")
        return learned_water(self.potential) if self.potential else SYSTEMS[self.name]


def towards_the_limit(path: Path) -> None:
    """Double the beads and the range of their `eco` springs, and halve the step."""
    text = path.read_text()
    for before, factor in ('initialize nbeads="', 2), (r'inversecm">\[', 2), ('<timestep units="femtosecond">', 0.5):
        text = re.sub(rf"({before})([\d.]+)", lambda found, f=factor: f"{found[1]}{f * float(found[2]):g}", text)
    path.write_text(text)


def liquid(folder: Path, fs: np.ndarray) -> dict:
    """Return the O-O peak of one bead in each frame, and the diffusion of the oxygen atoms in Å² per nominal ps."""
    positions, edges = read_frames(next(folder.glob("run.bead*")))
    oxygens, edges = positions[len(edges) // 10 :, ::3], edges[len(edges) // 10 :, None, None]
    fractional = oxygens / edges
    apart = fractional[:, :, None] - fractional[:, None]
    distances = np.linalg.norm(apart - np.rint(apart), axis=3) * edges
    inside = ((distances > FIRST_PEAK[0]) & (distances < FIRST_PEAK[1])).sum(axis=(1, 2))
    shell, count = 4 / 3 * np.pi * (FIRST_PEAK[1] ** 3 - FIRST_PEAK[0] ** 3), oxygens.shape[1]
    frame_ps = (fs[-1] - fs[0]) / (len(oxygens) - 1) / 1000
    short, long = (min(max(round(ps / frame_ps), lag), len(oxygens) // 3 + lag) for ps, lag in ((1, 1), (4, 2)))
    squares = [((fractional[lag:] - fractional[:-lag]) ** 2).mean() * edges.mean() ** 2 for lag in (short, long)]
    diffusion = (squares[1] - squares[0]) / (2 * (long - short) * frame_ps)
    return {"peak": inside * edges.ravel() ** 3 / (count**2 * shell), "diffusion": diffusion}


def proton(folder: Path, system: System) -> dict:
    """Return, for each frame, the share of the shared proton's beads at the barrier and their distance from it."""
    beads = np.array([read_frames(path)[0] for path in sorted(folder.glob("run.bead*"))])
    oxygens = [index for index, label in enumerate(system.labels) if label == "O"]
    hydrogens = [index for index, label in enumerate(system.labels) if label == "H"]
    distances = np.linalg.norm(beads[:, :, hydrogens, None] - beads[:, :, None, oxygens], axis=4)
    shared = np.take_along_axis(distances, distances.sum(axis=3).argmin(axis=2)[:, :, None, None], axis=2)[:, :, 0]
    offsets = np.abs(shared[..., 0] - shared[..., 1])[:, beads.shape[1] // 10 :]
    return {"barrier": 100 * (offsets < AT_THE_BARRIER).mean(axis=0), "offset": offsets.mean(axis=0)}


def measure(job: Job) -> dict:
    system, is_molecule = job.system, not job.system.atoms.pbc.any()
    frames = '<trajectory filename="bead" stride="{}" flush="0" bead="{}">positions{{angstrom}}</trajectory>'
    outputs = frames.format(20, -2) if is_molecule else frames.format(400, 0) * (job.name == AT_PRESSURE)
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        system.write(folder, job.seed, outputs.replace("bead=", 'cell_units="angstrom" bead='), stride=20)
        report = tune(folder, system, "--beads", job.beads, *["--exact"] * (job.way != "contracted"))
        if job.way == "limit":
            towards_the_limit(folder / "new.xml")
        result = run(folder, system, "new.xml", job.steps)
        if outputs:
            result |= proton(folder, system) if is_molecule else liquid(folder, result["fs"])
    return result | {"report": json.dumps(report)}


def main() -> None:
    options = parse_options(__doc__, potential="a custom i-PI potential of water, such as a machine-learned one")
    jobs = []
    if options.potential:  # over 100 ps, at any step from 2.5 fs on
        jobs += [Job(LEARNED, "auto", seed, 40_000, "contracted", options.potential.resolve()) for seed in (1, 2, 3)]
        jobs.append(Job(LEARNED, "auto", 4, 5000, "limit", options.potential.resolve()))
    for name, (beads, seeds, *steps) in PLAN.items():
        ways = list(zip(steps, ("contracted", "all beads"), strict=True))
        jobs += [Job(name, beads, seed, count, way) for seed in seeds for count, way in ways]
    if options.quick:
        jobs = [replace(job, steps=500) for job in jobs if job.seed in (1, 4)]
    results, rows, others = scan(measure, jobs, options.out / "contraction", "contraction"), [], []
    for name in dict.fromkeys(job.name for job in jobs):
        own = [job for job in jobs if job.name == name]
        ours, exact = ([results[j] for j in own if (j.way == "contracted") == wanted] for wanted in (True, False))
        reports = [json.loads(str(result["report"])) for result in ours]
        kinetic = [
            (kind, *(pooled([result["kinetic"][i] for result in group]) for group in (ours, exact)))
            for i, kind in enumerate(own[0].system.kinds)
        ]
        rows.append(
            [
                name,
                span([report["systems"][0]["nbeads"] for report in reports]),
                span([(report["contraction"] or {"nbeads": np.nan})["nbeads"] for report in reports]),
                span([report["calls_per_ps_after"] for report in reports], ","),
                span([result["fs"][-1] / 1000 for result in ours], ".0f"),
                f"{sum(map(is_clean, ours))} of {len(ours)}",
                "; ".join(f"{kind} {show(*expected, 2)}" for kind, _, expected in kinetic),
                "; ".join(f"{kind} {percent_off(found, expected)}" for kind, found, expected in kinetic),
            ]
        )
        others += [[name, *row] for row in _other_averages(name, ours, exact)]
        for result in ours:
            print(name, *(line for line in str(result["log"]).splitlines() if "!W!" in line))
            print("   ", str(result["log"]).splitlines()[-1].rpartition(" K. ")[2])
    header = ["System", "Beads", "Contracted", "Calls per ps", "ps", "Without a warning"]
    table([*header, "Kinetic energy with all beads, meV", "Contracted, % off"], rows)
    table(["System", "Average", "All beads", "Contracted"], others)


def _other_averages(name: str, ours: list[dict], exact: list[dict]) -> list[list[str]]:
    titles = {"peak": ("O-O peak", 2), "barrier": ("Proton at the barrier, %", 1), "offset": ("Its mean offset, Å", 3)}
    if name == AT_PRESSURE:
        titles["density"] = ("Density, g/cm³", 3)
    rows = [
        [title, *(show(*pooled([result[key] for result in group]), digits) for group in (exact, ours))]
        for key, (title, digits) in titles.items()
        if key in ours[0]
    ]
    if "diffusion" in ours[0] and len(ours) > 1:
        rows.append(["Diffusion, Å²/ps", *(over_runs([r["diffusion"] for r in group], 2) for group in (exact, ours))])
    return rows


if __name__ == "__main__":
    main()
