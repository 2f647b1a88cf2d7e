"""An i-PI potential for the tests: a spring of length zero between atoms 0 and 1, 2 and 3, and so on."""

import numpy as np

__DRIVER_NAME__ = "spring_pair"
__DRIVER_CLASS__ = "SpringPair"


class SpringPair:
    def __init__(self, stiffness, **_):
        self.stiffness = float(stiffness)

    def __call__(self, cell, positions):
        bonds = positions[1::2] - positions[0::2]
        pull = -self.stiffness * bonds
        return -np.vdot(bonds, pull) / 2, np.stack([-pull, pull], axis=1).reshape(-1, 3), bonds.T @ pull, ""
