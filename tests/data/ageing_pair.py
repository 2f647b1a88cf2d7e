"""An i-PI potential for the tests: bonds that stiffen once the molecules have diffused away from their lattice sites.

Their depth grows by the share `growth` as the mean squared distance of the O atoms from the sites passes `onset`, in
bohr². That stands for any slow change of a structure, which the few steps of twins do not reach.
"""

import numpy as np

__DRIVER_NAME__ = "ageing_pair"
__DRIVER_CLASS__ = "AgeingPair"
SPACING, DEPTH = 25 / 0.52917721, 0.18


class AgeingPair:
    def __init__(self, growth, onset, **_):
        self.growth, self.onset = float(growth), float(onset)

    def __call__(self, cell, positions):
        if isinstance(cell, list):
            return [self(*structure) for structure in zip(cell, positions, strict=True)]
        bonds = positions[1::2] - positions[0::2]
        moved = positions[0::2] - SPACING * np.array(np.unravel_index(np.arange(len(bonds)), (4, 4, 4))).T
        switch = np.tanh(8 * ((moved**2).sum(axis=1).mean() / self.onset - 1))
        depth = DEPTH * (1 + self.growth * (1 + switch) / 2)
        length = np.linalg.norm(bonds, axis=1, keepdims=True)
        x = 1.2 * (length - 1.8)
        shape = (x**2 * (1 - x + 7 / 12 * x**2)).sum()
        pull = -1.2 * depth * x * (2 - 3 * x + 7 / 3 * x**2) * bonds / length
        drag = -shape * DEPTH * self.growth * (1 - switch**2) * 8 * moved / (self.onset * len(bonds))
        return depth * shape, np.stack([drag - pull, pull], axis=1).reshape(-1, 3), np.zeros((3, 3)), ""
