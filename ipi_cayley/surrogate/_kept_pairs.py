"""A list of neighbours that serves many steps, for the compiled kernel.

It is always sorted in the same way, and a pair that is out of range adds exactly nothing. So the forces do not depend,
even in the last digit, on when the list was made, and a restarted run repeats the unbroken one.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .._units import ANGSTROM
from ._form import Form
from ._neighbours import find_pairs

# A bead may move this much further from where its centroid was than the furthest bead had, before the list is stale.
_SKIN = 0.5 * ANGSTROM


class Neighbours(NamedTuple):
    """The neighbours of each atom, sorted by their kind."""

    starts: np.ndarray  # (atoms + 1,): where each atom's neighbours begin in the other arrays
    ends: np.ndarray  # the neighbour
    images: np.ndarray  # (neighbours, 3): its periodic image, in lattice vectors
    has_spline: np.ndarray  # true in one of the two directions of a pair


class KeptPairs:
    """A Verlet list around *anchors*, which are where the centroids were when the list was made."""

    def __init__(self, form: Form, kinds: np.ndarray, skin: float = _SKIN) -> None:
        self._form = form
        self._kinds = kinds
        self._skin = skin
        self.latest: Neighbours | None = None

    def __call__(self, cell: np.ndarray, beads: np.ndarray) -> Neighbours:
        """Return a list that holds every pair which is in range in any of these beads."""
        if self.latest is None or not self._is_valid(cell, beads):
            self.latest = None  # in case the search fails
            self.latest = self._search(cell, beads)
        return self.latest

    def _is_valid(self, cell: np.ndarray, beads: np.ndarray) -> bool:
        """Say whether all beads are still near their anchors. A strained cell uses up some of the allowed distance."""
        anchors = self._anchors
        allowed = self._allowed
        if any(self._form.periodic) and (cell != self._cell).any():
            deformation = cell @ np.linalg.inv(self._cell)
            anchors = anchors @ deformation.T
            allowed -= np.linalg.norm(deformation - np.eye(3)) * (self._range / 2 + allowed)
        return _furthest(beads, anchors) <= allowed

    def _search(self, cell: np.ndarray, beads: np.ndarray) -> Neighbours:
        form = self._form
        kinds = self._kinds
        self._cell, self._anchors, self._range = cell.copy(), beads.mean(axis=0), max(form.cutoff, form.reach)
        self._allowed = _furthest(beads, self._anchors) + self._skin
        pairs = find_pairs(cell, form.periodic, self._anchors[None], self._range + 2 * self._allowed).both_ways()
        images = np.rint(pairs.shifts @ np.linalg.inv(cell).T) if any(form.periodic) else pairs.shifts
        lowest = images.min(axis=0, initial=0)
        # Each periodic image gets a number, by which the list is sorted.
        places = np.ravel_multi_index((images - lowest).astype(int).T, (1 - 2 * lowest).astype(int))
        middle = (np.prod(1 - 2 * lowest) - 1) / 2  # the place of the image (0, 0, 0)
        has_spline = np.where(pairs.first == pairs.second, places > middle, pairs.first < pairs.second)

        apart = pairs.vectors(self._anchors[None])[0]
        nearest = np.sqrt(np.einsum("px,px->p", apart, apart)) - 2 * self._allowed
        is_arm = (form.bumps[kinds[pairs.first], kinds[pairs.second]] > 0) & (nearest < form.reach)
        kept = np.flatnonzero(is_arm | has_spline)

        first = pairs.first[kept]
        second = pairs.second[kept]
        kept = kept[np.lexsort((places[kept], (first * form.nkinds + kinds[second]) * len(kinds) + second))]
        starts = np.concatenate([[0], np.cumsum(np.bincount(first, minlength=len(kinds)))])
        return Neighbours(starts, pairs.second[kept], images[kept] + 0.0, has_spline[kept])


def _furthest(beads: np.ndarray, anchors: np.ndarray) -> float:
    moves = np.square(beads - anchors).reshape(-1, 3)
    return float(np.sqrt((moves @ np.ones(3)).max()))
