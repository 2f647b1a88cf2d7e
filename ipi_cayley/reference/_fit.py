"""Fit a reference by linear least squares to the force that contraction drops.

That force is the one on all beads, less the one that the contracted beads pass on to them. The mean gaps of the
estimators are added as heavily weighted rows, which removes their error to first order.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from ipi.utils.nmtransform import mk_rs_matrix

from ._form import B_SPLINES, PER_ANGLE, Form
from ._gaps import KINETIC, POTENTIAL, PRESSURE, SHEAR, Ring, gaps_of
from ._layout import Structure, each_block
from ._terms import Angles, Sums, spline_positions

# The centroids' own force enters with this weight. It settles what the dropped force leaves open.
_CENTROID_WEIGHT = 0.02
# The mean gaps enter with this many times the weight that they have among the forces.
_GAP_WEIGHT = 30.0
# The stress of a frame is noisier than its kinetic energy, and the shear is zero on average in a liquid. They
# enter with these shares of that weight.
_PRESSURE_SHARE, _SHEAR_SHARE = 0.3, 0.03
# The penalty on third differences of a spline, which bridges gaps in the data, and that on the size of any coefficient.
# Both are shares of the mean weight of the data on one coefficient.
_SMOOTHING, _RIDGE = 1e-5, 1e-10
# To judge the fit on frames that it has not seen, it is repeated without each of this many blocks of them.
_FOLDS = 5


class Frame(NamedTuple):
    """One ring polymer, with the costly potential on all its beads and on its contracted ones."""

    cell: np.ndarray
    beads: np.ndarray  # (beads, atoms, 3)
    whole: Ring
    contracted: Ring  # whose forces are those on the contracted beads

    @property
    def spread(self) -> np.ndarray:
        return self.beads - self.beads.mean(axis=0)

    @property
    def structures(self) -> list[Structure]:
        """The two sets of beads on which a contracted run evaluates the reference."""
        return [(self.cell, self.beads), (self.cell, contract(self.beads, len(self.contracted.forces)))]


def contract(beads: np.ndarray, count: int) -> np.ndarray:
    """Return the `count` smoothed beads that i-PI's contraction makes of a ring polymer."""
    return np.tensordot(mk_rs_matrix(len(beads), count), beads, axes=1)


def _dropped(whole: Ring, contracted: Ring) -> Ring:
    spreading = mk_rs_matrix(len(contracted.forces), len(whole.forces))
    return whole.less(contracted._replace(forces=np.tensordot(spreading, contracted.forces, axes=1)))


def basis(form: Form, kinds: np.ndarray, structure: Structure) -> Ring:
    """Return the energy, the forces and the virial that each coefficient stands for, along a last axis."""
    nbeads, parts = len(structure[1]), []
    for block, edges in each_block(form, structure):
        sums = Sums(len(range(nbeads)[block]), len(kinds), form.size)
        interval, t = spline_positions(form, kinds, edges)
        splines = interval[:, None] - np.arange(4)
        columns = form.pair_offsets[kinds[edges.start], kinds[edges.end], None] + np.maximum(splines, 0)
        powers = np.vander(t, 4, increasing=True)
        sums.add_energies(edges, columns, (splines >= 0) * (powers @ B_SPLINES.T))
        by_length = (splines >= 0) * (powers[:, :3] @ (B_SPLINES[:, 1:] * [1, 2, 3]).T) / -form.spacing
        sums.add_gradients(edges, columns, by_length[..., None] * edges.directions[:, None])
        angles = Angles(form, kinds, edges)
        columns = form.pair_size + PER_ANGLE * angles.index[:, None] + np.arange(PER_ANGLE)
        sums.add_energies(angles.arms[0], columns, angles.values)
        for arm in 0, 1:
            sums.add_gradients(
                angles.arms[arm], columns, angles.gradient(arm, angles.by_cosine, angles.by_lengths[arm])
            )
        parts.append((sums.energies, sums.forces, sums.virials))
    energies, forces, virials = map(np.concatenate, zip(*parts, strict=True))
    return Ring(energies.mean(axis=0), forces, virials.mean(axis=0))


class _Equations(NamedTuple):
    """What one frame adds to the fit. Each matrix has a column for each coefficient, and a last for the target."""

    products: np.ndarray  # (kinds, columns, columns): of the dropped forces on the atoms of each kind
    centroid_products: np.ndarray
    gaps: np.ndarray  # (rows, columns)
    spread: np.ndarray  # for each kind, the sum of its atoms' mean squared distances from their centroids


def _equations(form: Form, kinds: np.ndarray, frame: Frame) -> _Equations:
    def with_target(columns: Ring, target: Ring) -> Ring:
        return Ring(
            *(np.concatenate([a, np.asarray(b)[..., None]], axis=-1) for a, b in zip(columns, target, strict=True))
        )

    whole, contracted = (basis(form, kinds, structure) for structure in frame.structures)
    whole = with_target(whole, frame.whole)
    dropped, spread = _dropped(whole, with_target(contracted, frame.contracted)), frame.spread
    rows = [dropped.forces[:, kinds == kind].reshape(-1, form.size + 1) for kind in range(len(form.labels))]
    on_centroids = whole.forces.mean(axis=0).reshape(-1, form.size + 1)
    return _Equations(
        np.array([each.T @ each for each in rows]) / len(spread),
        on_centroids.T @ on_centroids,
        gaps_of(spread, kinds, dropped),
        np.bincount(kinds, (spread**2).sum(axis=2).mean(axis=0)),
    )


class Fit(NamedTuple):
    """The coefficients, and how each frame of the last group fares under a fit that has not seen it."""

    coefficients: np.ndarray
    gaps: np.ndarray  # (frames, rows)
    residuals: np.ndarray  # (frames, kinds): the root mean square of the dropped force that the reference misses


def fit(form: Form, kinds: np.ndarray, groups: Sequence[Sequence[Frame]]) -> Fit:
    """Fit the frames of one or more runs. The mean gaps count each run alike, however many frames it has.

    With frames of a run with all beads, the reference gets the averages right, but a contracted run then shows gaps.
    With frames of a contracted run it is the other way round. With both, the gaps that are left show the error.
    """
    equations = [[_equations(form, kinds, frame) for frame in group] for group in groups]
    has_stress = any(frame.whole.virial.any() for group in groups for frame in group)
    *others, last = equations
    gaps, residuals = [], []
    for block in np.array_split(np.arange(len(last)), min(_FOLDS, len(last))):
        rest = [each for index, each in enumerate(last) if index not in block]
        mixture = np.append(-_solve(form, [*others, rest], has_stress), 1.0)
        gaps += [last[index].gaps @ mixture for index in block]
        residuals += [last[index].products @ mixture @ mixture / (3 * np.bincount(kinds)) for index in block]
    found = np.array(gaps)
    found[:, PRESSURE : SHEAR.stop] *= has_stress
    return Fit(_solve(form, equations, has_stress), found, np.sqrt(np.maximum(residuals, 0)))


def _solve(form: Form, groups: Sequence[Sequence[_Equations]], has_stress: bool) -> np.ndarray:
    frames = [each for group in groups for each in group]
    normal = np.mean(
        [each.products.sum(axis=0) + _CENTROID_WEIGHT**2 * each.centroid_products for each in frames], axis=0
    )
    typical = np.trace(normal[:-1, :-1]) / max(form.size, 1)
    # A kinetic gap is half the dropped force along the beads' spread, so this weight makes it that force's projection.
    spread = np.maximum(np.mean([each.spread for each in frames], axis=0), 1e-12)
    weights = np.full(len(frames[0].gaps), 2 * _GAP_WEIGHT / np.sqrt(spread.sum()))
    weights[PRESSURE] *= _PRESSURE_SHARE * has_stress
    weights[SHEAR] *= _SHEAR_SHARE * has_stress
    weights[KINETIC] = weights[POTENTIAL] * np.sqrt(spread.sum() / spread)
    rows = weights[:, None] * np.mean([np.mean([each.gaps for each in group], axis=0) for group in groups], axis=0)
    normal = normal + rows.T @ rows
    return np.linalg.solve(normal[:-1, :-1] + typical * _penalty(form), normal[:-1, -1])


def _penalty(form: Form) -> np.ndarray:
    penalty = _RIDGE * np.eye(form.size)
    for pair, count in np.ndenumerate(np.triu(form.intervals)):
        # Three zeros stand for the splines beyond the cutoff.
        differences = np.diff(np.eye(count + 3)[:, 3:], 3, axis=0)
        own = slice(form.pair_offsets[pair], form.pair_offsets[pair] + count)
        penalty[own, own] += _SMOOTHING * differences.T @ differences
    return penalty
