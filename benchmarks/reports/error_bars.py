"""How often the error bars of `summary` cover the truth, and how often it calls a series `ok`.

The synthetic series have a vibration, a slow relaxation and a bad start. The real runs are i-PI's, from many seeds.
"""

from __future__ import annotations

import subprocess
import tempfile
import time
from pathlib import Path

import numpy as np
from scipy.signal import lfilter

import ipi_cayley
from benchmarks.common import harmonic_wells as wells
from benchmarks.common.scan import scan
from benchmarks.common.tables import parse_options, table
from benchmarks.sampled import sampled_water
from ipi_cayley._launcher import own_command
from ipi_cayley.theory._averages import OK, Average, average, rows_to_cut

# The slow relaxation decays in this many rows. Each kind has these variances: of it, of a vibration, of noise.
TAU = 50
KINDS = {
    "mostly slow": (1.0, 0.3, 0.1),
    "mostly a vibration": (0.1, 1.0, 0.1),
    "mostly noise": (0.1, 0.0, 1.0),
    "almost all noise": (0.01, 0.0, 1.0),
}


def relaxing(random: np.random.Generator, rows: int, decay: complex) -> np.ndarray:
    """Return a stationary series of unit variance, which is multiplied by `decay` from one row to the next."""
    noise = random.normal(size=rows) + 1j * random.normal(size=rows)
    noise[1:] *= np.sqrt(1 - abs(decay) ** 2)
    return lfilter([1], [1, -decay], noise).real


def synthetic(seed: int, kind: str, times: float, start: float = 0.0, drift: float = 0.0) -> np.ndarray:
    """Return a series whose true mean is 0, and which lasts so many correlation `times`.

    It begins `start` standard deviations off, and moves by `drift` of them in all.
    """
    tau = TAU * max(1, int(40 / times))  # a short run has as many rows as a longer one, and so only lacks time
    random, rows = np.random.default_rng(seed), round(times * tau)
    parts = [relaxing(random, rows, each) for each in (np.exp(-1 / tau), 0.97 * np.exp(0.7j), 0)]
    trend = start * np.exp(-np.arange(rows) / tau) + drift * np.linspace(-0.5, 0.5, rows)
    return np.sqrt(KINDS[kind]) @ parts + trend


def judged(series: np.ndarray) -> Average:
    return average([series[rows_to_cut(series) :]])


def shares(results: list[Average], truth: float = 0.0) -> tuple[float, float]:
    """Return the share that is called `ok`, and the share of those whose two errors cover the truth."""
    covers = [abs(each.mean - truth) <= 2 * each.error for each in results if each.verdict == OK]
    return len(covers) / len(results), np.mean(covers) if covers else np.nan


def cell(results: list[Average], truth: float = 0.0) -> str:
    called, covered = shares(results, truth)
    return f"{called:.0%}, {covered:.0%}" if called * len(results) >= 20 else f"{called:.0%}"


SYNTHETIC = {
    **{f"{times} correlation times": {"times": times} for times in (1, 2, 20, 50, 200, 1000)},
    "200, from a start 10 deviations off": {"times": 200, "start": 10},
    **{f"200, with a drift of {size} in all": {"times": 200, "drift": size} for size in (1, 2)},
}
# What `summary` calls each result of the harmonic wells, with its closed form.
WELLS = {
    "potential": 2 * wells.kinetic(1),
    "kinetic_cv": 2 * wells.kinetic(1),
    "1000 ln alpha from isotope_zetatd(alpha=1.3)": wells.ln_alpha(1, 1.3),
    "heat capacity": 2 * wells.heat_capacity(1),
}


def run_wells(seed: int) -> dict:
    """Run two atoms for 200 time constants of their thermostat, from a start far up their wells."""
    text = wells.wells(
        "potential, kinetic_cv, isotope_zetatd(alpha=1.3), scaledcoords", [1, 1], seed=seed, tau=4, stride=4, steps=2400
    )
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "input.xml").write_text(text)
        subprocess.run(own_command("run", "input.xml"), cwd=folder, check=True, capture_output=True)
        found = ipi_cayley.summary(Path(folder, "input.xml"))["quantities"]
    return {key: [each[key] for each in found] for key in ("name", "mean", "error", "verdict")}


def water_rows(options) -> list[list[str]]:
    """Judge the quarters of long runs of liquid water. The mean of all runs stands for the truth."""
    _, jobs = sampled_water.sides(*sampled_water.STATICS["100 MPa"], options.quick)
    runs, rows = list(scan(sampled_water.measure, jobs, options.out / "sampled-water", "water").values()), []
    for name in "kinetic H", "temperature H", "potential", "density":
        truth = np.mean([each[name][len(each[name]) // 10 :] for each in runs])
        pieces = [judged(piece) for each in runs for piece in np.array_split(each[name], 4)]
        rows.append([f"Water, {name}", len(pieces), "{:.0%}, {:.0%}".format(*shares(pieces, truth))])
    return rows


def seconds_for_a_million_rows() -> float:
    names = "step", "time", "temperature", "potential", "kinetic_cv", "pressure_cv"
    rows = np.column_stack([np.arange(10**6)] * 2 + [synthetic(seed, "mostly slow", 20_000) for seed in range(4)])
    with tempfile.TemporaryDirectory() as folder:
        header = "\n".join(f"column {number} --> {name}" for number, name in enumerate(names, 1))
        np.savetxt(path := Path(folder, "run.out"), rows, "%16.8e", header=header)
        began = time.process_time()
        ipi_cayley.summary(path)
        return time.process_time() - began


def main() -> None:
    options = parse_options(__doc__)
    seeds, runs = (range(50), range(1, 3)) if options.quick else (range(1000), range(1, 41))
    print("The share that is called ok, and the share of those that two errors cover:\n")
    rows = [
        [name, *(cell([judged(synthetic(s, kind, **case)) for s in seeds]) for kind in KINDS)]
        for name, case in SYNTHETIC.items()
    ]
    table(["Series", *KINDS], rows)
    results, rows = scan(run_wells, runs, options.out / "error-bars", "wells").values(), []
    for name, truth in WELLS.items():
        found = [Average(*(each[key][list(each["name"]).index(name)] for key in Average._fields)) for each in results]
        rows.append([f"Harmonic wells, {name}", len(found), "{:.0%}, {:.0%}".format(*shares(found, truth))])
        print(f"{name}: {np.mean([each.mean for each in found]):.4g} for the closed form {truth:.4g}")
    table(["Real runs", "Runs", "Ok, and covered"], rows + water_rows(options))
    print(f"A million rows of six columns take {seconds_for_a_million_rows():.1f} s.")
