"""The least squares of a learned surrogate. They are kept, so that a new sample costs only its own rows.

With the forces of the terms as the columns of A, and the costly forces as b, the coefficients c solve

    (AᵀA + penalties) c = Aᵀb.

The penalty on the differences of a spline's coefficients is that of Eilers and Marx, Statist. Sci. 11, 89 (1996).
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.linalg import cho_factor, cho_solve
from scipy.linalg.blas import dsyrk

from ._columns import force_columns
from ._form import DEGREES
from ._layout import Structure
from ._terms import Terms, closest_distances

# The difference between the forces on a sample's two beads makes the noise, and has the weight 1. Their mean limits
# the outer step, and has this weight.
_WEIGHT_OF_THE_MEAN = 0.3
# A usual sample gives the forces on at most this many atoms.
MOST_ATOMS = 400
# A surprise gives those on this many atoms around its cause.
_AROUND_A_SURPRISE = 24
# Each penalty is a share of the mean weight of the data on one coefficient of its kind.
_SMOOTHING = 3e-5  # on the third differences of a spline's coefficients
_PAIR_RIDGE = 1e-8  # on the size of those, and of the springs'
_TRIPLET_RIDGE = 3e-5  # on the size of the triplets' coefficients, times (degree + 1)²


@dataclass(frozen=True, eq=False)
class Sample:
    """Two beads of one ring polymer, with the costly forces on them. A checkpoint keeps it, in single precision."""

    cell: np.ndarray
    positions: np.ndarray  # (2, atoms, 3)
    forces: np.ndarray
    focus: int  # for a surprise, the atom whose force the surrogate missed most; otherwise -1

    @classmethod
    def of(cls, cell: np.ndarray, positions: np.ndarray, forces: np.ndarray, focus: int = -1) -> Sample:
        centred = positions - positions.mean(axis=(0, 1))
        return cls(cell.astype(np.float32), centred.astype(np.float32), forces.astype(np.float32), focus)

    @property
    def structure(self) -> Structure:
        return self.cell.astype(float), self.positions.astype(float)


class Equations:
    """The normal equations of some samples. `weights` are those of the forces on each kind of atom."""

    def __init__(self, terms: Terms, kinds: np.ndarray, weights: np.ndarray) -> None:
        self._terms = terms
        self._kinds = kinds
        self._weights = weights
        self._clear()

    def _clear(self) -> None:
        size = self._terms.size
        self._matrix = np.zeros((size, size), order="F")  # AᵀA, of which only the upper triangle counts
        self._target = np.zeros(size)  # Aᵀb
        self._held: dict[Sample, np.ndarray] = {}  # with the closest distances in each

    def hold(self, samples: Sequence[Sample]) -> None:
        """Become the equations of just these samples."""
        gone = [sample for sample in self._held if sample not in samples]
        if 2 * len(gone) > len(self._held):
            self._clear()
            gone = []
        for sample in gone:
            self._add(sample, -1.0)
            del self._held[sample]
        for sample in samples:
            if sample not in self._held:
                self._add(sample, 1.0)
                self._held[sample] = closest_distances(self._terms.form, self._kinds, sample.structure)

    @property
    def closest(self) -> np.ndarray:
        """The shortest distance between each two kinds in any sample."""
        return np.min(list(self._held.values()), axis=0)

    def _atoms_of(self, sample: Sample) -> np.ndarray:
        """Return the atoms whose forces enter the fit."""
        cell, beads = sample.structure
        kinds = self._kinds
        if sample.focus >= 0:
            apart = beads[0] - beads[0, sample.focus]
            if any(self._terms.form.periodic):
                apart -= np.rint(apart @ np.linalg.inv(cell).T) @ cell.T
            return np.argsort(np.linalg.norm(apart, axis=1), kind="stable")[:_AROUND_A_SURPRISE]
        # The kinds take turns, so that a rare one is taken whole.
        turns = np.empty(len(kinds), int)
        for kind in range(len(self._weights)):
            turns[kinds == kind] = np.random.default_rng(kind).permutation(np.count_nonzero(kinds == kind))
        return np.argsort(turns, kind="stable")[:MOST_ATOMS]

    def _rows(self, sample: Sample) -> tuple[np.ndarray, np.ndarray]:
        """Return the weighted equations of a sample, and their right-hand sides."""
        atoms = self._atoms_of(sample)
        weights = self._weights[self._kinds[atoms]]

        def weighted(two_beads: np.ndarray) -> np.ndarray:
            """Turn the rows of the two beads into their difference and their mean, in place."""
            two_beads[0] -= two_beads[1]
            two_beads[1] += two_beads[0] / 2
            two_beads *= np.outer([0.5, _WEIGHT_OF_THE_MEAN], weights)[:, :, None, None]
            return two_beads.reshape(6 * len(atoms), -1)

        columns = force_columns(self._terms, self._kinds, *sample.structure, atoms)
        forces = sample.forces[:, atoms, :, None].astype(float)
        return weighted(columns), weighted(forces)[:, 0]

    def _add(self, sample: Sample, sign: float) -> None:
        rows, forces = self._rows(sample)
        dsyrk(sign, rows.T, beta=1.0, c=self._matrix, overwrite_c=True)
        self._target += sign * (forces @ rows)

    def solve(self) -> np.ndarray:
        """Return the coefficients that `Terms.cut_to` leaves for the `closest` distances."""
        form, kept = self._terms.cut_to(self.closest)
        if not len(kept):
            return np.zeros(0)
        matrix = self._matrix.T.take(kept, axis=0).take(kept, axis=1).T
        springs = self._terms.springs
        on_pairs, on_triplets, _ = np.split(matrix.diagonal(), [form.pair_size, len(kept) - springs])
        pair_weight = max(on_pairs.sum(), 1e-30) / max(len(on_pairs), 1)
        triplet_weight = max(on_triplets.sum(), 1e-30) / max(len(on_triplets), 1)
        degrees = np.arange(len(on_triplets)) % DEGREES
        ridges = [
            np.full(form.pair_size, _PAIR_RIDGE * pair_weight),
            _TRIPLET_RIDGE * triplet_weight * (1 + degrees) ** 2,
            np.full(springs, _PAIR_RIDGE * pair_weight),
        ]
        matrix[np.diag_indices(len(kept))] += np.concatenate(ridges) + 1e-12 * max(pair_weight, triplet_weight)
        for pair, count in np.ndenumerate(np.triu(form.intervals)):
            differences = np.diff(np.eye(count + 3)[:, 3:], 3, axis=0)  # three zeros stand for those beyond the cutoff
            own = slice(form.pair_offsets[pair], form.pair_offsets[pair] + count)
            matrix[own, own] += _SMOOTHING * pair_weight * differences.T @ differences
        factor = cho_factor(matrix, overwrite_a=True, check_finite=False)
        return cho_solve(factor, self._target[kept], check_finite=False)
