"""Correlation times with and without <pile_max_frequency>, in both splittings: in water, and with many beads."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from ipi.utils.depend import dstrip
from scipy.signal import correlate

from benchmarks.common import model_wells
from benchmarks.common.scan import scan
from benchmarks.common.tables import parse_options, show, table
from benchmarks.common.water_runs import SCHEMES, Run, mean, run_all
from benchmarks.step.ensembles import FEMTOSECONDS, WELL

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


def in_a_well(run: Run) -> dict:
    """The spring and kinetic energies of one atom in a well as stiff as an OH stretch."""
    propagator, splitting = SCHEMES[run.scheme]
    cap = f"<pile_max_frequency>{WELL}</pile_max_frequency>" if run.friction_cap else ""
    motion = (
        f"<fixcom>false</fixcom><dynamics mode='nvt' splitting='{splitting}'>"
        f"<timestep>{run.fs / FEMTOSECONDS}</timestep><thermostat mode='pile_l'><tau>0.3</tau>"
        f"<pile_lambda>0.5</pile_lambda>{cap}</thermostat></dynamics>"
    )
    (system,) = model_wells.load(1, run.nbeads, (WELL**2, WELL**2), f"propagator='{propagator}'", motion).syslist
    values = []
    for step in range(run.steps):
        system.motion.step(step)
        values.append((dstrip(system.nm.omegak2) @ (dstrip(system.nm.qnm) ** 2).sum(axis=1), system.nm.kin))
    return dict(zip(("primitive", "temperature"), np.array(values[run.steps // 10 :]).T, strict=True))


def main() -> None:
    options = parse_options(__doc__)
    runs = [replace(run, friction_cap=cap) for run in UNCAPPED for cap in (False, True)]
    results = run_all(runs, options)
    names = ("virial", "primitive")
    table(
        ["Scheme", "Δt, fs", "Cap", "Virial, steps", "Primitive, steps", "Virial, meV", "Primitive, meV"],
        (
            [run.scheme, run.fs, "yes" if run.friction_cap else "no"]
            + [show(*correlation_time(results[run][name])) for name in names]
            + [show(*mean(results, [run], name)) for name in names]
            for run in runs
        ),
    )
    steps = 100 if options.quick else 6000
    runs = [Run(scheme, 256, 1.4, steps, friction_cap=cap) for scheme in ("BCOCB", "OBCBO") for cap in (False, True)]
    table(
        ["Scheme", "Cap", "Primitive, steps", "`temperature`, steps"],
        (
            [
                run.scheme,
                "yes" if run.friction_cap else "no",
                *(show(*correlation_time(each)) for each in series.values()),
            ]
            for run, series in scan(in_a_well, runs, options.out / "friction", "well").items()
        ),
    )
