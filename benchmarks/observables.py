"""What BCOCB keeps and loses in water at long steps: energies, structure, the spectrum and stability."""

from __future__ import annotations

import matplotlib.pyplot as plt
import numpy as np
from water_runs import Run, mean, parse_options, run_all, show, table

from ipi_cayley.advice import _report
from ipi_cayley.theory._maps import verlet_frequency
from ipi_cayley.theory._statistics import block_mean

# Radians per femtosecond in one reciprocal centimetre.
WAVENUMBER = _report.WAVENUMBER * _report.FEMTOSECOND
TRPMD = [
    Run("BCOCB", 32, fs, steps, trpmd=True) for fs, steps in ((0.25, 32000), (0.5, 12000), (1.0, 10000), (1.4, 14400))
]
MANY_BEADS = [Run("BCOCB", 128, 1.4, 3000), Run("cayley baoab", 128, 0.5, 500)]


def band_centre(result: dict, low: float, high: float) -> float:
    """The mean wavenumber of the part of a band that is above half its height."""
    inside = (result["wavenumber"] > low) & (result["wavenumber"] < high)
    height = result["spectrum"][inside]
    return np.average(result["wavenumber"][inside], weights=np.maximum(height - height.max() / 2, 0))


def peak(result: dict, pair: str, reference: dict, beyond: float) -> str:
    """g(r) in the three bins around the reference's highest point past a distance."""
    index = np.argmax(reference[pair].mean(axis=0) * (reference["radius"] > beyond))
    series = result[pair][:, index - 1 : index + 2].mean(axis=1)
    return show(*block_mean(series, min(10, len(series))), 2)


def main() -> None:
    options = parse_options(__doc__)
    results = run_all([*TRPMD, *MANY_BEADS], options)
    reference = results[TRPMD[0]]
    stretch = verlet_frequency(band_centre(reference, 2800, 4400) * WAVENUMBER, TRPMD[0].fs, inverse=True)

    figure, axes = plt.subplot_mosaic("ab;cc", figsize=(9, 6), layout="constrained")
    statics, dynamics = [], []
    for run in TRPMD:
        result, label = results[run], f"{run.fs} fs"
        if not result["survived"]:
            statics.append([run.fs, f"blew up after {result['time'][-1] / 1000:.1f} ps"])
            continue
        averages = [
            show(*mean(results, [run], name)) for name in ("potential", "temperature", "thermostat_temperature")
        ]
        peaks = [peak(result, "OH", reference, 0), peak(result, "OO", reference, 2)]
        statics.append([run.fs, f"{result['time'][-1] / 1000:.1f}", *averages, *peaks])
        centres = (
            band_centre(result, 1300, 2200),
            band_centre(result, 2800, 4400),
            verlet_frequency(stretch, run.fs) / WAVENUMBER,
        )
        dynamics.append([run.fs, *(f"{centre:.0f}" for centre in centres)])
        axes["c"].plot(result["wavenumber"], result["spectrum"] / reference["spectrum"].max(), label=label)
        if run in (TRPMD[0], TRPMD[-1]):
            for name, pair in ("a", "OH"), ("b", "OO"):
                style = "C0" if run is TRPMD[0] else "C3--"
                axes[name].plot(result["radius"], result[pair].mean(axis=0), style, label=label)
    table(
        [
            "Δt, fs",
            "Length, ps",
            "Potential, meV per molecule",
            "`temperature`, K",
            "`thermostat_temperature`, K",
            "O-H peak",
            "O-O peak",
        ],
        statics,
    )
    table(["Δt, fs", "Bend, cm⁻¹", "Stretch, cm⁻¹", "Stretch by Verlet's formula"], dynamics)
    table(
        ["Scheme", "Beads", "Δt, fs", "Virial, meV", "Primitive, meV"],
        (
            [
                run.scheme,
                run.nbeads,
                run.fs,
                *(show(*mean(results, [run], n)) for n in ("virial", "primitive")),
            ]
            for run in MANY_BEADS
        ),
    )
    axes["a"].set(xlabel="r, Å", ylabel="O-H radial distribution", yscale="symlog", ylim=(0, None))
    axes["b"].set(xlabel="r, Å", ylabel="O-O radial distribution", xlim=(2, None))
    axes["c"].set(xlabel="wavenumber, cm⁻¹", ylabel="TRPMD spectrum of H velocities", xlim=(0, 4300))
    for each in axes.values():
        each.legend()
    figure.savefig(options.out / "observables.png", dpi=90)


if __name__ == "__main__":
    main()
