"""The bonded angles that reference files of version 1 have in place of triplets. No new fit has them.

For each atom with two bonded neighbours, the terms are (cos θ + ⅓)^l for l from 0 to 3, times 1, s₁ + s₂ or s₁s₂.
Here s is a bond's length less the covalent radii of its atoms. A smooth switch in s takes the place of a topology.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.polynomial.polynomial import polyder, polyval

from .._units import ANGSTROM
from ._edges import Edges, Results, close_edges
from ._neighbours import Pairs

# A bond counts fully up to the first value of s, and not at all from the second on.
_SWITCH_FROM, _SWITCH_TO = 0.3 * ANGSTROM, 0.65 * ANGSTROM


class BondedAngles(NamedTuple):
    radii: np.ndarray  # the covalent radius of each kind
    triples: np.ndarray  # (terms, 3): the kinds of the central atom and of the two ends
    coefficients: np.ndarray  # 12 for each triple: the powers of the cosine, by the three factors of the bonds

    @property
    def longest_arm(self) -> float:
        return float((self.radii[self.triples[:, :1]] + self.radii[self.triples[:, 1:]]).max() + _SWITCH_TO)

    def add_to(self, results: Results, kinds: np.ndarray, beads: np.ndarray, pairs: Pairs, cutoff: float) -> None:
        index, (centres, ones, others) = np.full((len(self.radii),) * 3, -1), self.triples.T
        index[centres, ones, others] = index[centres, others, ones] = np.arange(len(self.triples))
        longest = (index >= 0).any(axis=2) * (self.radii[:, None] + self.radii + _SWITCH_TO)
        for edges in close_edges(beads, pairs, min(self.longest_arm, cutoff)):
            one, other = _arms(longest, kinds, edges)
            terms = index[kinds[one.start], kinds[one.end], kinds[other.end]]
            kept = np.flatnonzero(terms >= 0)
            for arms in (one, other), (other, one):
                self._add_arm(results, kinds, terms[kept], *(arm.select(kept) for arm in arms))

    def _add_arm(self, results: Results, kinds: np.ndarray, terms: np.ndarray, own: Edges, other: Edges) -> None:
        """Add half the energy of each angle, and its gradient by the arm `own`."""
        s1, s2 = (arm.lengths - self.radii[kinds[arm.start]] - self.radii[kinds[arm.end]] for arm in (own, other))
        (w1, slope), (w2, _) = _switch(s1), _switch(s2)
        along, cosine = own.directions, np.einsum("ax,ax->a", own.directions, other.directions)
        plain, of_sum, of_product = self.coefficients.reshape(-1, 4, 3)[terms].T
        whole = plain + (s1 + s2) * of_sum + s1 * s2 * of_product
        value, by_cosine, by_length = (
            polyval(cosine + 1 / 3, each, tensor=False) for each in (whole, polyder(whole), of_sum + s2 * of_product)
        )
        across = (other.directions - cosine[:, None] * along) / own.lengths[:, None]
        gradients = (w1 * by_cosine)[:, None] * across + (slope * value + w1 * by_length)[:, None] * along
        results.add(own, w1 * w2 * value / 2, w2[:, None] * gradients)


def _arms(longest: np.ndarray, kinds: np.ndarray, edges: Edges) -> tuple[Edges, Edges]:
    """Return the two arms of every angle, both leading away from its central atom.

    `longest` gives, for the kinds of a central atom and an end, the longest arm that counts.
    """
    backwards = Edges(edges.bead, edges.end, edges.start, -edges.vectors, edges.lengths)
    arms = Edges(*map(np.concatenate, zip(edges, backwards, strict=True)))
    arms = arms.select(np.flatnonzero(arms.lengths < longest[kinds[arms.start], kinds[arms.end]]))
    centres = arms.bead * len(kinds) + arms.start
    order = np.argsort(centres, kind="stable")
    centres, ones, others, gap = centres[order], [order[:0]], [order[:0]], 1
    while len(shared := np.flatnonzero(centres[gap:] == centres[:-gap])):  # arms of one atom that lie `gap` apart
        ones.append(order[shared])
        others.append(order[shared + gap])
        gap += 1
    return arms.select(np.concatenate(ones)), arms.select(np.concatenate(others))


def _switch(excess: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the weight of a bond and its derivative. The weight has two continuous derivatives."""
    x = np.clip((excess - _SWITCH_FROM) / (_SWITCH_TO - _SWITCH_FROM), 0, 1)
    return 1 - x**3 * (10 - 15 * x + 6 * x * x), -30 * (x * (1 - x)) ** 2 / (_SWITCH_TO - _SWITCH_FROM)
