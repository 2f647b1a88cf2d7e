"""Draw the plot of `i-pi-cayley check`: the errors of the kinetic energy against the time step."""

from __future__ import annotations

import sys
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from .._units import FEMTOSECOND, WAVENUMBER
from ..checking._assess import Assessment
from ._figures import save

_MOST_ROWS = 4


def draw(assessments: list[Assessment], path: Path) -> None:
    """Save a plot with one row for each system, at its highest temperature. Systems with hazards come first."""
    shown = [each for each in assessments if not each.not_applicable]
    if not shown:
        print("ipi-cayley: no plot, since the model does not apply.", file=sys.stderr)
        return
    shown = sorted(shown, key=lambda each: not each.hazards)[:_MOST_ROWS]
    figure = Figure(figsize=(10, 3.8 * len(shown)), layout="constrained")
    for row, assessment in zip(figure.subplots(len(shown), 2, squeeze=False), shown, strict=True):
        _draw_system(row, assessment)
    save(figure, path)


def _draw_system(row: Any, assessment: Assessment) -> None:
    assert assessment.prediction and assessment.recommendation
    settings = assessment.settings
    wavenumber = assessment.vibration.physical
    ring = max(assessment.prediction.closed, key=lambda ring: ring.omega.max())
    well = wavenumber * WAVENUMBER
    longest = 1.25 * max(ring.dt, assessment.recommendation.step_fs * FEMTOSECOND)
    steps = np.linspace(longest / 600, longest, 600)
    curves = {f"this input: {settings.scheme}, {settings.propagator}": ring, "BCOCB": ring.as_bcocb()}
    with np.errstate(all="ignore"):
        errors = {label: [replace(base, dt=dt).predict(well) for dt in steps] for label, base in curves.items()}
    for axes, name, title in zip(row, ("virial", "primitive"), ("centroid-virial", "primitive"), strict=True):
        for (label, predictions), style in zip(errors.items(), ("C3", "C0--"), strict=True):
            axes.plot(steps / FEMTOSECOND, [100 * getattr(each, name) for each in predictions], style, label=label)
        resonances = ring.resonant_steps(longest) / FEMTOSECOND
        if len(resonances):
            axes.vlines(
                resonances,
                0,
                1,
                "0.75",
                lw=0.6,
                transform=axes.get_xaxis_transform(),
                label="resonances",
                zorder=0,
            )
        axes.axvline(settings.dt / FEMTOSECOND, color="black", ls=":", label="your step")
        axes.set_yscale("symlog", linthresh=1)
        axes.yaxis.set_major_formatter("{x:g}")
        axes.set(xlim=(0, longest / FEMTOSECOND), ylim=(-1000, 1000), xlabel="time step, fs", ylabel="error, %")
        axes.set_title(f"{settings.prefix} {title} kinetic energy, {wavenumber:g} cm$^{{-1}}$".strip())
    row[0].legend(loc="lower left", fontsize=9)
