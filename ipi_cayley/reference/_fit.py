"""Fit a reference by linear least squares to the force that contraction drops.

That force is the one on all beads, less the one that the contracted beads pass on to them. The mean gaps of the
estimators are added as heavily weighted rows, which removes the error of a contracted run to first order.

The memory is that of two square matrices of the coefficients, whatever the number of frames, beads and atoms.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from ipi.utils.nmtransform import mk_rs_matrix
from scipy.linalg import cho_factor, cho_solve
from scipy.linalg.blas import dsyrk

from ._basis import columns_of
from ._form import DEGREES, Form
from ._frame import Frame, missed
from ._gaps import KINETIC, POTENTIAL, PRESSURE, SHEAR, gaps_of
from ._potential import Potential

# The centroids' own force enters with this weight. It settles what the dropped force leaves open.
_CENTROID_WEIGHT = 0.02
# No spring holds a centroid, so it follows a wrong force much further than a bead does. The part of the dropped force
# that acts on the centroids therefore counts this many times the number of contracted beads.
_DROPPED_CENTROID_WEIGHT = 3.0
# The squared forces on a kind of atom count as its number of atoms to this power, so a rare ion is not sacrificed.
_POWER_OF_THE_COUNT = 0.5
# The mean gaps enter with this many times the weight that they have among the forces. The mean of a few frames is
# mostly noise, so with fewer frames than the second number the weight falls as the cube of their count.
_GAP_WEIGHT, _ENOUGH_FRAMES = 300.0, 20
# The stress of a frame is noisier than its kinetic energy, and the shear is zero on average in a liquid. They
# enter with these shares of that weight.
_PRESSURE_SHARE, _SHEAR_SHARE = 0.3, 0.03
# The penalty on third differences of a spline, which bridges gaps in the data, and that on the size of its
# coefficients. Both are shares of the mean weight of the data on one coefficient.
_SMOOTHING, _RIDGE = 3e-5, 1e-9
# The penalties on the size of the triplets' coefficients that are tried, the strongest first. The strongest is taken
# that misses at most the second factor more than the best on the last part of the frames, which is held out for that.
_TRIPLET_RIDGES, _MOST_MISSED, _HELD_OUT = (1e-2, 1e-3, 1e-4, 1e-5, 1e-6), 1.15, 0.25
# A frame whose dropped force is over this many times the typical one counts only as much as one of that size. So a
# frame from just before an explosion closes the hole that it shows, and does not spoil the rest.
_WILDEST = 1.5
# Beside the mean over all beads, a frame gives the forces on at most so many beads, of at most so many atoms.
_MOST_BEADS, _MOST_ATOMS = 4, 200


def fit(
    form: Form,
    kinds: np.ndarray,
    typical: Sequence[Frame],
    others: Sequence[Frame] = (),
    surveys: Sequence[Sequence[Frame]] = (),
) -> np.ndarray:
    """Return the coefficients that fit the forces of all frames, and that remove the mean gaps of the `typical` ones.

    The error of a contracted run is smallest if the typical frames come from a run with all beads. The mean gaps of
    each of the `surveys` are removed too.
    """
    if not form.size:
        return np.zeros(0)
    held = int(np.ceil(_HELD_OUT * len(typical))) if form.has_triplets and len(typical) + len(others) > 1 else 0
    kept, held_out = typical[: len(typical) - held], typical[len(typical) - held :]
    equations = _Equations(form, kinds, typical)
    equations.add(others)
    gap_rows = [_gap_weights(kinds, frames)[:, None] * equations.add(frames) / len(frames) for frames in surveys]
    typical_gaps, ridge = equations.add(kept), _TRIPLET_RIDGES[0]
    if held:
        trials = (Potential(form, equations.solve(each), kinds) for each in _TRIPLET_RIDGES)
        misses = np.array([equations.size_of_misses(potential, held_out) for potential in trials])
        ridge = _TRIPLET_RIDGES[np.argmax(misses <= _MOST_MISSED * misses.min())]
        typical_gaps += equations.add(held_out)
    gap_rows.append(_gap_weights(kinds, typical)[:, None] * typical_gaps / len(typical))
    return equations.solve(ridge, np.concatenate(gap_rows))


class _Equations:
    """The normal equations of some frames. Only the upper triangle of their matrix is filled."""

    def __init__(self, form: Form, kinds: np.ndarray, typical: Sequence[Frame]) -> None:
        self._form, self._kinds, self._frames = form, kinds, 0
        self._matrix, self._target = np.zeros((form.size, form.size), order="F"), np.zeros(form.size)
        typical_square = np.median([np.mean(frame.dropped.forces**2) for frame in typical])
        self._largest_square = max(_WILDEST**2 * typical_square, np.finfo(float).tiny)
        self._centroid_weight = _DROPPED_CENTROID_WEIGHT * len(typical[0].contracted.forces)
        counts = np.bincount(kinds)
        self._kind_weights = (counts / counts.max()) ** ((_POWER_OF_THE_COUNT - 1) / 2)
        self._random = np.random.default_rng(0)

    def add(self, frames: Sequence[Frame]) -> np.ndarray:
        """Return the sum of the frames' gaps: a column for each coefficient, and a last one for the costly forces."""
        gaps = np.zeros((KINETIC.start + self._kinds.max() + 1, self._form.size + 1))
        for frame in frames:
            gaps += np.reshape(frame.gap_weights, (-1, 1)) * self._add(frame)
            self._frames += 1
        return gaps

    def _choose_atoms(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the atoms whose forces one frame gives, and their weights. The rarest kinds are taken whole."""
        counts, chosen, left = np.bincount(self._kinds), [], _MOST_ATOMS
        for done, kind in enumerate(np.argsort(counts, kind="stable")):
            share = max(left // (len(counts) - done), 1)
            chosen.append(self._random.permutation(np.flatnonzero(self._kinds == kind))[:share])
            left -= len(chosen[-1])
        atoms = np.concatenate(chosen)
        return atoms, (self._kind_weights * np.sqrt(counts / np.bincount(self._kinds[atoms])))[self._kinds[atoms]]

    def _add(self, frame: Frame) -> np.ndarray:
        form, kinds, dropped = self._form, self._kinds, frame.dropped
        nbeads, count, (atoms, weights) = len(frame.beads), len(frame.contracted.forces), self._choose_atoms()
        # A small system has the time and the memory for more of its beads.
        wanted = min(_MOST_BEADS * max(_MOST_ATOMS // (3 * len(atoms)), 1), nbeads)
        beads = (self._frames + np.arange(wanted) * nbeads // wanted) % nbeads
        weights = weights * np.sqrt(self._largest_square / max(np.mean(dropped.forces**2), self._largest_square))
        whole = columns_of(form, kinds, frame.structures[0], beads, atoms)
        # One contracted bead is its own mean.
        few = columns_of(form, kinds, frame.structures[1], np.arange(count if count > 1 else 0), atoms)
        mean, wanted_mean = whole.forces[-1] - few.forces[-1], dropped.forces.mean(axis=0)[atoms]
        self._add_rows(mean, wanted_mean, self._centroid_weight * weights)
        self._add_rows(whole.forces[-1], frame.whole.forces.mean(axis=0)[atoms], _CENTROID_WEIGHT * weights)
        to_all_beads = mk_rs_matrix(count, nbeads).astype(mean.dtype)
        for bead, own in zip(beads, whole.forces, strict=False):
            columns = own - mean - np.tensordot(to_all_beads[bead], few.forces[:count], axes=1)
            self._add_rows(columns, dropped.forces[bead, atoms] - wanted_mean, weights / np.sqrt(len(beads)))
        return np.column_stack([whole.gaps - few.gaps, gaps_of(frame.displacements, kinds, dropped)])

    def _add_rows(self, columns: np.ndarray, forces: np.ndarray, weights: np.ndarray) -> None:
        """Add the equations that `columns` (atoms, 3, coefficients) should give `forces`, weighted by atom."""
        rows = (weights[:, None, None] * columns).reshape(-1, self._form.size)
        dsyrk(1.0, rows.T, beta=1.0, c=self._matrix, overwrite_c=True)
        self._target += (weights[:, None] * forces).ravel() @ rows

    def solve(self, triplet_ridge: float, gap_rows: np.ndarray | None = None) -> np.ndarray:
        form, matrix, target = self._form, self._matrix.copy(order="F"), self._target
        sizes = np.maximum(np.diag(matrix), np.finfo(float).tiny)
        of_pairs, of_triplets = np.split(sizes, [form.pair_size])
        degrees = np.arange(len(of_triplets)) % DEGREES
        pair_ridges = _RIDGE * np.full(form.pair_size, sizes.mean())
        triplet_ridges = triplet_ridge * (1 + degrees) ** 2 * (of_triplets.sum() / max(len(of_triplets), 1))
        matrix[np.diag_indices(form.size)] += np.concatenate([pair_ridges, triplet_ridges])
        for pair, count in np.ndenumerate(np.triu(form.intervals)):
            differences = np.diff(np.eye(count + 3)[:, 3:], 3, axis=0)  # three zeros stand for those beyond the cutoff
            own = slice(form.pair_offsets[pair], form.pair_offsets[pair] + count)
            matrix[own, own] += _SMOOTHING * of_pairs.sum() / max(len(of_pairs), 1) * differences.T @ differences
        if gap_rows is not None:
            rows = np.sqrt(self._frames) * gap_rows
            dsyrk(1.0, rows[:, :-1].T, beta=1.0, c=matrix, overwrite_c=True)
            target = target + rows[:, -1] @ rows[:, :-1]
        return cho_solve(cho_factor(matrix, overwrite_a=True, check_finite=False), target, check_finite=False)

    def size_of_misses(self, potential: Potential, frames: Sequence[Frame]) -> float:
        """Return the root of what the fit minimises, for the forces of other frames."""
        total = 0.0
        for frame in frames:
            forces = missed(potential, frame).forces * self._kind_weights[self._kinds, None]
            total += forces.var(axis=0).sum() + self._centroid_weight**2 * (forces.mean(axis=0) ** 2).sum()
        return float(np.sqrt(total))


def _gap_weights(kinds: np.ndarray, frames: Sequence[Frame]) -> np.ndarray:
    """Return the weight of each mean gap among the forces."""
    squares = np.mean([(frame.displacements**2).sum(axis=2).mean(axis=0) for frame in frames], axis=0)
    variances = np.maximum(np.bincount(kinds, squares), 1e-12)
    weight = _GAP_WEIGHT * min(len(frames) / _ENOUGH_FRAMES, 1.0) ** 3
    # A kinetic gap is half the dropped force along the displacements, so this weight makes it that force's projection.
    weights = np.zeros(KINETIC.start + len(variances))
    weights[KINETIC] = 2 * weight / np.sqrt(variances)
    weights[POTENTIAL] = 2 * weight / np.sqrt(variances.sum())
    if any(frame.whole.virial.any() for frame in frames):  # a force code need not give a stress
        weights[PRESSURE] = _PRESSURE_SHARE * weights[POTENTIAL]
        weights[SHEAR] = _SHEAR_SHARE * weights[POTENTIAL]
    return weights
