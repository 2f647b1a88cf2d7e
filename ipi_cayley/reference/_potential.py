"""Evaluate a fitted reference on all beads of a ring polymer."""

from __future__ import annotations

from functools import cache
from typing import Any

import numpy as np

from ._angles import BondedAngles
from ._edges import Results, close_edges, spline_positions
from ._form import Form
from ._neighbours import Pairs, find_pairs
from ._stars import each_stars


@cache
def _compiled_class() -> Any:
    try:
        from ._compiled import Compiled
    except (ImportError, RuntimeError):  # no Numba, or no folder for its cache
        return None
    return Compiled


class Potential:
    """The reference for one list of atoms. `compiled` uses Numba if it is installed, for the same numbers."""

    def __init__(
        self,
        form: Form,
        coefficients: np.ndarray,
        kinds: np.ndarray,
        compiled: bool = True,
        angles: BondedAngles | None = None,
    ) -> None:
        self._form, self._kinds, self._angles = form, kinds, angles
        self._polynomials, self._couplings = form.polynomials(coefficients), form.couplings(coefficients)
        kernel = _compiled_class() if compiled else None
        self._compiled = kernel(form, kinds, self._polynomials, self._couplings) if kernel else None

    def __call__(self, cell: np.ndarray, beads: np.ndarray) -> Results:
        """`cell` has the lattice vectors as columns, and `beads` the shape (beads, atoms, 3)."""
        form = self._form
        if self._compiled:
            results = self._compiled(cell, beads)
        else:
            results = self._plain(beads, find_pairs(cell, form.periodic, beads, max(form.cutoff, form.reach)))
        if self._angles:
            pairs = find_pairs(cell, form.periodic, beads, min(self._angles.longest_arm, form.cutoff))
            self._angles.add_to(results, self._kinds, beads, pairs, form.cutoff)
        return results

    def _plain(self, beads: np.ndarray, pairs: Pairs) -> Results:
        form, kinds, results = self._form, self._kinds, Results.zeros(*beads.shape[:2])
        for edges in close_edges(beads, pairs, form.cutoff):
            interval, t = spline_positions(form, kinds, edges)
            a, b, c, d = self._polynomials[kinds[edges.start], kinds[edges.end], interval].T
            by_length = -(b + t * (2 * c + 3 * t * d)) / form.spacing
            results.add(edges, a + t * (b + t * (c + t * d)), by_length[:, None] * edges.directions)
        for stars in each_stars(form, kinds, beads, pairs, np.float64):
            couplings = self._couplings[stars.kind][:, stars.channels][:, :, stars.channels]
            couplings, sums = np.hstack(list(couplings)), stars.sums.reshape(-1, *stars.sums.shape[-2:])
            own, slopes = (
                stars.by_channel(each).reshape(len(sums), -1) @ couplings for each in (stars.bumps, stars.slopes)
            )
            edges, values = stars.edges(), np.einsum("ekc,ec->ek", sums, own)
            by_length = np.einsum("ec,ec->e", sums[:, 0], slopes)
            results.add(edges, values[:, 0] / 2, values[:, 1:] + by_length[:, None] * edges.directions)
        return results
