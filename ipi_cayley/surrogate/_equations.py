"""The least squares of a learned surrogate. They are kept, so that a new sample costs only its own rows."""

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
# A sample gives the forces on at most this many atoms, and a surprise those on the second number around its cause.
MOST_ATOMS, _AROUND_A_SURPRISE = 400, 24
# The penalties on the third differences of a spline, on the size of its coefficients, and on the size of those of the
# triplets. Each is a share of the mean weight of the data on one such coefficient.
_SMOOTHING, _PAIR_RIDGE, _TRIPLET_RIDGE = 3e-5, 1e-8, 3e-5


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
        self._terms, self._kinds, self._weights = terms, kinds, weights
        self._clear()

    def _clear(self) -> None:
        size = self._terms.size
        self._matrix, self._target = np.zeros((size, size), order="F"), np.zeros(size)  # only the upper triangle counts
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
        (cell, beads), kinds = sample.structure, self._kinds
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
        weights, found = self._weights[self._kinds[atoms]], []
        columns = force_columns(self._terms, self._kinds, *sample.structure, atoms)
        for pair in columns, sample.forces[:, atoms, :, None].astype(float):
            pair[0] -= pair[1]
            pair[1] += pair[0] / 2
            pair *= np.outer([0.5, _WEIGHT_OF_THE_MEAN], weights)[:, :, None, None]
            found.append(pair.reshape(6 * len(atoms), -1))
        return found[0], found[1][:, 0]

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
        sizes = np.split(matrix.diagonal(), [form.pair_size, len(kept) - springs])
        of_pairs, of_triplets, _ = (max(part.sum(), 1e-30) / max(len(part), 1) for part in sizes)
        by_degree = _TRIPLET_RIDGE * of_triplets * (1 + np.arange(len(sizes[1])) % DEGREES) ** 2
        ridges = np.full(form.pair_size, _PAIR_RIDGE * of_pairs), by_degree, np.full(springs, _PAIR_RIDGE * of_pairs)
        matrix[np.diag_indices(len(kept))] += np.concatenate(ridges) + 1e-12 * max(of_pairs, of_triplets)
        for pair, count in np.ndenumerate(np.triu(form.intervals)):
            differences = np.diff(np.eye(count + 3)[:, 3:], 3, axis=0)  # three zeros stand for those beyond the cutoff
            own = slice(form.pair_offsets[pair], form.pair_offsets[pair] + count)
            matrix[own, own] += _SMOOTHING * of_pairs * differences.T @ differences
        factor = cho_factor(matrix, overwrite_a=True, check_finite=False)
        return cho_solve(factor, self._target[kept], check_finite=False)
