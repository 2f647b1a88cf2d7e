"""Para-hydrogen as an i-PI potential: one site for each molecule, in an orthorhombic cell, in atomic units.

The pair potential is that of Silvera and Goldman, J. Chem. Phys. 69, 4209 (1978).
Its force is shifted to end at a cutoff.
"""

from __future__ import annotations

import numpy as np
from scipy.interpolate import CubicSpline

__DRIVER_NAME__ = "para_hydrogen"
__DRIVER_CLASS__ = "ParaHydrogen"

CUTOFF = 12.0


def _silvera_goldman(r: np.ndarray) -> np.ndarray:
    dispersion = 12.14 / r**6 + 215.2 / r**8 - 143.1 / r**9 + 4813.9 / r**10
    damping = np.where(r < 8.321, np.exp(-((8.321 / r - 1) ** 2)), 1.0)
    return np.exp(1.713 - 1.5671 * r - 0.00993 * r**2) - damping * dispersion


class ParaHydrogen:
    def __init__(self, **_: object) -> None:
        r = np.linspace(0.5, CUTOFF, 2000)
        bare = CubicSpline(r, _silvera_goldman(r))
        self._pair = CubicSpline(r, bare(r) - bare(CUTOFF) - bare(CUTOFF, 1) * (r - CUTOFF))

    def __call__(self, cell: np.ndarray, positions: np.ndarray) -> tuple:
        edges, apart = cell.diagonal(), positions[:, None] - positions
        apart -= edges * np.rint(apart / edges)
        first, second = np.nonzero(np.triu(np.einsum("ijx,ijx->ij", apart, apart) < CUTOFF**2, 1))
        apart = apart[first, second]
        r = np.linalg.norm(apart, axis=1)
        pushes, forces = -apart * (self._pair(r, 1) / r)[:, None], np.zeros_like(positions)
        np.add.at(forces, first, pushes)
        np.subtract.at(forces, second, pushes)
        return self._pair(r).sum(), forces, apart.T @ pushes, ""
