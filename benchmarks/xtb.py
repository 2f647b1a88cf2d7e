"""GFN2-xTB from `tblite` as an i-PI potential for lone molecules. It spares a benchmark the time of a socket."""

from __future__ import annotations

import ase.io
import numpy as np
from tblite.interface import Calculator

__DRIVER_NAME__ = "xtb"
__DRIVER_CLASS__ = "XTB"


class XTB:
    def __init__(self, charge: float = 0, **_: object) -> None:
        atoms = ase.io.read("start.xyz", format="xyz")
        self._calculator = Calculator("GFN2-xTB", atoms.numbers, atoms.positions / ase.units.Bohr, float(charge))
        self._calculator.set("verbosity", 0)
        self._guess = None

    def __call__(self, cell: np.ndarray, positions: np.ndarray) -> tuple:
        self._calculator.update(np.reshape(positions, (-1, 3)))
        guess, self._guess = self._guess, None  # one that has failed is not used again
        result = self._guess = self._calculator.singlepoint(guess)
        return float(result.get("energy")), -result.get("gradient"), np.zeros((3, 3)), ""
