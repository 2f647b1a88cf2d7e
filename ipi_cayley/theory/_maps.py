"""The free step of one ring-polymer mode."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

STRONG_CAYLEY, CAPPED_CAYLEY = "strong_cayley", "capped_cayley"
# Our propagators, as the weight of (ωΔt)² in the mass that each gives a mode.
CAP = {STRONG_CAYLEY: 0.0, CAPPED_CAYLEY: 2.0}


def time_scale(propagator: str, x: ArrayLike, mass_ratio: ArrayLike = 1.0) -> np.ndarray:
    """Return the factor s on a mode's time step, for x = ωΔt and its atom's sampling mass over the physical one."""
    return 1 / np.sqrt(np.asarray(mass_ratio) + CAP.get(propagator, 0.0) * np.square(x))


def cayley_root(omega: ArrayLike, factor: ArrayLike, h: ArrayLike) -> np.ndarray:
    """Return the square root of cay(2hA), as matrices (..., 2, 2) that act on mass-scaled (p, q).

    `omega` is the spring frequency, and `factor` the dynamical mass over the physical one.
    """
    omega, factor, h = np.broadcast_arrays(*(np.asarray(each, float) for each in (omega, factor, h)))
    one = np.ones_like(omega)
    shear = np.array([[one, -(omega**2) * h], [h / factor, one]])
    return np.moveaxis(shear / np.sqrt(1 + (omega * h) ** 2 / factor), (0, 1), (-2, -1))


def cayley_shears(omega: np.ndarray, factor: np.ndarray, h: np.ndarray, whole: bool) -> tuple[np.ndarray, np.ndarray]:
    """Return `cayley_root`, or its square if `whole`, as the factors of a drift, a kick and the same drift again."""
    norm = 1 + (omega * h) ** 2 / factor
    if whole:
        return h / factor, -2 * omega**2 * h / norm
    return h / factor / (1 + np.sqrt(norm)), -(omega**2) * h / np.sqrt(norm)


def rotation(propagator: str, x: ArrayLike) -> np.ndarray:
    """Return the angle by which a propagator turns a mode in one time step, for x = ωΔt."""
    x = np.asarray(x, float)
    if propagator in CAP:
        return 2 * np.arctan(time_scale(propagator, x) * x / 2)
    return {"exact": x, "cayley": 4 * np.arctan(x / 4)}[propagator]


def verlet_frequency(omega: float, dt: float) -> float:
    """Return the frequency at which a vibration of frequency `omega` appears in any Verlet scheme."""
    return float(2 / dt * np.arcsin(omega * dt / 2))
