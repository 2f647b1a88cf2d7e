"""The free step of one ring-polymer mode.

A free mode of frequency ω obeys d(p, q)/dt = A (p, q), with A = [[0, -ω²], [1, 0]] in mass-scaled coordinates. i-PI
moves it by exp(ΔtA), which turns it by the angle ωΔt and resonates where that is a multiple of π. The Cayley map

    cay(ΔtA) = (1 - ΔtA/2)⁻¹ (1 + ΔtA/2)

turns it by 2 arctan(ωΔt/2), which is always less than π.

Sources: Korol, Bou-Rabee and Miller, J. Chem. Phys. 151, 124103 (2019) for the map, and Korol, Rosa-Raíces, Bou-Rabee
and Miller, J. Chem. Phys. 152, 104102 (2020) for its square root as the half step.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

STRONG_CAYLEY = "strong_cayley"
CAPPED_CAYLEY = "capped_cayley"
# Our propagators, each with its weight c in `time_scale`. With c = 2, no mode turns by more than 0.68 radians.
CAP = {STRONG_CAYLEY: 0.0, CAPPED_CAYLEY: 2.0}


class Modes(NamedTuple):
    """All that a step needs to know of a propagator.

    Each array has a row for each mode, and either one column or one for each coordinate.
    """

    omega: np.ndarray  # the spring frequency
    factor: np.ndarray  # the dynamical mass over the physical one
    scale: np.ndarray  # the factor s on the time step, from `time_scale`

    @property
    def uniform(self) -> bool:
        """Whether all coordinates move alike."""
        return self.scale.shape[1] == 1


def time_scale(propagator: str, turn: ArrayLike, mass_ratio: ArrayLike = 1.0) -> np.ndarray:
    """Return the factor on a mode's time step, s = 1 / √(μ + c (ωΔt)²).

    `turn` is ωΔt, and `mass_ratio` is μ, the atom's sampling mass over its physical one. A time step of sΔt moves the
    mode as a mass 1/s² times as large would, and masses do not change static averages.
    """
    return 1 / np.sqrt(np.asarray(mass_ratio) + CAP.get(propagator, 0.0) * np.square(turn))


def cayley_root(omega: ArrayLike, factor: ArrayLike, half_step: ArrayLike) -> np.ndarray:
    """Return the square root of cay(2hA), as matrices (..., 2, 2) that act on mass-scaled (p, q).

    It is [[1, -ω²h], [h/f, 1]] / √(1 + ω²h²/f). `omega` is the spring frequency ω, `factor` is the dynamical mass over
    the physical one, f, and `half_step` is h.
    """
    omega, factor, h = np.broadcast_arrays(*(np.asarray(value, float) for value in (omega, factor, half_step)))
    one = np.ones_like(omega)
    shear = np.array([[one, -(omega**2) * h], [h / factor, one]])
    determinant = 1 + (omega * h) ** 2 / factor
    return np.moveaxis(shear / np.sqrt(determinant), (0, 1), (-2, -1))


def cayley_shears(
    omega: np.ndarray, factor: np.ndarray, half_step: np.ndarray, whole: bool
) -> tuple[np.ndarray, np.ndarray]:
    """Return `cayley_root`, or its square if `whole`, as the factors a and b of q += a p, p += b q, q += a p.

    In that form the map works in place, and its determinant is 1 whatever the round-off in a and b.
    """
    determinant = 1 + (omega * half_step) ** 2 / factor
    if whole:
        drift = half_step / factor
        kick = -2 * omega**2 * half_step / determinant
    else:
        drift = half_step / factor / (1 + np.sqrt(determinant))
        kick = -(omega**2) * half_step / np.sqrt(determinant)
    return drift, kick


def rotation(propagator: str, turn: ArrayLike) -> np.ndarray:
    """Return the angle by which a propagator turns a mode in one time step. `turn` is the exact angle, ωΔt."""
    turn = np.asarray(turn, float)
    if propagator in CAP:
        return 2 * np.arctan(time_scale(propagator, turn) * turn / 2)
    # i-PI's `cayley` takes the Cayley map of each half step, so its angle does reach π.
    return {"exact": turn, "cayley": 4 * np.arctan(turn / 4)}[propagator]


def verlet_frequency(omega: float, dt: float) -> float:
    """Return the frequency at which a vibration appears in any Verlet scheme, (2/Δt) arcsin(ωΔt/2)."""
    return float(2 / dt * np.arcsin(omega * dt / 2))
