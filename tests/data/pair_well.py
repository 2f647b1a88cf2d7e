"""An i-PI potential that a rotation leaves alone: anharmonic springs from each atom to the next."""

import numpy as np

__DRIVER_NAME__ = "pair_well"
__DRIVER_CLASS__ = "PairWell"


class PairWell:
    def __init__(self, **_):
        self.calls = 0

    def __call__(self, cell, positions):
        self.calls += 1
        bonds = positions - np.roll(positions, 1, axis=0)
        squares = (bonds**2).sum(axis=1, keepdims=True)
        pull = -(1 + 0.2 * squares) * bonds
        return (squares / 2 + 0.05 * squares**2).sum(), pull - np.roll(pull, -1, axis=0), bonds.T @ pull, ""
