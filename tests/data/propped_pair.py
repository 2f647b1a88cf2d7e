"""An i-PI potential for the tests: slack bonds that only zero-point energy keeps long.

The atoms come in threes: O, H, and a far-off He. The O-H bond may take any length from 1.2 to 3.6 bohr, and a constant
force `pull` shortens it. The He atom vibrates about a lattice site, and does so faster the shorter the bond is. With
all beads its zero-point energy resists the pull. No reference knows the sites, so a contraction misses much of it.
"""

import numpy as np

__DRIVER_NAME__ = "propped_pair"
__DRIVER_CLASS__ = "ProppedPair"
SPACING, MIDDLE, HALF_WIDTH, WALL, MASS = 12.5 / 0.52917721, 2.4, 1.2, 0.002, 7296.0
# The frequency of He in the middle of that range, and the most by which it rises or falls, in atomic units.
FREQUENCY, RISE = 0.010, 0.007


class ProppedPair:
    def __init__(self, pull, **_):
        self.pull = float(pull)

    def __call__(self, cell, positions):
        if isinstance(cell, list):
            return [self(*structure) for structure in zip(cell, positions, strict=True)]
        bonds = positions[1::3] - positions[0::3]
        moved = positions[2::3] - SPACING * np.round(positions[2::3] / SPACING)
        length, squares = np.linalg.norm(bonds, axis=1, keepdims=True), (moved**2).sum(axis=1, keepdims=True)
        x = (length - MIDDLE) / HALF_WIDTH
        frequency, rise = FREQUENCY - RISE * np.tanh(x), RISE / np.cosh(x) ** 2
        energy = WALL * x**6 + self.pull * length + MASS * frequency**2 * squares / 2
        tension = (self.pull + (6 * WALL * x**5 - MASS * frequency * rise * squares) / HALF_WIDTH) * bonds / length
        forces = np.stack([tension, -tension, -MASS * frequency**2 * moved], axis=1)
        return energy.sum(), forces.reshape(-1, 3), np.zeros((3, 3)), ""
