"""The geometry of each term of the reference in a set of beads. The potential and its fit are both built on this."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ._form import POWERS, SWITCH_FROM, SWITCH_TO, Form
from ._neighbours import Pairs


class Edges(NamedTuple):
    """Vectors from one atom to another, each in one bead. A term's gradients by them give its forces."""

    bead: np.ndarray
    start: np.ndarray
    end: np.ndarray
    vectors: np.ndarray  # (edges, 3)
    lengths: np.ndarray

    def select(self, chosen: np.ndarray) -> Edges:
        return Edges(*(array[chosen] for array in self))

    @property
    def directions(self) -> np.ndarray:
        return self.vectors / self.lengths[:, None]


def close_edges(form: Form, beads: np.ndarray, pairs: Pairs) -> Edges:
    """Return an edge for each pair in each bead in which it is within the cutoff."""
    vectors = pairs.vectors(beads).reshape(-1, 3)
    squares = np.einsum("ex,ex->e", vectors, vectors)
    near = np.flatnonzero(squares < form.cutoff**2)
    bead, pair = np.divmod(near, max(len(pairs.first), 1))
    return Edges(bead, pairs.first[pair], pairs.second[pair], vectors.take(near, axis=0), np.sqrt(squares[near]))


def spline_positions(form: Form, kinds: np.ndarray, edges: Edges) -> tuple[np.ndarray, np.ndarray]:
    """Return the interval of each edge's spline, and the position t in it. Beyond the last interval t may exceed 1."""
    depth = (form.cutoff - edges.lengths) / form.spacing
    interval = np.minimum(depth.astype(int), form.intervals[kinds[edges.start], kinds[edges.end]])
    return interval, depth - interval


def angle_arms(lengths: np.ndarray, kinds: np.ndarray, edges: Edges) -> tuple[Edges, Edges]:
    """Return the two arms of every angle, both leading away from its central atom.

    `lengths` gives, for the kinds of a central atom and an end, the longest arm that counts.
    """
    short = edges.select(np.flatnonzero(edges.lengths < lengths.max(initial=0.0)))
    backwards = Edges(short.bead, short.end, short.start, -short.vectors, short.lengths)
    arms = Edges(*map(np.concatenate, zip(short, backwards, strict=True)))
    arms = arms.select(np.flatnonzero(arms.lengths < lengths[kinds[arms.start], kinds[arms.end]]))
    centres = arms.bead * len(kinds) + arms.start
    order = np.argsort(centres, kind="stable")
    centres, ones, others, gap = centres[order], [order[:0]], [order[:0]], 1
    while len(shared := np.flatnonzero(centres[gap:] == centres[:-gap])):  # arms of one atom that lie `gap` apart
        ones.append(order[shared])
        others.append(order[shared + gap])
        gap += 1
    return arms.select(np.concatenate(ones)), arms.select(np.concatenate(others))


class Angles:
    """The angle terms of some beads. The arrays have one row for each angle, and a column for each basis function."""

    def __init__(self, form: Form, kinds: np.ndarray, edges: Edges) -> None:
        one, other = angle_arms(form.arm_lengths, kinds, edges)
        index = form.angle_index[kinds[one.start], kinds[one.end], kinds[other.end]]
        kept = np.flatnonzero(index >= 0)
        self.index, self.arms = index[kept], (one.select(kept), other.select(kept))
        self._cosine = np.einsum("ax,ax->a", *(arm.directions for arm in self.arms))
        powers = np.vander(self._cosine + 1 / 3, POWERS, increasing=True)
        slopes = np.roll(powers, 1, axis=1) * np.arange(POWERS)
        s1, s2 = (arm.lengths - form.radii[kinds[arm.start]] - form.radii[kinds[arm.end]] for arm in self.arms)
        (w1, dw1), (w2, dw2), unity = _switch(s1), _switch(s2), np.ones_like(s1)
        bare = np.array([unity, s1 + s2, s1 * s2])
        self.values, self.by_cosine = _outer(powers, w1 * w2 * bare), _outer(slopes, w1 * w2 * bare)
        self.by_lengths = (
            _outer(powers, w2 * (dw1 * bare + w1 * np.array([0 * unity, unity, s2]))),
            _outer(powers, w1 * (dw2 * bare + w2 * np.array([0 * unity, unity, s1]))),
        )

    def gradient(self, arm: int, by_cosine: np.ndarray, by_length: np.ndarray) -> np.ndarray:
        """Turn derivatives (angles, columns) by the cosine and by one arm's length into a gradient by its vector."""
        own, other = self.arms[arm], self.arms[1 - arm]
        along = own.directions
        across = (other.directions - self._cosine[:, None] * along) / own.lengths[:, None]
        return by_cosine[..., None] * across[:, None] + by_length[..., None] * along[:, None]


def _switch(excess: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the weight of a bond and its derivative. The weight has two continuous derivatives."""
    x = np.clip((excess - SWITCH_FROM) / (SWITCH_TO - SWITCH_FROM), 0, 1)
    return 1 - x**3 * (10 - 15 * x + 6 * x * x), -30 * (x * (1 - x)) ** 2 / (SWITCH_TO - SWITCH_FROM)


def _outer(powers: np.ndarray, factors: np.ndarray) -> np.ndarray:
    return (powers[:, :, None] * factors.T[:, None]).reshape(len(powers), powers.shape[1] * len(factors))


class Sums:
    """Adds up the energies, forces and virials of terms, for some beads and in some columns.

    The potential has one column. The fit has one for each coefficient.
    """

    def __init__(self, nbeads: int, natoms: int, ncolumns: int) -> None:
        self.energies = np.zeros((nbeads, ncolumns))
        self.forces = np.zeros((nbeads, natoms, 3, ncolumns))
        self.virials = np.zeros((nbeads, 3, 3, ncolumns))

    def add_energies(self, edges: Edges, columns: np.ndarray, values: np.ndarray) -> None:
        """Add `values` (edges, k) to their `columns` (edges, k)."""
        _scatter(self.energies, edges.bead, columns, values)

    def add_gradients(self, edges: Edges, columns: np.ndarray, gradients: np.ndarray) -> None:
        """Add the forces and virials that follow from `gradients` (edges, k, 3) by the edges' vectors."""
        natoms = self.forces.shape[1]
        for axis in range(3):
            part = np.ascontiguousarray(gradients[..., axis])
            _scatter(self.forces[:, :, axis], edges.bead * natoms + edges.start, columns, part)
            _scatter(self.forces[:, :, axis], edges.bead * natoms + edges.end, columns, -part)
            for second in range(axis + 1):
                _scatter(self.virials[:, axis, second], edges.bead, columns, -part * edges.vectors[:, second, None])
                self.virials[:, second, axis] = self.virials[:, axis, second]


def _scatter(target: np.ndarray, rows: np.ndarray, columns: np.ndarray, values: np.ndarray) -> None:
    flat = (rows[:, None] * target.shape[-1] + columns).ravel()
    target += np.bincount(flat, values.ravel(), target.size).reshape(target.shape)
