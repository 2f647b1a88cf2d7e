"""The form of the reference: which terms it has, and where each one's coefficients lie. It is linear in them.

Pairs: for each two kinds of atom, a cubic B-spline of their distance that ends smoothly at the cutoff. Closer than any
distance that the fit has seen, it goes on as a repulsive parabola.

Angles: for each atom with two bonded neighbours, (cos θ + ⅓)^l for l from 0 to 3, times 1, s₁ + s₂ or s₁s₂. Here s is a
bond's length less the covalent radii of its atoms. A smooth switch in s takes the place of a topology, so bonds may
break.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._units import ANGSTROM
from ._neighbours import Periodic

# A bond counts fully up to the first value of s, and not at all from the second on.
SWITCH_FROM, SWITCH_TO = 0.3 * ANGSTROM, 0.65 * ANGSTROM
POWERS, BOND_FACTORS = 4, 3
PER_ANGLE = POWERS * BOND_FACTORS
# The four B-splines that are not zero in one interval, as polynomials in the position t within it. Row k is the spline
# that began k intervals before, and column p multiplies t^p.
B_SPLINES = np.array([[0, 0, 0, 1], [1, 3, 3, -3], [4, 0, -6, 3], [1, -3, 3, -1]]) / 6
# The parabola's curvature, for each interval squared, is at least this share of its slope for each interval. That is
# the shape of a typical repulsive wall, and leaves no hole for a bead to fall into.
_LEAST_CURVATURE = 0.5


@dataclass(frozen=True, eq=False)
class Form:
    labels: tuple[str, ...]  # of the kinds of atom
    radii: np.ndarray  # the covalent radius of each kind
    periodic: Periodic
    cutoff: float
    spacing: float  # of the knots
    intervals: np.ndarray  # (kinds, kinds): how many intervals, counted inwards from the cutoff, each spline has
    angles: tuple[tuple[int, int, int], ...]  # the kinds of the central atom and of the two ends, the lower end first

    def kinds_of(self, labels: Sequence[str]) -> np.ndarray:
        index = {label: kind for kind, label in enumerate(self.labels)}
        return np.array([index[str(label)] for label in labels])

    @cached_property
    def pair_offsets(self) -> np.ndarray:
        """For each two kinds, the index of their spline's first coefficient. It has one for each interval."""
        sizes = np.triu(self.intervals)
        upper = np.triu(np.cumsum(sizes).reshape(sizes.shape) - sizes)
        return upper + np.triu(upper, 1).T

    @cached_property
    def pair_size(self) -> int:
        """The number of coefficients of all splines. Those of the angles follow them."""
        return int(np.triu(self.intervals).sum())

    @property
    def size(self) -> int:
        return self.pair_size + PER_ANGLE * len(self.angles)

    @cached_property
    def angle_index(self) -> np.ndarray:
        """For the kinds of a central atom and two ends, the index into `angles`, or -1 if there is no such term."""
        index = np.full((len(self.labels),) * 3, -1)
        for number, (centre, one, other) in enumerate(self.angles):
            index[centre, one, other] = index[centre, other, one] = number
        return index

    @cached_property
    def arm_lengths(self) -> np.ndarray:
        """For the kinds of a central atom and one end, the distance up to which they can be part of an angle term."""
        return (self.angle_index >= 0).any(axis=2) * (self.radii[:, None] + self.radii + SWITCH_TO)

    def polynomials(self, coefficients: np.ndarray) -> np.ndarray:
        """Return the splines as cubics in t: (kinds, kinds, intervals + 1, 4). Each ends with its parabola."""
        table = np.zeros((*self.intervals.shape, self.intervals.max() + 1, 4))
        for pair, count in np.ndenumerate(self.intervals):
            if count:
                own = np.pad(coefficients[self.pair_offsets[pair] :][:count], (3, 0))
                table[pair][:count] = np.lib.stride_tricks.sliding_window_view(own, 4)[:, ::-1] @ B_SPLINES
                last = table[pair][count - 1]
                slope, curvature = last @ [0, 1, 2, 3], last @ [0, 0, 2, 6]
                table[pair][count] = last.sum(), slope, max(curvature, _LEAST_CURVATURE * abs(slope)) / 2, 0
        return table
