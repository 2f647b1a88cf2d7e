"""A fixed Gaussian well in the proton's transfer, which flattens its barrier. It is an i-PI potential in atomic units.

The transfer is the distance of atom 2, the proton, from atom 0, less its distance from atom 1.
"""

import numpy as np
from ase.units import Bohr, Hartree

__DRIVER_NAME__ = "flat"
__DRIVER_CLASS__ = "Flat"

DEPTH = 0.14 / Hartree
WIDTH = 0.24 / Bohr


class Flat:
    def __init__(self, **_):
        pass

    def __call__(self, cell, positions):
        if isinstance(cell, list):
            return [self(*structure) for structure in zip(cell, positions, strict=True)]
        positions = np.reshape(positions, (-1, 3))
        bonds = positions[2] - positions[:2]
        lengths = np.linalg.norm(bonds, axis=1)
        transfer = lengths[0] - lengths[1]
        energy = -DEPTH * np.exp(-(transfer**2) / (2 * WIDTH**2))
        slope = -energy * transfer / WIDTH**2
        forces = np.zeros_like(positions)
        forces[0] = slope * bonds[0] / lengths[0]
        forces[1] = -slope * bonds[1] / lengths[1]
        forces[2] = -forces[0] - forces[1]
        return energy, forces, np.zeros((3, 3)), ""
