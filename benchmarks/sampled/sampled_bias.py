"""A stiff umbrella and metadynamics through PLUMED, with sampled beads and with all, in malonaldehyde.

Both act on the proton's transfer: its distance from one oxygen atom less that from the other. The input is tuned with
its bias. The run with all beads is the same input, with the inner step as its time step.
"""

from __future__ import annotations

import re
import tempfile
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from benchmarks.common.sampled_runs import difference
from benchmarks.common.scan import scan
from benchmarks.common.systems import copy_material
from benchmarks.common.tables import parse_options, pooled, show, table
from benchmarks.common.tuned_runs import calls_in, run_as_it_is, tune

BEADS = 8
# A hill is laid once in so many steps of sampled beads.
PACE = 10
# A row is printed once in so many steps of sampled beads.
STRIDE = 2
TRANSFER = """UNITS LENGTH=A ENERGY=eV
left: DISTANCE ATOMS=1,3 NOPBC
right: DISTANCE ATOMS=2,3 NOPBC
transfer: COMBINE ARG=left,right COEFFICIENTS=1,-1 PERIODIC=NO
"""
# The umbrella holds the proton more stiffly than its bond does. Its stiffness is in eV/Å², and its centre in Å.
STIFFNESS, CENTRE = 30.0, 0.25
BIASES = {
    "umbrella": f"RESTRAINT ARG=transfer AT={CENTRE} KAPPA={STIFFNESS}",
    # These walls keep the hydrogen bond from opening.
    "metadynamics": "UPPER_WALLS ARG=transfer AT=1.1 KAPPA=5\nLOWER_WALLS ARG=transfer AT=-1.1 KAPPA=5",
}
HILLS = "METAD ARG=transfer PACE={pace} HEIGHT=0.004 SIGMA=0.08 BIASFACTOR=6 TEMP=300 GRID_MIN=-2.5 GRID_MAX=2.5"
# For each bias: the steps of a run with sampled beads, and the number of seeds.
LENGTHS = {"umbrella": (8_000, 2), "metadynamics": (10_000, 6)}
PLUMED = (
    '<ffplumed name="p"><file mode="xyz">start.xyz</file><plumed_dat>plumed.dat</plumed_dat></ffplumed>'
    '<smotion mode="metad"><metad><metaff>[p]</metaff></metad></smotion>'
)


@dataclass(frozen=True)
class Job:
    bias: str
    is_sampled: bool
    steps: int  # of sampled beads
    seed: int


def write_plumed(folder: Path, bias: str, repeats: int, with_hills: bool) -> None:
    """Write PLUMED's input for a run that takes `repeats` steps for each step of sampled beads."""
    hills = HILLS.format(pace=PACE * repeats) if with_hills else ""
    printed = f"PRINT ARG=transfer STRIDE={STRIDE * repeats} FILE=COLVAR"
    (folder / "plumed.dat").write_text(f"{TRANSFER}{BIASES[bias]}\n{hills}\n{printed}\n")


def measure(job: Job) -> dict:
    with tempfile.TemporaryDirectory() as name:
        copy_material("malonaldehyde", folder := Path(name))
        text = (folder / "input.xml").read_text().replace("<system>", f"{PLUMED}<system>")
        text = text.replace("</ensemble>", '<bias><force forcefield="p" nbeads="1"/></bias></ensemble>')
        (folder / "input.xml").write_text(text)
        write_plumed(folder, job.bias, 1, with_hills=False)  # `tune` keeps the step of an input that lays hills
        tune(folder, None, "--save", "calls", "--beads", str(BEADS))

        text = (folder / "new.xml").read_text()
        text = re.sub(r"(?s)<output.*</output>", "<output/>", re.sub(r"<seed>\d+", f"<seed>{job.seed}", text))
        inner_steps = int(re.findall(r"<nmts>\[1, (\d+)\]", text)[0])
        repeats = 1 if job.is_sampled else inner_steps
        if not job.is_sampled:
            text = re.sub(r'<nmts>.*</nmts>| sampled_beads="2"', "", text)
            text = re.sub(r"(<timestep[^>]*>)([^<]*)", lambda tag: f"{tag[1]}{float(tag[2]) / inner_steps}", text)
        (folder / "new.xml").write_text(text)
        write_plumed(folder, job.bias, repeats, with_hills=job.bias == "metadynamics")
        ended = run_as_it_is(folder, None, "new.xml", job.steps * repeats)
        return ended | {
            "transfer": np.loadtxt(folder / "COLVAR")[:, 1],
            "hills": np.loadtxt(folder / "HILLS") if job.bias == "metadynamics" else np.zeros((0, 4)),
            "inner_steps": inner_steps,
        }


def barrier(hills: np.ndarray) -> float:
    """Return the barrier in meV, as its mean over the later half of the hills. PLUMED has scaled their heights."""
    places, (centres, widths, heights) = np.linspace(-1.0, 1.0, 101)[:, None], hills[:, 1:4].T
    profiles = -np.cumsum(heights * np.exp(-(((places - centres) / widths) ** 2) / 2), axis=1)
    profile = profiles[:, len(hills) // 2 :].mean(axis=1)
    symmetric = (profile + profile[::-1]) / 2
    return 1000 * (symmetric[len(places) // 2] - symmetric.min())


def figures(umbrellas: list[dict], metadynamics: list[dict]) -> dict[str, np.ndarray]:
    """Return each figure of one side with its standard error."""
    offsets = [run["transfer"][len(run["transfer"]) // 10 :] - CENTRE for run in umbrellas]
    barriers = [barrier(run["hills"]) for run in metadynamics]
    return {
        "Umbrella: mean bias, meV": pooled([1000 * STIFFNESS / 2 * offset**2 for offset in offsets]),
        "Umbrella: mean force, meV/Å": pooled([1000 * STIFFNESS * offset for offset in offsets]),
        "Metadynamics: barrier, meV": np.array([np.mean(barriers), np.std(barriers, ddof=1) / np.sqrt(len(barriers))]),
    }


def main() -> None:
    options = parse_options(__doc__)
    share = 50 if options.quick else 1
    jobs = {
        (bias, is_sampled): [Job(bias, is_sampled, steps // share, seed) for seed in range(1, seeds + 1)]
        for bias, (steps, seeds) in LENGTHS.items()
        for is_sampled in (True, False)
    }
    results = scan(measure, [job for own in jobs.values() for job in own], options.out / "sampled-bias", "runs")
    runs = {side: [results[job] for job in own] for side, own in jobs.items()}
    sampled, exact = (figures(runs["umbrella", side], runs["metadynamics", side]) for side in (True, False))
    rows = [
        [name, show(*exact[name]), show(*sampled[name]), difference(sampled[name], exact[name], 1)] for name in exact
    ]
    table(["", "All beads", "Sampled beads", "Difference"], rows)
    for bias in BIASES:
        calls = np.mean([calls_in(str(run["log"])) for run in runs[bias, True]])
        all_beads = BEADS * runs[bias, True][0]["inner_steps"]
        print(f"{bias}: sampled beads took {calls:.2f} calls a step, in place of {all_beads}.")
    print(
        "Hills in a run:", *sorted({len(run["hills"]) for side in (True, False) for run in runs["metadynamics", side]})
    )
    print("Runs that did not hold:", sum(not result["held"] for result in results.values()))
