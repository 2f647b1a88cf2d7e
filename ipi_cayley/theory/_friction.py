"""The friction at which a discretised mode is critically damped.

Source: Korol, Rosa-Raíces, Bou-Rabee and Miller, J. Chem. Phys. 152, 104102 (2020), who also give the margin of 0.9.
"""

from __future__ import annotations

import numpy as np

from ._maps import STRONG_CAYLEY, rotation

# The share of the critical friction that a mode may have.
_MARGIN = 0.9


def critical_friction(omega: np.ndarray, well: np.ndarray | float, dt: np.ndarray | float) -> np.ndarray:
    """Return γ_max = (2/Δt) arccosh(1/|a|), where a is half the trace of the Cayley step without friction.

    `omega` and `well` are the frequencies of the free mode and of the well, with the mode's own mass.
    """
    theta = rotation(STRONG_CAYLEY, omega * dt)
    half_trace = np.cos(theta) - well**2 * dt * np.sin(theta) / (2 * omega)
    with np.errstate(divide="ignore"):
        return 2 / dt * np.arccosh(1 / np.abs(half_trace))


def friction_cap(omega: np.ndarray, well: np.ndarray | float, dt: np.ndarray | float) -> np.ndarray:
    """Return a friction that leaves a mode underdamped, both when it is free and in the well."""
    return _MARGIN * np.minimum(critical_friction(omega, 0.0, dt), critical_friction(omega, well, dt))


def slowing_by_masses(physical: np.ndarray, moving: np.ndarray) -> float:
    """Return the factor by which sampling masses lower the frequency of the fastest vibration, as an estimate.

    That vibration is taken for a bond of the lightest atom, to whichever partner leaves it fastest. Its squared
    frequency goes as the sum of the two inverse masses.
    """
    lightest = np.argmin(physical)
    squared_factors = (1 / moving[lightest] + 1 / moving) / (1 / physical[lightest] + 1 / physical)
    return float(np.sqrt(np.max(squared_factors)))
