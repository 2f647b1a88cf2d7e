"""An i-PI potential for the tests: a well that scales with the cell, and that can fail on request."""

import numpy as np

__DRIVER_NAME__ = "soft_well"
__DRIVER_CLASS__ = "SoftWell"


class SoftWell:
    def __init__(self, stiffness=1.0, quartic=0.2, fail_at=-1, failure="nan", log="", kick=0.0, single=0.0, **_):
        self.kick, self.single = float(kick), float(single)
        self.stiffness, self.quartic = float(stiffness), float(quartic)
        self.fail_at, self.failure, self.log, self.calls = int(fail_at), failure, log, 0

    def __call__(self, cell, positions):
        if isinstance(cell, list):
            return [self(*structure) for structure in zip(cell, positions, strict=True)]
        self.calls += 1
        if self.log:
            with open(self.log, "a") as stream:
                print(np.isfinite(positions).all(), file=stream)
        energy = (self.stiffness / 2 * positions**2 + self.quartic / 4 * positions**4).sum()
        if self.single:  # this offset, and the sum in single precision
            energy = float(np.float32(self.single + energy))
        forces = -(self.stiffness + self.quartic * positions**2) * positions
        virial = positions.T @ forces
        if 0 <= self.fail_at < self.calls:
            if self.failure == "raise":
                raise RuntimeError("the potential gave up")
            if self.failure == "exit":
                raise SystemExit("the potential gave up")
            if self.failure == "energy":
                energy = np.nan
            elif self.failure == "kick":
                forces[0, 0], self.fail_at = self.kick, -1
            else:
                (virial if self.failure == "virial" else forces)[0, 0] = np.nan
        return energy, forces, virial, ""
