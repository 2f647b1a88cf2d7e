"""Evaluate a fitted reference on all beads of a ring polymer."""

from __future__ import annotations

import numpy as np

from ._angles import BondedAngles
from ._edges import Results
from ._form import Form
from ._neighbours import find_pairs


class Potential:
    """The reference for one list of atoms."""

    def __init__(
        self, form: Form, coefficients: np.ndarray, kinds: np.ndarray, angles: BondedAngles | None = None
    ) -> None:
        from ._compiled import Compiled  # only now, since `check` reads references and has no need of Numba

        self._form, self._kinds, self._angles = form, kinds, angles
        self._compiled = Compiled(form, kinds, form.polynomials(coefficients), form.couplings(coefficients))

    def __call__(self, cell: np.ndarray, beads: np.ndarray) -> Results:
        """`cell` has the lattice vectors as columns, and `beads` the shape (beads, atoms, 3)."""
        form, results = self._form, self._compiled(cell, beads)
        if self._angles:
            pairs = find_pairs(cell, form.periodic, beads, min(self._angles.longest_arm, form.cutoff))
            self._angles.add_to(results, self._kinds, beads, pairs, form.cutoff)
        return results
