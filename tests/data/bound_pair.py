"""An i-PI potential for the tests: stiff anharmonic bonds between atoms 0 and 1, 2 and 3, and so on.

It can count its calls in a file, pull on the bonds, add a force that is not a gradient, and raise as Ctrl-C would.
"""

import os

import numpy as np

__DRIVER_NAME__ = "bound_pair"
__DRIVER_CLASS__ = "BoundPair"


class BoundPair:
    def __init__(self, depth=0.18, log="", curl=0.0, pull=0.0, **_):
        self.pull = float(pull)
        self.depth, self.log, self.curl = float(depth), log, float(curl)

    def __call__(self, cell, positions):
        if isinstance(cell, list):
            return [self(*structure) for structure in zip(cell, positions, strict=True)]
        if self.log:
            with open(self.log, "ab") as stream:
                stream.write(b".")
                if stream.tell() == int(os.environ.get("INTERRUPT_AT", -1)):
                    raise KeyboardInterrupt
        bonds = positions[1::2] - positions[0::2]
        length = np.linalg.norm(bonds, axis=1, keepdims=True)
        x = 1.2 * (length - 1.8)
        pull = -1.2 * self.depth * x * (2 - 3 * x + 7 / 3 * x**2) * bonds / length
        pull += self.pull * bonds / length + self.curl * np.cross([0, 0, 1], bonds)
        forces = np.stack([-pull, pull], axis=1).reshape(-1, 3)
        return (self.depth * x**2 * (1 - x + 7 / 12 * x**2) - self.pull * length).sum(), forces, bonds.T @ pull, ""
