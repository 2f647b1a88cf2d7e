"""Fit a reference by linear least squares to the force that contraction drops.

That force is the one on all beads, less the one that the contracted beads pass on to them. The mean gaps of the
estimators are added as heavily weighted rows, which removes the error of a contracted run to first order.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from ipi.utils.nmtransform import mk_rs_matrix

from ._form import B_SPLINES, PER_ANGLE, Form
from ._gaps import KINETIC, POTENTIAL, PRESSURE, SHEAR, Ring, gaps_of
from ._layout import Structure, each_block
from ._potential import Potential
from ._terms import Angles, Sums, spline_positions

# The centroids' own force enters with this weight. It settles what the dropped force leaves open.
_CENTROID_WEIGHT = 0.02
# No spring holds a centroid, so it follows a wrong force much further than a bead does. The part of the dropped force
# that acts on the centroids therefore counts up to this many times the number of contracted beads. In water and ice X
# the errors were least with 3 to 5.
_DROPPED_CENTROID_WEIGHT = 4.0
# That weight is lowered, by the first factor at a time, until no kind of atom pays for it with more than the second
# factor in the force that is missed on its beads. A rare ion would otherwise be sacrificed to its neighbours.
_LOWERING, _MOST_COST = 1.5, 1.25
# The mean gaps enter with this many times the weight that they have among the forces. The mean of a few frames is
# mostly noise, so with fewer frames than the second number the weight falls as the cube of their count.
_GAP_WEIGHT, _ENOUGH_FRAMES = 300.0, 20
# The stress of a frame is noisier than its kinetic energy, and the shear is zero on average in a liquid. They
# enter with these shares of that weight.
_PRESSURE_SHARE, _SHEAR_SHARE = 0.3, 0.03
# The penalty on third differences of a spline, which bridges gaps in the data, and that on the size of any coefficient.
# Both are shares of the mean weight of the data on one coefficient.
_SMOOTHING, _RIDGE = 1e-5, 1e-10
# The angle terms can stand in for a bond's spline, with large coefficients that cancel. These no longer cancel once a
# short hydrogen bond begins to count as a bond. So the size of an angle's coefficients has this larger penalty.
_ANGLE_RIDGE = 1e-5
# A frame whose dropped force is over this many times the typical one counts only as much as one of that size. So a
# frame from just before an explosion closes the hole that it shows, and does not spoil the rest.
_WILDEST = 1.5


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
    def dropped(self) -> Ring:
        """What contraction would drop of the costly potential without a reference."""
        return _dropped(self.whole, self.contracted)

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


def missed(potential: Potential, frame: Frame) -> Ring:
    """Return what a contraction with this reference gets wrong on a frame: the result with all beads less its own."""
    rings = []
    for structure in frame.structures:
        energies, forces, virials = potential(*structure)
        rings.append(Ring(energies.mean(), forces, virials.mean(axis=0)))
    return frame.dropped.less(_dropped(*rings))


class _Equations(NamedTuple):
    """The normal equations of some frames. Each has a column for each coefficient, and a last for the costly forces."""

    on_beads: np.ndarray  # for each kind of atom, of the dropped force less its mean over the beads
    on_centroids: np.ndarray  # of that mean
    of_centroids: np.ndarray  # of the centroids' own force


def _equations(form: Form, kinds: np.ndarray, frame: Frame) -> tuple[_Equations, np.ndarray]:
    """Return the equations of one frame, and its gaps with the same columns."""

    def with_target(columns: Ring, target: Ring) -> Ring:
        return Ring(
            *(np.concatenate([a, np.asarray(b)[..., None]], axis=-1) for a, b in zip(columns, target, strict=True))
        )

    def products(forces: np.ndarray) -> np.ndarray:
        rows = forces.reshape(-1, form.size + 1)
        return rows.T @ rows

    whole, contracted = (basis(form, kinds, structure) for structure in frame.structures)
    whole = with_target(whole, frame.whole)
    dropped = _dropped(whole, with_target(contracted, frame.contracted))
    mean = dropped.forces.mean(axis=0)
    by_kind = [products(dropped.forces[:, kinds == kind] - mean[kinds == kind]) for kind in range(len(form.labels))]
    equations = _Equations(np.array(by_kind) / len(frame.beads), products(mean), products(whole.forces.mean(axis=0)))
    return equations, gaps_of(frame.spread, kinds, dropped)


def fit(form: Form, kinds: np.ndarray, typical: Sequence[Frame], others: Sequence[Frame] = ()) -> np.ndarray:
    """Return the coefficients that fit the forces of all frames, and that remove the mean gaps of the `typical` ones.

    The error of a contracted run is smallest if the typical frames come from a run with all beads.
    """
    frames = [*typical, *others]
    squares = np.array([np.mean(frame.dropped.forces**2) for frame in frames])
    largest = max(_WILDEST**2 * np.median(squares[: len(typical)]), np.finfo(float).tiny)
    total, gaps = _Equations(*np.zeros(3)), []
    for frame, square in zip(frames, squares, strict=True):
        own, own_gaps = _equations(form, kinds, frame)
        share = largest / max(square, largest) / len(frames)
        total = _Equations(*(before + share * part for before, part in zip(total, own, strict=True)))
        gaps.append(own_gaps)
    rows = _gap_weights(kinds, typical)[:, None] * np.mean(gaps[: len(typical)], axis=0)
    of_forces = total.on_beads.sum(axis=0) + _CENTROID_WEIGHT**2 * total.of_centroids
    penalty = np.trace(of_forces[:-1, :-1]) / max(form.size, 1) * _penalty(form)

    def solve(centroid_weight: float) -> np.ndarray:
        normal = of_forces + centroid_weight**2 * total.on_centroids + rows.T @ rows
        return np.linalg.solve(normal[:-1, :-1] + penalty, normal[:-1, -1])

    def squared_misses(coefficients: np.ndarray) -> np.ndarray:
        mixture = np.append(-coefficients, 1.0)
        return total.on_beads @ mixture @ mixture

    plain, weight = solve(1.0), _DROPPED_CENTROID_WEIGHT * len(frames[0].contracted.forces)
    while weight > 1:
        weighted = solve(weight)
        if (squared_misses(weighted) <= _MOST_COST**2 * squared_misses(plain)).all():
            return weighted
        weight /= _LOWERING
    return plain


def _gap_weights(kinds: np.ndarray, frames: Sequence[Frame]) -> np.ndarray:
    """Return the weight of each mean gap among the forces."""
    squares = np.mean([(frame.spread**2).sum(axis=2).mean(axis=0) for frame in frames], axis=0)
    spread = np.maximum(np.bincount(kinds, squares), 1e-12)
    weight = _GAP_WEIGHT * min(len(frames) / _ENOUGH_FRAMES, 1.0) ** 3
    # A kinetic gap is half the dropped force along the beads' spread, so this weight makes it that force's projection.
    weights = np.zeros(KINETIC.start + len(spread))
    weights[KINETIC] = 2 * weight / np.sqrt(spread)
    weights[POTENTIAL] = 2 * weight / np.sqrt(spread.sum())
    if any(frame.whole.virial.any() for frame in frames):  # a force code need not give a stress
        weights[PRESSURE] = _PRESSURE_SHARE * weights[POTENTIAL]
        weights[SHEAR] = _SHEAR_SHARE * weights[POTENTIAL]
    return weights


def _penalty(form: Form) -> np.ndarray:
    penalty = np.diag(np.where(np.arange(form.size) < form.pair_size, _RIDGE, _ANGLE_RIDGE))
    for pair, count in np.ndenumerate(np.triu(form.intervals)):
        # Three zeros stand for the splines beyond the cutoff.
        differences = np.diff(np.eye(count + 3)[:, 3:], 3, axis=0)
        own = slice(form.pair_offsets[pair], form.pair_offsets[pair] + count)
        penalty[own, own] += _SMOOTHING * differences.T @ differences
    return penalty
