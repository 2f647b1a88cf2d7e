"""Draw the figures of Korol, Bou-Rabee and Miller, J. Chem. Phys. 151, 124103 (2019), through i-PI.

Each figure is a PNG with its numbers beside it as CSV. An interrupted run goes on where it stopped.
"""

from __future__ import annotations

import argparse
import csv
import sys
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from itertools import product
from pathlib import Path

import numpy as np
import trajectories
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy.linalg import expm
from trajectories import CRITICAL_SHARE, Swarm

from ipi_cayley.theory._maps import cayley_root

# The resumable runner is shared with the benchmarks.
sys.path.append(str(Path(__file__).resolve().parents[2]))
from benchmarks.common.scan import scan

OURS, CAPPED = "strong_cayley", "capped_cayley"
SERIES = {"exact": ("exact", "C3"), "cayley": ("i-PI's cayley", "C1"), OURS: (OURS, "C0"), CAPPED: (CAPPED, "C2")}
UNCAPPED = ("exact", "cayley", OURS)  # the series of the figures that are not about stability
WELLS = {"anharmonic": "weakly anharmonic", "quartic": "quartic"}
MANY = 54  # beads in figure 4


@dataclass
class Study:
    out: Path
    quick: bool

    def run(self, function: Callable, jobs: Iterable, label: str) -> dict:
        return scan(function, jobs, self.out / "cache" / function.__name__, label)

    def save(self, name: str, figure: Figure, header: str, rows: Iterable[Iterable]) -> None:
        figure.savefig(self.out / f"{name}.png", dpi=80)
        with (self.out / f"{name}.csv").open("w", newline="") as stream:
            writer = csv.writer(stream, lineterminator="\n")
            writer.writerow(header.split())
            writer.writerows([f"{x:.5g}" if isinstance(x, float) else x for x in row] for row in rows)

    @property
    def count(self) -> int:
        return 102 if self.quick else 1002

    def steps(self, nbeads: int) -> tuple[float, ...]:
        """An even grid from below the safe step, and the first resonances of the two stock propagators."""
        grid = np.arange(0.1, 0.61, 0.1) if self.quick else np.arange(0.02, 0.605, 0.01)
        extra = [safe_step(nbeads), 2 / nbeads]
        lowest = 0.5 * min(safe_step(nbeads), 0.2)
        return tuple(sorted({round(float(dt), 4) for dt in (*grid, *extra) if lowest < dt < 0.61}))


def safe_step(nbeads: int | np.ndarray) -> float:
    return np.pi / (2 * nbeads)


def canvas(rows: int, columns: int, width: float, height: float, **options: object) -> tuple[Figure, np.ndarray]:
    figure = Figure(figsize=(width, height), layout="constrained")
    return figure, figure.subplots(rows, columns, **options)


def unit_circle(axes: Axes, title: str) -> None:
    angle = np.linspace(0, 2 * np.pi, 200)
    axes.plot(np.cos(angle), np.sin(angle), color="0.8", lw=1, zorder=0)
    axes.set(
        title=title,
        aspect="equal",
        xlim=(-1.3, 1.3),
        ylim=(-1.3, 1.3),
        xlabel="real part",
        ylabel="imaginary part",
    )


def figure_1(study: Study) -> None:
    figure, panels = canvas(1, 2, 7.5, 3.8)
    rows = []
    for axes, divisor in zip(panels, (3, 4), strict=True):
        t = np.pi / divisor
        plain, nudge = expm(t * np.array([[0, 1], [-9, 0]])), expm(t / 2 * np.array([[0, 0.15], [0.15, 0]]))
        for name, matrix, colour, size in (
            ("perturbed", nudge @ plain @ nudge, "0.6", 110),
            ("exp(tA)", plain, "k", 30),
        ):
            values = np.linalg.eigvals(matrix).astype(complex)
            axes.scatter(values.real, values.imag, size, colour, label=name)
            rows += [(t, name, z.real, z.imag, abs(z)) for z in values]
        unit_circle(axes, f"t = π/{divisor}")
    axes.legend(loc="center")
    study.save("figure-1", figure, "t matrix real imaginary modulus", rows)


def figure_2(study: Study) -> None:
    figure, panels = canvas(1, 3, 11, 3.6)
    steps, power = np.linspace(0.05, 5, 50), np.linalg.matrix_power
    maps = {
        "exact": lambda dt: expm(dt * np.array([[0, 1], [-9, 0]])),
        "cayley": lambda dt: power(cayley_root(3, 1, dt / 4), 4),
        OURS: lambda dt: power(cayley_root(3, 1, dt / 2), 2),
    }
    rows = []
    for axes, (name, matrix) in zip(panels, maps.items(), strict=True):
        values = np.array([np.linalg.eigvals(matrix(dt)) for dt in steps]).ravel()
        dots = axes.scatter(values.real, values.imag, 20, np.repeat(steps, 2), cmap="turbo")
        rows += [(name, dt, z.real, z.imag) for dt, z in zip(np.repeat(steps, 2), values, strict=True)]
        unit_circle(axes, SERIES[name][0])
    figure.colorbar(dots, label="time step (ω = 3)")
    study.save("figure-2", figure, "propagator dt real imaginary", rows)


def figure_3(study: Study) -> None:
    figure, panels = canvas(2, 3, 13, 7.5)
    panels[1, 0].remove()
    swarms = {name: Swarm("harmonic", name, 16, 0.1, study.count) for name in SERIES}
    shares = study.run(trajectories.stability, swarms.values(), "figure 3a")
    traces = study.run(
        trajectories.energy_traces, [Swarm("harmonic", name, 16, 0.1, 30) for name in SERIES], "figure 3a"
    )
    traces = [result["energy"] for result in traces.values()]
    shown = np.argmax(traces[0][-1] / traces[0][0])
    rows = []
    for (name, (label, colour)), energy in zip(SERIES.items(), traces, strict=True):
        result, time = shares[swarms[name]], 0.1 * np.arange(len(energy))
        label = f"{label}: {100 * (1 - result['share']):.0f}% fail"
        panels[0, 0].plot(time, energy[:, shown], colour, label=label, lw=3 if name == "cayley" else 1.2)
        rows += [("a: energy", name, 16, 0.1, t, h) for t, h in zip(time[::10], energy[::10, shown], strict=True)]
        rows.append(("a: stable share", name, 16, 0.1, "", float(result["share"])))
        rows.append(("a: mean initial energy", name, 16, 0.1, "", result["initial_energy"].mean()))
        if not result["stable"].all():
            rows.append(
                (
                    "a: that of the failures",
                    name,
                    16,
                    0.1,
                    "",
                    result["initial_energy"][~result["stable"]].mean(),
                )
            )
    panels[0, 0].set(title="(a) the worst of 30 trajectories, 16 beads, Δt = 0.1", xlabel="time", ylabel="energy")
    panels[0, 0].legend()

    beads = np.arange(4, 25, 10) if study.quick else np.arange(2, 25, 2)
    steps = np.round(np.arange(0.1, 0.81, 0.1) if study.quick else np.arange(0.04, 0.801, 0.0125), 4)
    jobs = [Swarm("harmonic", name, int(n), float(dt), 102) for name, dt, n in product(SERIES, steps, beads)]
    maps = study.run(trajectories.stability, jobs, "figure 3b-e")
    rows += [("map: stable share", job.propagator, job.nbeads, job.dt, "", float(maps[job]["share"])) for job in jobs]
    grids = np.reshape([maps[job]["share"] for job in jobs], (len(SERIES), len(steps), len(beads)))
    for axes, grid, name, letter in zip(panels[:, 1:].flat, grids, SERIES, "bcde", strict=True):
        mesh = axes.pcolormesh(beads, steps, grid, cmap="OrRd_r", vmin=0, vmax=1)
        for mode in range(1, 13):
            n = np.linspace(2 * mode, 25, 100)
            turns = {"exact": np.pi * np.arange(1, 11), "cayley": [4.0]}.get(name, [])
            for x in turns:
                axes.plot(n, x / (2 * n * np.sin(np.pi * mode / n)), "C0", lw=0.5)
        n = np.linspace(1, 25, 100)
        axes.plot(n, safe_step(n), "k:", label="safe step βħπ/2n")
        axes.set(
            title=f"({letter}) {SERIES[name][0]}",
            xlabel="beads",
            ylabel="time step",
            xlim=(1, 25),
            ylim=(0.03, 0.8),
        )
    panels[0, 1].plot([], [], "C0", lw=0.5, label="predicted resonances")
    panels[0, 1].legend(loc="lower left", fontsize=8)
    figure.colorbar(mesh, ax=panels[:, 2], label="stable share")
    study.save("figure-3", figure, "quantity propagator beads dt time value", rows)


def stable_shares(study: Study) -> dict[tuple[str, str], np.ndarray]:
    """By well and propagator, at 54 beads; "classical" is one bead."""
    steps = study.steps(MANY)
    swarms = {
        (well, name): [
            Swarm(well, *((name, MANY) if name in SERIES else ("exact", 1)), dt, study.count) for dt in steps
        ]
        for well, name in product(WELLS, (*SERIES, "classical"))
    }
    results = study.run(trajectories.stability, [job for jobs in swarms.values() for job in jobs], "figure 4a-b")
    return {key: np.array([results[job]["share"] for job in jobs]) for key, jobs in swarms.items()}


def figure_4(study: Study) -> None:
    figure, panels = canvas(3, 1, 8, 9)
    rows, steps = [], study.steps(MANY)
    for (well, name), share in stable_shares(study).items():
        label, colour = SERIES.get(name, ("classical", "k"))
        axes = panels[list(WELLS).index(well)]
        axes.plot(steps, 100 * share, ".-", color=colour, label=label, lw=1)
        axes.set(title=f"{WELLS[well]} well, {MANY} beads", xlabel="time step", ylabel="stable trajectories, %")
        rows += [("stable share", well, name, dt, "", value, "") for dt, value in zip(steps, share, strict=True)]
    for axes in panels[:2]:
        axes.axvline(safe_step(MANY), color="k", ls=":", label="safe step")
    panels[1].legend()

    styles = {
        ("exact", 0.01): "-",
        ("cayley", 0.05): "x",
        ("cayley", 0.1): "+",
        (OURS, 0.01): ".",
        (OURS, 0.05): "o",
        (OURS, 0.1): "*",
        (CAPPED, 0.05): "s",
        (CAPPED, 0.1): "d",
    }
    jobs = [Swarm("quartic", name, MANY, dt, 4 * study.count) for name, dt in styles]
    time = np.linspace(0, 10, 101)
    for index, (job, result) in enumerate(study.run(trajectories.autocorrelation, jobs, "figure 4c").items()):
        (label, colour), style = SERIES[job.propagator], styles[job.propagator, job.dt]
        some = slice(None) if style == "-" else slice(index - 1, None, 7)
        panels[2].plot(
            time[some], result["mean"][some], style, color=colour, mfc="none", label=f"{label}, Δt = {job.dt}"
        )
        points = zip(time, result["mean"], result["error"], strict=True)
        rows += [("autocorrelation", "quartic", job.propagator, job.dt, *point) for point in points]
    panels[2].set(title="quartic well", xlabel="time", ylabel="position autocorrelation", ylim=(-0.6, 0.9))
    panels[2].legend(ncols=2, fontsize=8)
    study.save("figure-4", figure, "quantity well propagator dt time value error", rows)


def figure_5(study: Study) -> None:
    figure, panels = canvas(1, 2, 10, 4, sharey=True)
    beads = (4, 16) if study.quick else (2, 4, 8, 12, 16, 24, 32)
    jobs = [
        (Swarm(well, name, n, 0.0, study.count), study.steps(n))
        for n, well, name in product(beads[::-1], WELLS, SERIES)
    ]
    found = {
        (s.well, s.propagator, s.nbeads): float(r["step"])
        for (s, _), r in study.run(trajectories.critical_step, jobs, "figure 5").items()
    }
    for (well, name), share in stable_shares(study).items():
        passed = np.logical_and.accumulate(share >= CRITICAL_SHARE)
        found[well, name, MANY if name in SERIES else 1] = np.array(study.steps(MANY))[passed].max(initial=0.0)
    every = np.array([*beads, MANY])
    for axes, (well, title) in zip(panels, WELLS.items(), strict=True):
        for name, (label, colour) in SERIES.items():
            axes.plot(every, [found[well, name, n] for n in every], "o-", color=colour, label=label, ms=4)
        axes.axhline(found[well, "classical", 1], color="k", lw=1, label="classical")
        axes.plot(every, safe_step(every), "k:", label="safe step βħπ/2n")
        axes.set(title=f"{title} well", xlabel="beads", xscale="log", yscale="log")
        axes.set_xticks(every, every.astype(str))
        axes.minorticks_off()
        axes.set_yticks(ticks := [0.02, 0.05, 0.1, 0.2, 0.5], map(str, ticks))
    panels[0].set_ylabel("critical time step")
    panels[0].legend()
    study.save(
        "figure-5",
        figure,
        "well propagator beads critical_dt",
        ((*key, step) for key, step in sorted(found.items())),
    )


def histograms(study: Study, name: str, splitting: str, dt: float) -> None:
    """One trajectory is drawn. The scatter of the mean square among all of them measures ergodicity."""
    figure, panels = canvas(2, 3, 10, 5.6, sharex=True)
    figure.suptitle(f"TRPMD in the harmonic well: 6 beads, Δt = {dt:.3g}, {splitting.upper()}")
    jobs = [Swarm("harmonic", propagator, 6, dt, study.count, splitting) for propagator in UNCAPPED]
    edges, rows = np.linspace(-4, 4, 33), []
    centres = (edges[1:] + edges[:-1]) / 2
    for job, result in study.run(trajectories.mode_samples, jobs, name).items():
        label, colour = SERIES[job.propagator]
        for mode, axes in enumerate(panels.flat):
            density = np.histogram(result["first"][:, mode], edges)[0] / len(result["first"]) / (edges[1] - edges[0])
            axes.stairs(density, edges, color=colour, label=label, lw=1.5)
            axes.set_title(f"j = {mode}, ω = {result['omega'][mode]:.3g}")
            rows += [("density", job.propagator, mode, *point) for point in zip(centres, density, strict=True)]
            rows.append(("mean square", job.propagator, mode, "", result["mean_square"][mode].mean()))
            rows.append(("its scatter", job.propagator, mode, "", result["mean_square"][mode].std()))
    for axes in panels.flat[1:]:
        axes.plot(centres, np.exp(-(centres**2) / 2) / np.sqrt(2 * np.pi), "k", lw=1, label="equilibrium")
    figure.legend(*axes.get_legend_handles_labels(), loc="outside right upper", fontsize=8)
    figure.supxlabel(f"{'momentum' if splitting == 'baoab' else 'displacement'}, in thermal widths")
    figure.supylabel("probability density")
    study.save(name, figure, "quantity propagator mode coordinate value", rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="coarse grids and a tenth of the trajectories")
    parser.add_argument("--out", type=Path, default=Path("paper-figures"), metavar="DIR", help="default: %(default)s")
    study = Study(**vars(parser.parse_args()))
    try:
        study.out.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise SystemExit(f"Cannot write to {study.out}: {error.strerror}. Choose another --out.") from None
    for draw in figure_1, figure_2, figure_3, figure_4, figure_5:
        draw(study)
    histograms(study, "figure-6", "obabo", 0.26)
    histograms(study, "figure-7", "obabo", 0.3)
    histograms(study, "figure-7-baoab", "baoab", 0.3)
    histograms(study, "figure-7-stock-cayley", "obabo", 1 / 3)
    print(f"The figures and their numbers are in {study.out}.")


if __name__ == "__main__":
    try:
        main()
    except KeyboardInterrupt:
        raise SystemExit("Interrupted. Run the same command again to go on.") from None
