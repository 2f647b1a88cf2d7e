"""The form of the surrogate: which terms it has. It is linear in their coefficients.

Pairs: for each two kinds of atom, a cubic B-spline of their distance that ends smoothly at the cutoff. Closer than any
distance that the fit has seen, it goes on as a parabola that opens upwards.

Triplets: for each atom and each two of its neighbours, R(r₁) R'(r₂) P(cos θ). P is a Legendre polynomial of their
angle. R and R' are smooth bumps in the distance, which fade to nothing at the reach and where the fit has no data. One
bump for one kind of neighbour is called a channel.

These are the two- and three-body terms of the atomic cluster expansion; see Drautz, Phys. Rev. B 99, 014104 (2019).
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ._neighbours import Periodic

# The Legendre polynomials have this many degrees, from 0 to 4.
DEGREES = 5
# One kind of neighbour has at most this many bumps.
MOST_BUMPS = 4
# The four B-splines that are not zero in one interval, as polynomials in the position t within it. Row k is the spline
# that began k intervals before, and column p multiplies t^p.
B_SPLINES = np.array([[0, 0, 0, 1], [1, 3, 3, -3], [4, 0, -6, 3], [1, -3, 3, -1]]) / 6
# The parabola's curvature, for each interval squared, is at least this share of its slope for each interval. That is
# the shape of a typical repulsive wall. A spline that ends attractive turns within two intervals, so it has a bottom.
_LEAST_CURVATURE = 0.5


def log_ratio(length: np.ndarray | float, shortest: np.ndarray) -> np.ndarray:
    """Return nearly the logarithm of `length` over `shortest`, at the cost of one division. Bumps are even in this."""
    return 2 * (length - shortest) / (length + shortest)


@dataclass(frozen=True, eq=False)
class Form:
    """Atoms of one element are of one kind. The arrays have an entry for each two kinds."""

    periodic: Periodic
    cutoff: float
    spacing: float  # of the knots
    intervals: np.ndarray  # how many intervals, counted inwards from the cutoff, each spline has
    reach: float  # of the triplets
    bumps: np.ndarray  # how many there are; 0 for two kinds that never come within the reach
    shortest: np.ndarray  # the distance at the top of the first bump
    widths: np.ndarray  # of the bumps, which is also their spacing, in `log_ratio`

    @classmethod
    def bare(cls, nkinds: int) -> Form:
        """Return a form without any term."""
        none = np.zeros((nkinds, nkinds), int)
        return cls((False,) * 3, 1.0, 1.0, none, 0.0, none, none + 1.0, none + 1.0)

    @property
    def nkinds(self) -> int:
        return len(self.bumps)

    @property
    def has_triplets(self) -> bool:
        return bool(self.bumps.any())

    @cached_property
    def pair_offsets(self) -> np.ndarray:
        """For each two kinds, the index of their spline's first coefficient. It has one for each interval."""
        sizes = np.triu(self.intervals)
        upper = np.triu(np.cumsum(sizes).reshape(sizes.shape) - sizes)
        return upper + np.triu(upper, 1).T

    @cached_property
    def pair_size(self) -> int:
        """The number of coefficients of all splines. Those of the triplets follow them."""
        return int(np.triu(self.intervals).sum())

    def channels(self, kind: int) -> np.ndarray:
        """Return the channels of a central atom, each as `MOST_BUMPS` times the neighbour's kind plus the bump."""
        return np.flatnonzero(np.arange(MOST_BUMPS) < self.bumps[kind][:, None])

    def polynomials(self, coefficients: np.ndarray) -> np.ndarray:
        """Return the splines as cubics in t: (kinds, kinds, intervals + 1, 4). Each ends with its parabola."""
        table = np.zeros((*self.intervals.shape, self.intervals.max() + 1, 4))
        for pair, count in np.ndenumerate(self.intervals):
            if count:
                own = np.pad(coefficients[self.pair_offsets[pair] :][:count], (3, 0))
                table[pair][:count] = np.lib.stride_tricks.sliding_window_view(own, 4)[:, ::-1] @ B_SPLINES
                innermost = table[pair][count - 1]
                # The parabola takes over where that cubic ends, at t = 1.
                value = innermost.sum()
                slope = innermost @ [0, 1, 2, 3]
                curvature = max(innermost @ [0, 0, 2, 6], _LEAST_CURVATURE * abs(slope))
                table[pair][count] = value, slope, curvature / 2, 0
        return table
