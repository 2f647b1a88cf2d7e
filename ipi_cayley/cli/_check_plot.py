"""The plot of `i-pi-cayley check`."""

from __future__ import annotations

import sys
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from .._errors import CayleyError
from ..advice._scheme import Scheme
from ..advice._table import FEMTOSECOND, WAVENUMBER

_MOST_ROWS = 4


def draw(schemes: list[Scheme], entries: list[dict[str, Any]], path: Path) -> None:
    """One row a system, at its highest temperature. Of many systems, those with hazards come first."""
    shown = [pair for pair in zip(schemes, entries, strict=True) if not pair[1]["not_applicable"]]
    if not shown:
        print("ipi-cayley: no plot, since the model does not apply.", file=sys.stderr)
        return
    shown = sorted(shown, key=lambda pair: not pair[1]["hazards"])[:_MOST_ROWS]
    figure = Figure(figsize=(10, 3.8 * len(shown)), layout="constrained")
    for row, (scheme, entry) in zip(figure.subplots(len(shown), 2, squeeze=False), shown, strict=True):
        _draw_system(row, scheme, entry)
    try:
        figure.savefig(path, dpi=100, format=path.suffix[1:].lower() or "png")
    except (OSError, ValueError, RuntimeError) as error:
        raise CayleyError(f"cannot write {path}: {error}. Give --plot a name such as check.png.") from None


def _draw_system(row: Any, scheme: Scheme, entry: dict[str, Any]) -> None:
    ring = max((ring for span in scheme.closed for ring in span), key=lambda ring: ring.omega.max())
    well = entry["frequency_cm"] * WAVENUMBER
    longest = 1.25 * max(ring.dt, entry["recommended_timestep_fs"] * FEMTOSECOND)
    steps = np.linspace(longest / 600, longest, 600)
    curves = {f"this input: {scheme.name}, {scheme.propagator}": ring, "BCOCB": ring.as_bcocb()}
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
        axes.axvline(entry["timestep_fs"], color="black", ls=":", label="your step")
        axes.set_yscale("symlog", linthresh=1)
        axes.yaxis.set_major_formatter("{x:g}")
        axes.set(xlim=(0, longest / FEMTOSECOND), ylim=(-1000, 1000), xlabel="time step, fs", ylabel="error, %")
        axes.set_title(f"{scheme.prefix} {title} kinetic energy, {entry['frequency_cm']:g} cm$^{{-1}}$".strip())
    row[0].legend(loc="lower left", fontsize=9)
