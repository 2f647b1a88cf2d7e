"""Which steps and sampling masses hold water for 100 ps, and how far the liquid moves for each force call."""

from __future__ import annotations

import numpy as np

from benchmarks.common.tables import parse_options, show, table
from benchmarks.common.water_probes import diffusion, rotation
from benchmarks.common.water_runs import Run, heat, mean, run_all

RUNS = [
    Run(
        scheme,
        nbeads,
        fs,
        round(100_000 / fs),
        eco=True,
        masses=masses,
        thermostat="pile_g",
        probes=("motion",),
        every=round(20 / fs),
    )
    for scheme, nbeads, masses, fs in (
        ("BCOCB", 24, (), 1.4),
        ("capped", 24, (), 1.4),
        ("capped", 24, (6, 6), 2.8),
        ("capped", 20, (6, 6), 2.8),
        ("capped", 24, (6, 6), 3.2),
        ("capped", 24, (5, 8), 3.2),
        ("capped", 24, (6, 6), 3.6),
    )
]


def per_call(run: Run, result: dict, rate) -> tuple[float, float]:
    """A rate for each force call, with the standard error of ten blocks."""
    blocks = [rate(result, slice(i[0], i[-1] + 1)) for i in np.array_split(np.arange(len(result["time"])), 10)]
    return rate(result) / run.calls_per_ps, np.std(blocks, ddof=1) / np.sqrt(10) / run.calls_per_ps


def main() -> None:
    results, rows = run_all(RUNS, parse_options(__doc__)), []
    for run, result in results.items():
        cells = [f"blew up after {result['ps']:.1f} ps"] + [""] * 5
        if result["survived"]:
            cells = [show(*mean(results, [run], name), 2) for name in ("virial", "primitive")]
            cells += [show(*heat(result), 0), show(*mean(results, [run], "translation"), 0)]
            for rate in diffusion, rotation:
                (own, own_error), (base, base_error) = (per_call(each, results[each], rate) for each in (run, RUNS[0]))
                error = own / base * np.hypot(own_error / own, base_error / base)
                cells.append("1" if run is RUNS[0] else show(own / base, error, 2))
        rows.append([run.scheme, run.nbeads, "{}, {}".format(*run.masses) if run.masses else "", run.fs, *cells])
    header = ["Virial, meV", "Primitive, meV", "Heat", "Translation, K", "Diffusion per call", "Rotation per call"]
    table(["Scheme", "Beads", "Masses of H, O", "Δt, fs", *header], rows)
