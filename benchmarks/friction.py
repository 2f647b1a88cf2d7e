"""Correlation times in water with and without <pile_max_frequency>, in both splittings."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy.signal import correlate
from water_runs import Run, mean, parse_options, run_all, show, table

UNCAPPED = [
    Run("BCOCB", 64, 1.4, 5000, seed=1405),
    Run("BCOCB", 64, 0.5, 5000, seed=505),
    Run("OBCBO", 64, 1.0, 4000),
]


def correlation_time(series: np.ndarray) -> tuple[float, float]:
    """1 + 2 Σ ρ(lag), the steps per independent sample, summed up to five times itself; and its error."""
    centred = series - series.mean()
    autocorrelation = correlate(centred, centred)[len(series) - 1 :]
    times = 2 * np.cumsum(autocorrelation / autocorrelation[0]) - 1
    window = np.argmax(np.arange(len(times)) >= np.maximum(5 * times, 10))
    return times[window], abs(times[window]) * np.sqrt((4 * window + 2) / len(series))


def main() -> None:
    options = parse_options(__doc__)
    runs = [replace(run, cap=cap) for run in UNCAPPED for cap in (False, True)]
    results = run_all(runs, options)
    names = ("virial", "primitive")
    table(
        ["Scheme", "Δt, fs", "Cap", "Virial, steps", "Primitive, steps", "Virial, meV", "Primitive, meV"],
        (
            [run.scheme, run.fs, "yes" if run.cap else "no"]
            + [show(*correlation_time(results[run][name])) for name in names]
            + [show(*mean(results, [run], name)) for name in names]
            for run in runs
        ),
    )


if __name__ == "__main__":
    main()
