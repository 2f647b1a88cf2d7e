"""The pressure and temperature that i-PI prints for water at long steps, and its density at constant pressure."""

from __future__ import annotations

import numpy as np

from benchmarks.common.tables import mean_and_error, over_runs, parse_options, show, table
from benchmarks.common.water_runs import Run, heat, mean, run_all

PRESSURE = ("pressure",)
FIXED_VOLUME = [
    Run("capped", 32, 1.4, 7200, probes=PRESSURE, every=1, thermostat="pile_g"),
    Run("capped", 32, 1.4, 7200, probes=PRESSURE, every=1),
    Run("BCOCB", 32, 1.4, 7200, probes=PRESSURE, every=1),
    Run("capped", 32, 1.5, 4000, probes=PRESSURE, every=1, inner=3, contracted=7),
    Run("capped", 32, 2.1, 4000, probes=PRESSURE, every=1, inner=3, contracted=7),
    Run("capped", 32, 3.0, 4000, probes=PRESSURE, every=1, inner=3, contracted=7),
]
# The volume of a small box is slow: few beads, and six independent runs of 40 ps.
FIXED_PRESSURE = {
    (scheme, fs, masses): [
        Run(
            scheme,
            4,
            fs,
            round(40_000 / fs),
            mode="npt",
            masses=masses,
            seed=seed,
            probes=PRESSURE,
            every=round(28 / fs),
        )
        for seed in range(6)
    ]
    for scheme, fs, masses in (("capped", 0.7, ()), ("capped", 1.4, ()), ("capped", 2.8, (6, 6)))
}
RUNS = [*FIXED_VOLUME, *(run for runs in FIXED_PRESSURE.values() for run in runs)]


def main() -> None:
    results, rows = run_all(RUNS, parse_options(__doc__)), []
    for run in FIXED_VOLUME:
        cells = ["blew up", "", ""]
        if (result := results[run])["survived"]:
            cells = [
                show(*mean(results, [run], "molecular"), 0),
                show(*mean_and_error(result["pressure"] - result["molecular"])),
            ]
            cells.append(show(*mean(results, [run], "temperature")))
        rows.append([run.scheme, f"`{run.thermostat}`", run.fs, run.inner or "", *cells])
    header = ["Molecular pressure, MPa", "`pressure_cv` less that", "`temperature`, K"]
    table(["Scheme", "Thermostat", "Δt, fs", "Inner steps", *header], rows)

    rows = []
    for (scheme, fs, masses), runs in FIXED_PRESSURE.items():
        held, cells = [results[run] for run in runs if results[run]["survived"]], []
        for name, digits in ("density", 3), ("pressure", 1):
            means = [each[name][len(each[name]) // 10 :].mean() for each in held]
            cells.append(over_runs(means, digits))
        cells.append(f"{np.mean([heat(each)[0] for each in held]):.0f}")
        rows.append([scheme, "{}, {}".format(*masses) if masses else "", fs, f"{len(held)} of {len(runs)}", *cells])
    table(["Scheme", "Sampling masses", "Δt, fs", "Held", "Density, g/cm³", "`pressure_cv`, MPa", "Heat"], rows)
