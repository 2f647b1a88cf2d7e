"""Where the coefficients of a surrogate lie. Their number is bounded, however many elements there are.

`_form.py` describes the terms. Every spline has coefficients down to the distance zero, so that a new shortest distance
moves none of them. Around one atom, the rarer kinds of neighbour may share their channels.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from ase.data import atomic_numbers, covalent_radii

from ._edges import close_edges
from ._fixed_bonds import POWERS
from ._form import DEGREES, MOST_BUMPS, Form
from ._layout import Structure, choose_form
from ._neighbours import Periodic, find_pairs

# Elements of similar size are of one kind if there are more than this many.
MOST_KINDS = 8
# Neighbours share their channels until the triplets have at most this many coefficients.
_MOST_COUPLINGS = 1500


def kinds_of(elements: Sequence[str]) -> np.ndarray:
    """Return the kind of each atom, counted from 0."""
    names, index = np.unique(elements, return_inverse=True)
    sizes = np.log(covalent_radii[[atomic_numbers.get(name, 0) for name in names]])
    order = np.argsort(sizes, kind="stable")
    borders = np.sort(np.argsort(-np.diff(sizes[order]), kind="stable")[: MOST_KINDS - 1])  # the widest gaps in size
    return np.searchsorted(borders, np.argsort(order))[index]


def closest_distances(form: Form, kinds: np.ndarray, structure: Structure) -> np.ndarray:
    """Return the shortest distance between each two kinds in a structure, or the cutoff if that is shorter."""
    cell, beads = structure
    closest = np.full(form.intervals.shape, form.cutoff)
    for edges in close_edges(beads, find_pairs(cell, form.periodic, beads, form.cutoff), form.cutoff):
        np.minimum.at(closest, (kinds[edges.start], kinds[edges.end]), edges.lengths)
    return np.minimum(closest, closest.T)


@dataclass(frozen=True, eq=False)
class Terms:
    form: Form
    shared: np.ndarray  # for the kinds of a central atom and of a neighbour, the kind whose channels that one uses
    bonds: np.ndarray  # those that cannot break, as in `_fixed_bonds.py`. Their coefficients come last.

    @classmethod
    def choose(cls, kinds: np.ndarray, structures: Sequence[Structure], periodic: Periodic, bonds: np.ndarray) -> Terms:
        form = choose_form(kinds, structures, periodic)
        nkinds = kinds.max() + 1
        cell, beads = structures[-1]
        presence = np.zeros((nkinds, nkinds))  # how much of each kind there is around each other kind
        for edges in close_edges(beads, find_pairs(cell, periodic, beads, form.reach), form.reach):
            np.add.at(presence, (kinds[edges.start], kinds[edges.end]), (1 - (edges.lengths / form.reach) ** 2) ** 3)
        by_presence = np.argsort(-(presence + presence.T), axis=1, kind="stable")
        for groups in range(nkinds, 0, -1):
            ranks = np.minimum(np.argsort(by_presence, axis=1), groups - 1)
            terms = cls(form, np.take_along_axis(by_presence, ranks, axis=1), bonds)
            if terms.first_spring - form.pair_size <= _MOST_COUPLINGS:
                break
        return terms

    @cached_property
    def places(self) -> np.ndarray:
        """For a central kind and two channels, the first of their `DEGREES` coefficients, or -1 if they have none."""
        form = self.form
        first = self.form.pair_size
        places = np.full((form.nkinds, *[MOST_BUMPS * form.nkinds] * 2), -1)
        for kind, shared in enumerate(self.shared):
            channels = form.channels(kind)
            merged = MOST_BUMPS * shared[channels // MOST_BUMPS] + channels % MOST_BUMPS
            used, index = np.unique(merged, return_inverse=True)
            low = np.minimum.outer(index, index)
            high = np.maximum.outer(index, index)
            # Two channels have the same coefficients in either order, so those fill a triangle.
            places[kind][np.ix_(channels, channels)] = first + DEGREES * (high * (high + 1) // 2 + low)
            first += DEGREES * len(used) * (len(used) + 1) // 2
        return places

    @property
    def first_spring(self) -> int:
        return int(self.places.max() + DEGREES if self.form.has_triplets else self.form.pair_size)

    @property
    def springs(self) -> int:
        """The number of their coefficients."""
        return POWERS * self.form.nkinds if len(self.bonds) else 0

    @property
    def size(self) -> int:
        return self.first_spring + self.springs

    def cut_to(self, closest: np.ndarray) -> tuple[Form, np.ndarray]:
        """Return the form whose splines end at these distances, and the indices of the coefficients that are left."""
        form = self.form
        intervals = np.clip(np.ceil((form.cutoff - closest) / form.spacing).astype(int), 0, form.intervals)
        pairs = zip(*np.triu_indices(len(intervals)), strict=True)
        kept = [form.pair_offsets[pair] + np.arange(intervals[pair]) for pair in pairs]
        return replace(form, intervals=intervals), np.concatenate([*kept, np.arange(form.pair_size, self.size)])

    def couplings(self, of_triplets: np.ndarray) -> np.ndarray:
        """Return the triplets' coefficients as symmetric matrices: (kinds, degrees, channels, channels)."""
        padded = np.concatenate([of_triplets, np.zeros(DEGREES)])
        firsts = np.where(self.places < 0, len(of_triplets), self.places - self.form.pair_size)
        return padded[firsts[:, None] + np.arange(DEGREES)[:, None, None]]
