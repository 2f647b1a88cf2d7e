"""The free step of one ring-polymer mode."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

STRONG_CAYLEY = "strong_cayley"


def cayley_root(omega: ArrayLike, factor: ArrayLike, h: float) -> np.ndarray:
    """The square root of cay(2hA), as matrices (..., 2, 2) that act on mass-scaled (p, q).

    `omega` is the spring frequency and `factor` the dynamical mass over the physical one.
    """
    omega, factor = np.broadcast_arrays(np.asarray(omega, float), np.asarray(factor, float))
    one = np.ones_like(omega)
    shear = np.array([[one, -(omega**2) * h], [h / factor, one]])
    return np.moveaxis(shear / np.sqrt(1 + (omega * h) ** 2 / factor), (0, 1), (-2, -1))


def rotation(propagator: str, x: ArrayLike) -> np.ndarray:
    """The angle by which a propagator turns a mode in one time step, for x = ωΔt."""
    x = np.asarray(x, float)
    return {"exact": x, "cayley": 4 * np.arctan(x / 4), STRONG_CAYLEY: 2 * np.arctan(x / 2)}[propagator]


def verlet_frequency(omega: float, dt: float, inverse: bool = False) -> float:
    """The frequency at which a vibration appears in any Verlet scheme; or, inversely, the true one."""
    return float(2 / dt * (np.sin if inverse else np.arcsin)(omega * dt / 2))
