"""The bands of TRPMD as `tune --for spectra` writes it, against all beads at 0.5 fs, in pairs from one state."""

from __future__ import annotations

import re
import tempfile
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from observables import BANDS, band
from scan import scan
from systems import WATER, learned_water
from tables import parse_options, show, table
from tuned_runs import is_clean, read_frames, run, tune

FRAME_FS = 1.5
# The input is tuned from each of these seeds, and then gives this many pairs of runs of this many ps.
SEEDS, PAIRS, PS = (1, 2, 3, 4), 10, 1.0
ALL_BANDS = {"Libration": (300, 1100), **BANDS}


@dataclass(frozen=True)
class Job:
    seed: int
    pairs: int
    ps: float
    potential: Path | None


def measure(job: Job) -> dict:
    system = replace(learned_water(job.potential) if job.potential else WATER, thermostat="pile_g", tau_fs=1000)
    frames = f'<trajectory filename="v" stride="{round(FRAME_FS / system.fs)}" flush="0">v_centroid</trajectory>'
    centres, clean = [], []
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        system.write(folder, job.seed, frames, stride=60)
        report = tune(folder, system, "--for", "spectra", "--save", "calls")
        exact = (folder / "input.xml").read_text().replace("<dynamics ", '<dynamics splitting="capped_bcocb" ')
        exact = re.sub('(?s)<file mode="xyz">.*</velocities>', '<file mode="chk">new.start.chk</file>', exact)
        (folder / "exact.xml").write_text(exact.replace(">0.25<", ">0.5<").replace('stride="6"', 'stride="3"'))
        for _ in range(job.pairs):
            for file, step_fs in ("exact.xml", 0.5), ("new.xml", report["systems"][0]["timestep_fs"]):
                clean.append(is_clean(run(folder, system, file, round(1000 * job.ps / step_fs))))
                velocities = np.delete(read_frames(folder / "run.v.xyz")[0], np.s_[::3], axis=1)  # of hydrogen
                series = {"time": [0, FRAME_FS], "velocities": velocities.reshape(len(velocities), -1)}
                centres.append([band(series, np.arange(len(velocities)), *limits)[0] for limits in ALL_BANDS.values()])
            (folder / "RESTART").replace(folder / "new.start.chk")  # the next pair goes on from here
    return {"centres": np.reshape(centres, (job.pairs, 2, -1)), "clean": clean, "calls": report["calls_per_ps_after"]}


def over_seeds(values: np.ndarray) -> str:
    """Format the mean of (seeds, pairs) values. A seed's pairs share random numbers, so the larger error is taken."""
    errors = [each.std(ddof=1) / np.sqrt(each.size) for each in (values, values.mean(axis=1))]
    return show(values.mean(), max(errors), 0)


def main() -> None:
    options = parse_options(__doc__, potential="a custom i-PI potential of water, to use in place of q-TIP4P/F")
    potential = options.potential and options.potential.resolve()
    jobs = [Job(seed, *((1, 0.2) if options.quick else (PAIRS, PS)), potential) for seed in SEEDS]
    results = scan(measure, jobs, options.out / "spectra", "spectra").values()
    exact, ours = np.array([result["centres"] for result in results]).transpose(2, 3, 0, 1)
    rows = [[name, over_seeds(a), over_seeds(b - a)] for name, a, b in zip(ALL_BANDS, exact, ours, strict=True)]
    table(["Band", "All beads at 0.5 fs, cm⁻¹", "Shift as tuned, cm⁻¹"], rows)
    print("Force calls per ps:", *(result["calls"] for result in results))
    warned = np.count_nonzero(~np.reshape([result["clean"] for result in results], (-1, 2)), axis=0)
    print(f"Runs with a warning: {warned[0]} with all beads, and {warned[1]} as tuned.")


if __name__ == "__main__":
    main()
