"""The form of the reference: which terms it has, and where each one's coefficients lie. It is linear in them.

Pairs: for each two kinds of atom, a cubic B-spline of their distance that ends smoothly at the cutoff. Closer than any
distance that the fit has seen, it goes on as a parabola that opens upwards.

Triplets: for each atom and each two of its neighbours, R(r₁) R'(r₂) P(cos θ). P is a Legendre polynomial of their
angle. R and R' are smooth bumps in the distance, which fade to nothing at the reach and where the fit has no data. One
bump for one kind of neighbour is called a channel.

Files of version 1 have bonded angles in place of the triplets; see `_angles.py`.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ._neighbours import Periodic

# The Legendre polynomials have the degrees 0 to 4, and one kind of neighbour has at most this many bumps.
DEGREES, MOST_BUMPS = 5, 4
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

    labels: tuple[str, ...]  # all that the system has
    elements: tuple[str, ...]  # of each label
    periodic: Periodic
    cutoff: float
    spacing: float  # of the knots
    intervals: np.ndarray  # how many intervals, counted inwards from the cutoff, each spline has
    reach: float  # of the triplets
    bumps: np.ndarray  # how many there are; all 0 in a reference of pairs alone
    shortest: np.ndarray  # the distance at the top of the first bump
    widths: np.ndarray  # of the bumps, which is also their spacing, in `log_ratio`

    @cached_property
    def kinds(self) -> tuple[str, ...]:
        return tuple(sorted(set(self.elements)))

    @property
    def has_triplets(self) -> bool:
        return bool(self.bumps.any())

    def kinds_of(self, labels: Sequence[str]) -> np.ndarray:
        index = {label: self.kinds.index(element) for label, element in zip(self.labels, self.elements, strict=True)}
        return np.array([index[str(label)] for label in labels])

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

    @cached_property
    def triplet_slices(self) -> list[slice]:
        """For each kind of central atom, its coefficients: for each two channels, one for each degree."""
        channels = self.bumps.sum(axis=1)
        ends = self.pair_size + np.cumsum([0, *(DEGREES * channels * (channels + 1) // 2)])
        return [slice(int(start), int(stop)) for start, stop in zip(ends[:-1], ends[1:], strict=True)]

    @property
    def size(self) -> int:
        return self.triplet_slices[-1].stop

    def channels(self, kind: int) -> np.ndarray:
        """Return the channels of a central atom, each as `MOST_BUMPS` times the neighbour's kind plus the bump."""
        return np.flatnonzero(np.arange(MOST_BUMPS) < self.bumps[kind][:, None])

    def couplings(self, coefficients: np.ndarray) -> np.ndarray:
        """Return the triplets' coefficients as symmetric matrices: (kinds, degrees, channels, channels)."""
        width = MOST_BUMPS * len(self.kinds) if self.has_triplets else 0
        table = np.zeros((len(self.kinds), DEGREES, width, width))
        for kind, own in enumerate(self.triplet_slices):
            channels = self.channels(kind)
            one, other = (channels[index] for index in np.triu_indices(len(channels)))
            table[kind, :, one, other] = table[kind, :, other, one] = coefficients[own].reshape(-1, DEGREES)
        return table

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
