"""An i-PI potential for the tests: stiff anharmonic bonds between atoms 0 and 1, 2 and 3, and so on.

It can count its calls in a file, pull on the bonds, add a force that is no gradient, wait, and raise as Ctrl-C would.
`first` scales the depth of the first bond, and `energy` the energy alone. The force that is no gradient acts only
on bonds that have turned `curl_from` bohr off the x axis. With `single`, the energy has that offset and single
precision.
"""

import os
import time

import numpy as np

__DRIVER_NAME__ = "bound_pair"
__DRIVER_CLASS__ = "BoundPair"


class BoundPair:
    def __init__(
        self, depth=0.18, log="", curl=0.0, pull=0.0, first=1.0, energy=1.0, curl_from=0.0, sleep=0, single=0.0, **_
    ):
        self.single = float(single)
        self.pull, self.first, self.energy, self.curl_from = float(pull), float(first), float(energy), float(curl_from)
        self.depth, self.log, self.curl, self.sleep = float(depth), log, float(curl), float(sleep)

    def __call__(self, cell, positions):
        if isinstance(cell, list):
            return [self(*structure) for structure in zip(cell, positions, strict=True)]
        if self.log:
            with open(self.log, "ab") as stream:
                stream.write(b".")
                if stream.tell() == int(os.environ.get("INTERRUPT_AT", -1)):
                    raise KeyboardInterrupt
                if stream.tell() == int(os.environ.get("STALL_AT", -1)):
                    stream.flush()
                    time.sleep(3)
        if self.sleep:
            time.sleep(self.sleep)
        bonds = positions[1::2] - positions[0::2]
        length = np.linalg.norm(bonds, axis=1, keepdims=True)
        x = 1.2 * (length - 1.8)
        depth = np.full(length.shape, self.depth)
        depth[0] *= self.first
        curl = self.curl * (np.linalg.norm(bonds[:, 1:], axis=1, keepdims=True) >= self.curl_from)
        pull = -1.2 * depth * x * (2 - 3 * x + 7 / 3 * x**2) * bonds / length
        pull += self.pull * bonds / length + curl * np.cross([0, 0, 1], bonds)
        forces = np.stack([-pull, pull], axis=1).reshape(-1, 3)
        energy = (depth * x**2 * (1 - x + 7 / 12 * x**2) - self.pull * length).sum()
        if self.single:
            energy = float(np.float32(self.single + energy))
        return self.energy * energy, forces, bonds.T @ pull, ""
