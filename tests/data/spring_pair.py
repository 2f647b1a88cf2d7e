"""An i-PI potential for the tests: a spring of length zero between atoms 0 and 1, 2 and 3, and so on."""

import numpy as np

__DRIVER_NAME__ = "spring_pair"
__DRIVER_CLASS__ = "SpringPair"


class SpringPair:
    def __init__(self, stiffness, noise=0.0, **_):
        self.stiffness, self.noise, self.random = float(stiffness), float(noise), np.random.default_rng(0)

    def __call__(self, cell, positions):
        bonds = positions[1::2] - positions[0::2]
        pull = -self.stiffness * bonds
        forces = np.stack([-pull, pull], axis=1).reshape(-1, 3)
        if self.noise:
            forces += self.random.normal(scale=self.noise, size=forces.shape)
        return -np.vdot(bonds, pull) / 2, forces, bonds.T @ pull, ""
