"""What long steps keep and lose in water: the structure, and the TRPMD spectrum with and without the cap."""

from __future__ import annotations

import matplotlib.pyplot as plt
import numpy as np
from scipy.signal import welch

from benchmarks.common.tables import mean_and_error, parse_options, show, table
from benchmarks.common.water_probes import RADII
from benchmarks.common.water_runs import Run, mean, run_all

LIGHT = 2.99792458e-5  # cm/fs
BANDS = {"Bend": (1300, 2200), "Stretch": (2800, 4400)}
RUNS = [
    Run(scheme, nbeads, fs, round(1000 * ps / fs), thermostat="pile_g", probes=("velocities", "structure"), every=every)
    for scheme, nbeads, fs, ps, every in (
        ("BCOCB", 32, 0.25, 5, 12),
        ("BCOCB", 32, 0.5, 6, 6),
        ("capped", 32, 0.5, 6, 6),
        ("capped", 32, 1.4, 10, 2),
        ("BCOCB", 64, 0.5, 4, 6),
        ("capped", 64, 0.5, 4, 6),
    )
]


def spectrum(result: dict, rows: slice | np.ndarray = slice(None)) -> tuple[np.ndarray, np.ndarray]:
    """Of the velocities of the H centroids, against the wavenumber."""
    interval, velocities = result["time"][1] - result["time"][0], result["velocities"][rows]
    length = min(round(400 / interval), len(velocities))
    frequency, density = welch(velocities, 1 / interval, nperseg=length, nfft=16 * length, axis=0, detrend=False)
    return frequency / LIGHT, density.mean(axis=1)


def band(result: dict, rows: np.ndarray, low: float, high: float) -> tuple[float, float]:
    """The centre and the width of the part of a band that is above half its height."""
    wavenumber, density = spectrum(result, rows)
    inside = (wavenumber > low) & (wavenumber < high)
    above = np.maximum(density[inside] - density[inside].max() / 2, 0)
    return np.average(wavenumber[inside], weights=above), np.count_nonzero(above) * wavenumber[1]


def peak(result: dict, pair: str, reference: dict, beyond: float) -> str:
    """g(r) in the three bins around the reference's highest point past a distance."""
    index = np.argmax(np.where(RADII[1:] > beyond, reference[pair].mean(axis=0), 0.0))
    return show(*mean_and_error(result[pair][:, index - 1 : index + 2].mean(axis=1)), 2)


def main() -> None:
    options = parse_options(__doc__)
    results, rows = run_all(RUNS, options), []
    reference, radii = results[RUNS[0]], (RADII[1:] + RADII[:-1]) / 2
    figure, axes = plt.subplot_mosaic("ab;cc", figsize=(9, 6), layout="constrained")
    for run, result in results.items():
        blocks, cells = np.array_split(np.arange(len(result["time"])), 5), []
        for limits in BANDS.values():
            found = np.array([band(result, block, *limits) for block in blocks])
            cells += [show(each.mean(), each.std(ddof=1) / np.sqrt(5), 0) for each in found.T]
        peaks = [peak(result, "OH", reference, 0), peak(result, "OO", reference, 2)]
        rows.append([run.nbeads, run.scheme, run.fs, *cells, *peaks, show(*mean(results, [run], "potential"))])
        if run.nbeads == 32:
            wavenumber, density = spectrum(result)
            axes["c"].plot(wavenumber, density / spectrum(reference)[1].max(), label=f"{run.scheme}, {run.fs} fs")
    for run, style in (RUNS[0], "C0"), (RUNS[3], "C3--"):
        for name, pair in ("a", "OH"), ("b", "OO"):
            axes[name].plot(radii, results[run][pair].mean(axis=0), style, label=f"{run.scheme}, {run.fs} fs")
    bands = [title for name in BANDS for title in (f"{name}, cm⁻¹", "Its width")]
    table(["Beads", "Scheme", "Δt, fs", *bands, "O-H peak", "O-O peak", "Potential, meV per molecule"], rows)
    axes["a"].set(xlabel="r, Å", ylabel="O-H radial distribution", yscale="symlog", ylim=(0, None))
    axes["b"].set(xlabel="r, Å", ylabel="O-O radial distribution", xlim=(2, None))
    axes["c"].set(xlabel="wavenumber, cm⁻¹", ylabel="TRPMD spectrum of H velocities", xlim=(0, 4300))
    for each in axes.values():
        each.legend()
    figure.savefig(options.out / "observables.png", dpi=90)
