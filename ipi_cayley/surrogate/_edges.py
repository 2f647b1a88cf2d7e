"""The pairs of atoms that are close in each bead, and the sums of the terms that depend on them, in NumPy."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ._neighbours import Pairs

# NumPy works on about this many pairs in all beads at a time, which bounds the memory and keeps the work in the cache.
_EDGES_PER_BLOCK = 30_000


class Edges(NamedTuple):
    """Vectors from one atom to another, each in one bead. A term's gradients by them give its forces."""

    bead: np.ndarray
    start: np.ndarray  # the atom that it points from
    end: np.ndarray  # the atom that it points to
    vectors: np.ndarray  # (edges, 3)
    lengths: np.ndarray

    def select(self, chosen: np.ndarray) -> Edges:
        return Edges(*(array[chosen] for array in self))

    @property
    def directions(self) -> np.ndarray:
        return self.vectors / self.lengths[:, None]


def close_edges(beads: np.ndarray, pairs: Pairs, cutoff: float) -> Iterator[Edges]:
    """Yield an edge for each pair in each bead in which it is within the cutoff, a few beads at a time."""
    count = max(len(pairs.first), 1)
    size = max(_EDGES_PER_BLOCK // count, 1)
    for first in range(0, len(beads), size):
        vectors = pairs.vectors(beads[first : first + size]).reshape(-1, 3)
        squares = np.einsum("ex,ex->e", vectors, vectors)
        near = np.flatnonzero(squares < cutoff**2)
        bead, pair = np.divmod(near, count)
        start = pairs.first[pair]
        end = pairs.second[pair]
        yield Edges(first + bead, start, end, vectors.take(near, axis=0), np.sqrt(squares[near]))


class Results(NamedTuple):
    """What a potential gives for each bead. Terms add themselves to it."""

    energies: np.ndarray  # (beads,)
    forces: np.ndarray  # (beads, atoms, 3)
    virials: np.ndarray  # (beads, 3, 3)

    @classmethod
    def zeros(cls, nbeads: int, natoms: int) -> Results:
        return cls(np.zeros(nbeads), np.zeros((nbeads, natoms, 3)), np.zeros((nbeads, 3, 3)))

    def add(self, edges: Edges, energies: np.ndarray, gradients: np.ndarray) -> None:
        """Add one energy for each edge, and the forces and virials of the `gradients` (edges, 3) by their vectors."""
        nbeads, natoms, _ = self.forces.shape
        self.energies[:] += np.bincount(edges.bead, energies, nbeads)
        starts = edges.bead * natoms + edges.start
        ends = edges.bead * natoms + edges.end
        for axis, part in enumerate(np.ascontiguousarray(gradients.T)):
            forces = np.bincount(starts, part, nbeads * natoms) - np.bincount(ends, part, nbeads * natoms)
            self.forces[..., axis] += forces.reshape(nbeads, natoms)
            for second in range(axis + 1):
                self.virials[:, axis, second] -= np.bincount(edges.bead, part * edges.vectors[:, second], nbeads)
                self.virials[:, second, axis] = self.virials[:, axis, second]
