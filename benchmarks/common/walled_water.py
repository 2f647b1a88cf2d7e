"""q-TIP4P/F water with a wall between hydrogen and foreign oxygen atoms, as an i-PI potential in atomic units.

The model's hydrogen atoms repel nothing but each other. So at 3000 K one of them soon falls into the negative charge of
a neighbour, whatever the time step. The wall prevents that, and makes the collisions harder. The cell is orthorhombic.
"""

from __future__ import annotations

import numpy as np

from ipi_cayley.forces._qtip4pf_pes import WaterPES

__DRIVER_NAME__ = "walled_water"
__DRIVER_CLASS__ = "WalledWater"

# The wall is HEIGHT × (RADIUS / r)¹², which is 0.3 eV at 1.2 Å.
HEIGHT, RADIUS = 0.011, 2.27


class WalledWater:
    def __init__(self, **_: object) -> None:
        self._water = WaterPES()

    def __call__(self, cell: np.ndarray, positions: np.ndarray) -> tuple:
        energy, forces, virial, extras = self._water(cell, positions)
        edges, molecules = cell.diagonal(), positions.reshape(-1, 3, 3)
        apart = molecules[:, 1:, None] - molecules[:, 0]  # by molecule, its hydrogen atom, and oxygen atom
        apart -= edges * np.rint(apart / edges)
        squares = np.einsum("ihjx,ihjx->ihj", apart, apart)
        wall = HEIGHT * (RADIUS**2 / squares) ** 6 * (1 - np.eye(len(molecules)))[:, None]
        pushes = apart * (12 * wall / squares)[..., None]
        added = np.concatenate([-pushes.sum(axis=(0, 1))[:, None], pushes.sum(axis=2)], axis=1).reshape(-1, 3)
        return energy + wall.sum(), forces + added, virial + apart.reshape(-1, 3).T @ pushes.reshape(-1, 3), extras
