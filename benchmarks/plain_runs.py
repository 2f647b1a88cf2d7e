"""Long runs under the input's own thermostat, which see the slow part of a contraction's error that twins miss."""

from __future__ import annotations

import contextlib
import io
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from ipi.utils.depend import dstrip
from twin_runs import LEFT_OUT, estimators, inner_steps, load, with_all_beads

from ipi_cayley._units import ANGSTROM, FEMTOSECOND

# A run is read once in this many steps. Diffusion comes from the squared displacements at these two lags, in ps.
STRIDE, LAGS = 10, (1.0, 4.0)


def plain_run(path: Path, steps: int, seed: int, is_contracted: bool) -> dict[str, float]:
    """Run so many inner steps, and return the mean of each estimator, and under a barostat the diffusion of water."""
    text = path.read_text() if is_contracted else with_all_beads(path.read_text())
    rows, oxygens = [], []
    with contextlib.redirect_stdout(io.StringIO()):
        simulation = load(text, seed)
    (system,) = simulation.syslist
    for step in range(0, steps, inner_steps(text)):
        system.motion.step(step)
        if step >= max(steps // 10, LEFT_OUT) and step % STRIDE == 0:
            rows.append(estimators(simulation))
            oxygens.append(dstrip(system.beads.qc).reshape(-1, 3)[::3] @ dstrip(system.cell.ih).T)
    means = {name: np.mean([row[name] for row in rows]) for name in rows[0]}
    if "density" in means:
        edge = (means["density"] / rows[-1]["density"]) ** (-1 / 3) * system.cell.h[0, 0] / ANGSTROM
        means["diffusion"] = diffusion(edge * np.array(oxygens), STRIDE * system.motion.dt / FEMTOSECOND / 1000)
    return means


def diffusion(positions: np.ndarray, frame_ps: float) -> float:
    """Return the diffusion coefficient in Å² per nominal ps, from positions (frames, atoms, 3) in Å."""
    short = min(round(LAGS[0] / frame_ps), len(positions) // 8)
    long = min(round(LAGS[1] / frame_ps), len(positions) // 2)
    squares = [((positions[lag:] - positions[:-lag]) ** 2).mean() for lag in (short, long)]
    return (squares[1] - squares[0]) / (2 * (long - short) * frame_ps)


def plain_error(contracted: Sequence[dict], exact: Sequence[dict], name: str) -> np.ndarray:
    """Return the difference of the means of two equally large sets of independent runs, and its standard error."""
    values = np.array([[float(run[name]) for run in runs] for runs in (contracted, exact)])
    return np.array([np.subtract(*values.mean(axis=1)), np.sqrt(values.var(axis=1, ddof=1).sum() / len(exact))])
