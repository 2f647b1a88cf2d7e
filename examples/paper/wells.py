"""The paper's one-dimensional wells, as a custom i-PI potential. Every coordinate has a well of its own."""

from __future__ import annotations

from typing import Any

import numpy as np

__DRIVER_NAME__ = "well"
__DRIVER_CLASS__ = "Well"

# The coefficients of q², q³ and q⁴.
WELLS = {"harmonic": (0.5, 0.0, 0.0), "anharmonic": (0.5, 0.1, 0.01), "quartic": (0.0, 0.0, 0.25)}
# No thermal trajectory comes near this. Beyond it the force is zero, so that a trajectory that has diverged
# coasts instead of overflowing, and its neighbours in the same run go on.
_RIM = 100.0


class Well:
    def __init__(self, shape: str, verbosity: bool = False) -> None:
        self._coefficients = WELLS[shape]

    def energy(self, q: np.ndarray) -> np.ndarray:
        a, b, c = self._coefficients
        return q * q * (a + q * (b + c * q))

    def __call__(self, cell: Any, positions: Any) -> Any:
        if not isinstance(cell, list):
            return self([cell], [positions])[0]
        a, b, c = self._coefficients
        q = np.array(positions)
        q[np.abs(q) > _RIM] = 0.0
        energies, forces = self.energy(q).sum(axis=(1, 2)), q * (-2 * a - q * (3 * b + 4 * c * q))
        return [(energy, force, np.zeros((3, 3)), "") for energy, force in zip(energies, forces, strict=True)]
