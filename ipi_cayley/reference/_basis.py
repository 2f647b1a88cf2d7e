"""What each coefficient of a reference stands for in one ring polymer: the columns of the fit.

The forces on all beads of all atoms, for thousands of coefficients, would fill the memory. The fit needs only a few
mixtures of the beads' forces, on some of the atoms, and the sums that enter the estimators.
"""

from __future__ import annotations

from itertools import groupby
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from ._edges import close_edges, spline_positions
from ._form import B_SPLINES, DEGREES, MOST_BUMPS, Form
from ._gaps import gaps_from
from ._layout import Structure
from ._neighbours import Pairs, find_pairs
from ._stars import Stars, each_stars

# Single precision halves the time and the memory of the columns. Their rounding is far below what any fit misses.
_PRECISION = np.float32


class Columns(NamedTuple):
    """Each array has a last axis of coefficients."""

    forces: np.ndarray  # (chosen beads + 1, chosen atoms, 3); the last is the mean over all beads
    energy: np.ndarray  # (1,): the mean over the beads
    stress: np.ndarray  # (9,): the mean virial, less that of the forces along the beads' displacements
    kinetic: np.ndarray  # (kinds,): what the forces add to the centroid-virial kinetic energy

    @property
    def gaps(self) -> np.ndarray:
        """The sums as the rows of a vector of gaps."""
        return gaps_from(self.energy[0], self.stress.reshape(3, 3, -1), self.kinetic)


def columns_of(form: Form, kinds: np.ndarray, structure: Structure, chosen: np.ndarray, atoms: np.ndarray) -> Columns:
    """Return the columns of a structure, with the forces on the `chosen` beads of the given `atoms`."""
    cell, beads = structure
    forces = np.zeros((len(chosen) + 1, len(atoms), 3, form.size), _PRECISION)
    columns = Columns(forces, *(np.zeros((rows, form.size)) for rows in (1, 9, len(form.kinds))))
    slots = np.full(len(kinds), -1)
    slots[atoms] = np.arange(len(atoms))
    ring = _Ring(kinds, beads, beads - beads.mean(axis=0), chosen, slots)
    pairs = find_pairs(cell, form.periodic, beads, max(form.cutoff, form.reach))
    _add_pairs(columns, form, ring, pairs)
    for kind, blocks in groupby(each_stars(form, kinds, beads, pairs, _PRECISION), lambda stars: stars.kind):
        triplets = _Triplets(form, ring, kind)
        for stars in blocks:
            triplets.add(stars)
        triplets.write_to(columns)
    return columns


class _Ring(NamedTuple):
    kinds: np.ndarray
    beads: np.ndarray
    displacements: np.ndarray  # of the beads from their centroids
    chosen: np.ndarray  # the beads whose forces are wanted
    slots: np.ndarray  # for each atom its place among those whose forces are wanted, or -1


def _add_pairs(columns: Columns, form: Form, ring: _Ring, pairs: Pairs) -> None:
    kinds, nbeads, size, nslots = ring.kinds, len(ring.beads), form.pair_size, columns.forces.shape[1]
    row_of_bead = np.full(nbeads, len(ring.chosen))  # the last row first takes the beads that are not chosen
    row_of_bead[ring.chosen] = np.arange(len(ring.chosen))
    forces = np.zeros((3, (len(ring.chosen) + 1) * nslots, size))
    for edges in close_edges(ring.beads, pairs, form.cutoff):
        interval, t = spline_positions(form, kinds, edges)
        splines, powers = interval[:, None] - np.arange(4), np.vander(t, 4, increasing=True)
        own = form.pair_offsets[kinds[edges.start], kinds[edges.end], None] + np.maximum(splines, 0)
        values = np.where(splines >= 0, powers @ B_SPLINES.T, 0.0)
        columns.energy[0, :size] += np.bincount(own.ravel(), values.ravel(), size) / nbeads
        by_length = np.where(splines >= 0, powers[:, :3] @ (B_SPLINES[:, 1:] * [1, 2, 3]).T, 0.0) / -form.spacing
        by_column = csr_array((by_length.ravel(), own.ravel(), 4 * np.arange(len(t) + 1)), shape=(len(t), size)).T
        directions, between_centroids = edges.directions, edges.vectors.copy()
        for atom, sign in (edges.start, 1), (edges.end, -1):
            displacement = ring.displacements[edges.bead, atom]
            between_centroids += sign * displacement
            along = np.einsum("ex,ex->e", displacement, directions)[:, None] * np.eye(len(form.kinds))[kinds[atom]]
            columns.kinetic[:, :size] -= sign / (2 * nbeads) * (by_column @ along).T
            kept = np.flatnonzero(ring.slots[atom] >= 0)
            places = (row_of_bead[edges.bead[kept]] * nslots + ring.slots[atom[kept]])[:, None] * size + own[kept]
            for axis, part in enumerate(forces):
                pushes = by_length[kept] * (sign * directions[kept, axis, None])
                part += np.bincount(places.ravel(), pushes.ravel(), part.size).reshape(part.shape)
        products = (directions[:, :, None] * between_centroids[:, None]).reshape(-1, 9)
        columns.stress[:, :size] -= (by_column @ products).T / nbeads
    forces = forces.reshape(3, len(ring.chosen) + 1, nslots, size)
    forces[:, -1] = forces.sum(axis=1) / nbeads
    columns.forces[..., :size] = np.moveaxis(forces, 0, 2)


class _Triplets:
    """Adds up the columns of the triplets around one kind of atom.

    A column belongs to two channels. The sums here keep apart which of the two is on the arm that is moved, and end
    with the axes (that arm's kind, its bump, degree, other channel).
    """

    def __init__(self, form: Form, ring: _Ring, kind: int) -> None:
        self._form, self._ring, self._kind, self._channels = form, ring, kind, form.channels(kind)
        nkinds, per_kind = len(form.kinds), MOST_BUMPS * DEGREES * len(self._channels)
        self._forces = np.zeros(((ring.slots.max() + 1) * nkinds, 3 * (len(ring.chosen) + 1) * per_kind), _PRECISION)
        self._sums = np.zeros((1 + 9 + nkinds, nkinds, per_kind))

    def add(self, stars: Stars) -> None:
        ring, nkinds, (nstars, nbeads, narms) = self._ring, len(self._form.kinds), stars.lengths.shape
        start, end, end_kinds = stars.arms.first.ravel(), stars.arms.second.ravel(), stars.end_kinds.ravel()
        sums, bumps, slopes, directions = (
            each.swapaxes(1, 2).reshape(nstars * narms, nbeads, *each.shape[3:])
            for each in (stars.sums, stars.bumps, stars.slopes, stars.directions)
        )
        # Each of six rows says how much of the four `sums` it takes: the gradient, the energy, and the gradient along
        # the displacement of the central atom and of the end.
        mixtures = np.zeros((len(start), nbeads, 4, 6, MOST_BUMPS), _PRECISION)
        mixtures[:, :, 0, :3], mixtures[:, :, 0, 3] = directions[..., None] * slopes[:, :, None], bumps / 2
        for axis in range(3):
            mixtures[:, :, 1 + axis, axis] = bumps
        for row, atom in (4, start), (5, end):
            displacement = ring.displacements[:, atom].swapaxes(0, 1).astype(_PRECISION)
            mixtures[:, :, 0, row] = np.einsum("ebx,ebx->eb", displacement, directions)[..., None] * slopes
            mixtures[:, :, 1:, row] = displacement[..., None] * bumps[:, :, None]
        over_beads = mixtures.reshape(len(start), 4 * nbeads, -1).swapaxes(1, 2)
        means = (over_beads @ sums.reshape(len(start), 4 * nbeads, -1)).reshape(len(start), 6, -1) / nbeads
        on_beads = mixtures[:, ring.chosen, :, :3].reshape(len(start), len(ring.chosen), 4, 3 * MOST_BUMPS)
        on_beads = on_beads.swapaxes(2, 3) @ sums[:, ring.chosen]
        self._add_forces(
            start, end, end_kinds, np.hstack([each.reshape(len(start), -1) for each in (on_beads, means[:, :3])])
        )

        of_kind = np.eye(nkinds, dtype=_PRECISION)[end_kinds].T
        totals = (of_kind @ means[:, 3:].reshape(len(start), -1)).reshape(nkinds, 3, -1)
        between_centroids = stars.vectors.mean(axis=1).reshape(-1, 3).T
        stress = (between_centroids[:, None] * of_kind).reshape(3 * nkinds, -1) @ means[:, :3].reshape(len(start), -1)
        self._sums[0] += totals[:, 0]
        self._sums[1:10] -= stress.reshape(3, nkinds, 3, -1).swapaxes(1, 2).reshape(9, nkinds, -1)
        self._sums[10 + self._kind] -= totals[:, 1] / 2
        self._sums[10 + np.arange(nkinds), np.arange(nkinds)] += totals[:, 2] / 2

    def _add_forces(self, start: np.ndarray, end: np.ndarray, end_kinds: np.ndarray, gradients: np.ndarray) -> None:
        slots = self._ring.slots[np.concatenate([start, end])]
        kept = np.flatnonzero(slots >= 0)
        is_end, arm = np.divmod(kept, len(start))
        touched, rows = np.unique(slots[kept] * len(self._form.kinds) + end_kinds[arm], return_inverse=True)
        signs = csr_array((np.where(is_end, -1, 1).astype(_PRECISION), (rows, arm)), shape=(len(touched), len(start)))
        self._forces[touched] += signs @ gradients

    def write_to(self, columns: Columns) -> None:
        own, (nrows, nslots) = self._form.triplet_slices[self._kind], columns.forces.shape[:2]
        forces = self._forces.reshape(nslots, len(self._form.kinds), nrows, 3, -1).transpose(2, 0, 3, 1, 4)
        columns.forces[..., own] = self._folded(forces)
        for target, sums in zip(columns[1:], np.split(self._folded(self._sums), [1, 10]), strict=True):
            target[:, own] = sums

    def _folded(self, sums: np.ndarray) -> np.ndarray:
        """Add the two orders of each two channels, which share a coefficient."""
        count, flat = len(self._channels), sums.reshape(*sums.shape[:-2], -1)
        one, other = (index[:, None] for index in np.triu_indices(count))
        first, second = (
            ((self._channels[a] * DEGREES + np.arange(DEGREES)) * count + b).ravel()
            for a, b in ((one, other), (other, one))
        )
        return flat.take(first, axis=-1) + np.where(first != second, flat.take(second, axis=-1), 0)
