"""Evaluate a fitted reference on all beads of a ring polymer."""

from __future__ import annotations

from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np

from ._form import BOND_FACTORS, PER_ANGLE, POWERS, Form
from ._neighbours import Pairs, find_pairs
from ._terms import Angles, Sums, close_edges, spline_positions

# NumPy works on about this many pairs in all beads at a time, which bounds the memory and keeps the work in the cache.
_EDGES_PER_BLOCK = 30_000

Results = tuple[np.ndarray, np.ndarray, np.ndarray]


@cache
def _compiled_kernel() -> Callable[..., Any] | None:
    try:
        from ._compiled import evaluate
    except (ImportError, RuntimeError):  # no Numba, or no folder for its cache
        return None
    return evaluate


def bead_blocks(nbeads: int, pairs: Pairs) -> list[slice]:
    size = max(_EDGES_PER_BLOCK // max(len(pairs.first), 1), 1)
    return [slice(first, first + size) for first in range(0, nbeads, size)]


class Potential:
    """The reference for one list of atoms. `compiled` uses Numba if it is installed, for the same numbers."""

    def __init__(self, form: Form, coefficients: np.ndarray, kinds: np.ndarray, compiled: bool = True) -> None:
        self._form, self._kinds, self._kernel = form, kinds, _compiled_kernel() if compiled else None
        self._polynomials = form.polynomials(coefficients)
        self._angles = coefficients[form.pair_size :].reshape(-1, PER_ANGLE)

    def __call__(self, cell: np.ndarray, beads: np.ndarray) -> Results:
        """Return energies (beads,), forces (beads, atoms, 3) and virials (beads, 3, 3).

        `cell` has the lattice vectors as columns, and `beads` the shape of the forces.
        """
        form = self._form
        pairs = find_pairs(cell, form.periodic, beads, form.cutoff)
        if self._kernel is not None:
            splines = (form.cutoff, form.spacing, form.intervals, self._polynomials)
            angles = (form.radii, form.arm_lengths, form.angle_index, self._angles.reshape(-1, POWERS, BOND_FACTORS))
            return self._kernel(np.ascontiguousarray(beads), self._kinds, *pairs, splines, angles)
        blocks = [self._evaluate(beads[block], pairs) for block in bead_blocks(len(beads), pairs)]
        energies, forces, virials = map(np.concatenate, zip(*blocks, strict=True))
        return energies, forces, virials

    def _evaluate(self, beads: np.ndarray, pairs: Pairs) -> Results:
        form, kinds, column = self._form, self._kinds, np.zeros((1, 1), int)
        sums, edges = Sums(len(beads), len(kinds), 1), close_edges(form, beads, pairs)
        interval, t = spline_positions(form, kinds, edges)
        a, b, c, d = self._polynomials[kinds[edges.start], kinds[edges.end], interval].T
        sums.add_energies(edges, column, a + t * (b + t * (c + t * d)))
        by_length = -(b + t * (2 * c + 3 * t * d)) / form.spacing
        sums.add_gradients(edges, column, (by_length[:, None] * edges.directions)[:, None])
        if form.angles:
            angles = Angles(form, kinds, edges)
            own = self._angles[angles.index]
            value, by_cosine, *by_lengths = (
                (own * each).sum(axis=1, keepdims=True)
                for each in (angles.values, angles.by_cosine, *angles.by_lengths)
            )
            sums.add_energies(angles.arms[0], column, value)
            for arm in 0, 1:
                sums.add_gradients(angles.arms[arm], column, angles.gradient(arm, by_cosine, by_lengths[arm]))
        return sums.energies[:, 0], sums.forces[..., 0], sums.virials[..., 0]
