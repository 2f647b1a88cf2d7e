"""An i-PI potential for the tests: a soft spring between atoms 0 and 2."""

import numpy as np

__DRIVER_NAME__ = "restraint"
__DRIVER_CLASS__ = "Restraint"


class Restraint:
    def __init__(self, **_):
        pass

    def __call__(self, cell, positions):
        apart = positions[2] - positions[0]
        length = np.linalg.norm(apart)
        forces = np.zeros_like(positions)
        forces[2] = -0.01 * (length - 47.0) * apart / length
        forces[0] = -forces[2]
        return 0.005 * (length - 47.0) ** 2, forces, np.outer(apart, forces[2]), ""
