"""The geometry of the triplets, in NumPy, for the columns of the fit.

A star is one central atom with an arm to each neighbour that is within reach in any bead.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from ._form import DEGREES, MOST_BUMPS, Form, log_ratio
from ._neighbours import Pairs

# NumPy works on about this many arms in all beads at a time, which bounds the memory and keeps the work in the cache.
_ARMS_PER_BLOCK = 3000
_PAIRS_PER_BLOCK = 5000


def each_stars(form: Form, kinds: np.ndarray, beads: np.ndarray, pairs: Pairs, dtype: type) -> Iterator[Stars]:
    """Yield the stars of all atoms, a few at a time and kind by kind. Their arrays have the precision `dtype`."""
    is_near = form.bumps[kinds[pairs.first], kinds[pairs.second]] > 0
    for first in range(0, len(is_near), _PAIRS_PER_BLOCK):
        block = np.arange(first, min(first + _PAIRS_PER_BLOCK, len(is_near)))
        vectors = pairs.select(block).vectors(beads)
        is_near[block] &= np.einsum("bpx,bpx->bp", vectors, vectors).min(axis=0) < form.reach**2
    arms = pairs.select(np.flatnonzero(is_near)).both_ways()
    arms = arms.select(np.argsort(arms.first, kind="stable"))
    counts = np.bincount(arms.first, minlength=len(kinds))
    starts = np.cumsum(counts) - counts
    for kind in range(len(form.kinds)):
        centres = np.flatnonzero((kinds == kind) & (counts > 1))
        centres = centres[np.argsort(-counts[centres], kind="stable")]  # so that one block needs little padding
        while len(centres):
            width = counts[centres[0]]
            block, centres = np.split(centres, [max(_ARMS_PER_BLOCK // (width * len(beads)), 1)])
            is_real = np.arange(width) < counts[block, None]
            yield Stars(
                form,
                kinds,
                beads,
                arms.select(starts[block, None] + np.where(is_real, np.arange(width), 0)),
                is_real,
                dtype,
            )


class Stars:
    """Stars whose central atoms are of one kind. The arrays begin with the axes (stars, beads, arms).

    `bumps` and `slopes` end with each arm's own bumps and their derivatives by its length. `sums` goes on with the axes
    (4, degrees, channels). The first of those four is the sum, over the other arms, of their bump times the Legendre
    polynomial of their angle. The other three are the gradient of that sum by the arm's vector.
    """

    def __init__(
        self, form: Form, kinds: np.ndarray, beads: np.ndarray, arms: Pairs, is_real: np.ndarray, dtype: type
    ) -> None:
        self.arms, self.kind, self.end_kinds = arms, int(kinds[arms.first[0, 0]]), kinds[arms.second]
        self.vectors: np.ndarray = np.ascontiguousarray(arms.vectors(beads).swapaxes(0, 1), dtype)
        self.lengths = np.sqrt(np.einsum("sbax,sbax->sba", self.vectors, self.vectors))
        self.directions = self.vectors / self.lengths[..., None]
        self.bumps, self.slopes = self._bumps(form, is_real)
        self.channels = form.channels(self.kind)
        self.sums = self._sums(self.by_channel(self.bumps))

    def _bumps(self, form: Form, is_real: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        r, orders = self.lengths[..., None], np.arange(MOST_BUMPS, dtype=self.lengths.dtype)
        shortest, width, count = (
            each[self.kind, self.end_kinds][:, None, :, None].astype(r.dtype)
            for each in (form.shortest, form.widths, form.bumps)
        )
        offset = log_ratio(r, shortest) / width - orders
        # The eighth power of `core` is nearly a Gaussian of the offset, and needs no exponential.
        core = np.maximum(1 - offset * offset / 16, 0) * ((orders < count) & is_real[:, None, :, None])
        seventh = np.square(core * core * core) * core
        fade = np.maximum(1 - r * r / float(form.reach) ** 2, 0)
        by_offset = fade**3 * 4 * shortest / (width * (r + shortest) ** 2)
        by_fade = 6 * fade**2 * r / float(form.reach) ** 2
        return seventh * core * fade**3, -seventh * (offset * by_offset + core * by_fade)

    def by_channel(self, own: np.ndarray) -> np.ndarray:
        """Spread values for each arm's own bumps over the channels of the central atom, with zeros in the others."""
        neighbour_kinds, bumps = np.divmod(self.channels, MOST_BUMPS)
        return np.where(self.end_kinds[:, None, :, None] == neighbour_kinds, own[..., bumps], 0)

    def _sums(self, bumps: np.ndarray) -> np.ndarray:
        u, (*shape, narms, nchannels) = self.directions, bumps.shape
        cosine = u @ np.ascontiguousarray(u.swapaxes(-1, -2))
        # The Legendre polynomials and their derivatives, by their recurrences. An arm makes no angle with itself.
        values = [np.broadcast_to(1 - np.eye(narms, dtype=u.dtype), cosine.shape)]
        values, slopes = [values[0], values[0] * cosine], [np.zeros_like(cosine), values[0]]
        for n in range(2, DEGREES):
            slopes.append(cosine * slopes[-1] + n * values[-1])
            values.append((2 * n - 1) / n * cosine * values[-1] - (n - 1) / n * values[-2])
        sums = np.empty((*shape, narms, 4, DEGREES * nchannels), u.dtype)
        stacked = np.stack(values, axis=-2).reshape(*shape, -1, narms)
        sums[..., 0, :] = (stacked @ bumps).reshape(*shape, narms, -1)
        stacked = np.stack(slopes, axis=-2).reshape(*shape, -1, narms)
        towards = np.stack([(stacked @ (u[..., [x]] * bumps)).reshape(*shape, narms, -1) for x in range(3)], axis=-2)
        across = (np.eye(3, dtype=u.dtype) - u[..., None] * u[..., None, :]) / self.lengths[..., None, None]
        sums[..., 1:, :] = across @ towards
        return sums
