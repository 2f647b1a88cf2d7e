"""Long runs under the input's own thermostat, which see the slow part of a contraction's error that twins miss."""

from __future__ import annotations

import contextlib
import io
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from ipi.utils.depend import dstrip
from twin_runs import LEFT_OUT, estimators, inner_steps, load, with_all_beads

from ipi_cayley._units import ANGSTROM, FEMTOSECOND, MILLIELECTRONVOLT

# A run is read once in this many steps. Diffusion comes from the squared displacements at these two lags, in ps.
STRIDE, LAGS = 10, (1.0, 4.0)


def plain_run(path: Path, steps: int, seed: int, is_contracted: bool) -> dict[str, np.ndarray]:
    """Run so many inner steps, and return the mean of each estimator, and under a barostat the diffusion of water.

    A contracted run is also read with the costly forces on all beads. Those readings, and the logarithm of the weight
    that each frame would have with all beads, are returned for `reweighted_error`. That is not done with an outer
    step, whose frames all lie at one extreme of a bond's swing between two pulses of the costly force.
    """
    text, rows, exact_rows, oxygens = path.read_text(), [], [], []
    with contextlib.redirect_stdout(io.StringIO()):
        exact = load(with_all_beads(text), seed)
        simulation = load(text, seed) if is_contracted else exact
    is_reweighted = is_contracted and inner_steps(text) == 1
    (system,), (reader,) = simulation.syslist, exact.syslist
    for step in range(0, steps, inner_steps(text)):
        system.motion.step(step)
        if step >= max(steps // 10, LEFT_OUT) and step % STRIDE == 0:
            rows.append(estimators(simulation))
            oxygens.append(dstrip(system.beads.qc).reshape(-1, 3)[::3] @ dstrip(system.cell.ih).T)
            if is_reweighted:
                reader.beads.q, reader.cell.h = dstrip(system.beads.q), dstrip(system.cell.h)
                exact_rows.append(estimators(exact))
    series = {name: np.array([row[name] for row in rows]) for name in rows[0]}
    found = {name: values.mean() for name, values in series.items()}
    if "density" in found:
        edge = (found["density"] / rows[-1]["density"]) ** (-1 / 3) * system.cell.h[0, 0] / ANGSTROM
        found["diffusion"] = diffusion(edge * np.array(oxygens), STRIDE * system.motion.dt / FEMTOSECOND / 1000)
    if is_reweighted:
        found |= {f"exact {name}": np.array([row[name] for row in exact_rows]) for name in series}
        excess = (found["exact potential"] - series["potential"]) * system.beads.natoms * MILLIELECTRONVOLT
        found["log weights"] = -excess / system.ensemble.temp
    return found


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


def reweighted_error(contracted: Sequence[dict], name: str) -> np.ndarray:
    """Return the mean of contracted runs less the mean that their frames give once they are weighted as with all beads.

    Both means come from the same frames, so the slow noise of a liquid largely cancels. The standard error, which is
    returned too, comes from leaving out one run at a time.
    """

    def error_of(runs: Sequence[dict]) -> float:
        logs, exact = (np.concatenate([run[key] for run in runs]) for key in ("log weights", f"exact {name}"))
        return np.mean([run[name] for run in runs]) - np.average(exact, weights=np.exp(logs - logs.max()))

    without_one = [error_of([*contracted[:index], *contracted[index + 1 :]]) for index in range(len(contracted))]
    return np.array([error_of(contracted), np.std(without_one) * np.sqrt(len(contracted) - 1)])
