"""The force that each coefficient of a learned surrogate stands for, on some atoms of one structure.

The surrogate is linear in its coefficients, so these forces are the columns of a least-squares problem. `_form.py`
defines the terms. An *arm* is the vector from an atom to one of its neighbours within the reach of the triplets.
"""

from __future__ import annotations

import numpy as np

from .._jit import compiled
from ._fixed_bonds import spring_columns
from ._form import B_SPLINES, DEGREES, MOST_BUMPS
from ._kept_pairs import KeptPairs
from ._terms import Terms

# The derivatives of the B-splines, as polynomials in the position within an interval.
_SLOPES = B_SPLINES[:, 1:] * [1, 2, 3]


def force_columns(
    terms: Terms, kinds: np.ndarray, cell: np.ndarray, beads: np.ndarray, atoms: np.ndarray
) -> np.ndarray:
    """Return an array (beads, `atoms`, 3, coefficients)."""
    form = terms.form
    slots = np.full(len(kinds), -1)  # the place of each atom among `atoms`, or -1
    slots[atoms] = np.arange(len(atoms))
    starts, ends, images, has_spline = KeptPairs(form, kinds, skin=0.0)(cell, beads)
    centres = np.repeat(np.arange(len(kinds)), np.diff(starts))
    pair_kinds = kinds[centres], kinds[ends]
    columns = np.zeros((len(beads), len(atoms), 3, terms.size))
    for positions, of_bead in zip(beads, columns, strict=True):
        vectors = positions[ends] - positions[centres] + images @ cell.T
        lengths = np.sqrt(np.maximum(np.einsum("ex,ex->e", vectors, vectors), 1e-12))
        directions = vectors / lengths[:, None]

        depths = (form.cutoff - lengths) / form.spacing  # in intervals, counted inwards from the cutoff
        is_pair = has_spline & (depths > 0)
        of_edges = slots[centres], slots[ends], directions / form.spacing, depths, form.pair_offsets[pair_kinds]
        _add_pairs(of_bead, *(array[is_pair] for array in of_edges))

        arms = np.flatnonzero((lengths < form.reach) & (form.bumps[pair_kinds] > 0))
        bumps, slopes = _bumps(
            lengths[arms], form.reach, form.shortest[pair_kinds][arms], form.widths[pair_kinds][arms]
        )
        bounds = np.searchsorted(centres[arms], np.arange(len(kinds) + 1))
        of_arms = ends[arms], directions[arms], lengths[arms], bumps, slopes
        _add_triplets(of_bead, slots, kinds, terms.places, bounds, *of_arms)
    if terms.springs:
        columns[..., terms.first_spring :] = spring_columns(terms.bonds, kinds, cell, form.periodic, beads)[:, atoms]
    return columns


def _bumps(
    lengths: np.ndarray, reach: float, shortest: np.ndarray, widths: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the bumps of each arm, and their derivatives by its length r.

    Bump k is (1 - u²/16)⁸ (1 - r²/reach²)³, with u = `log_ratio`/width - k. The first factor is nearly exp(-u²/2).
    """
    r = lengths[:, None]
    shortest = shortest[:, None]
    widths = widths[:, None]
    offset = 2 * (r - shortest) / (r + shortest) / widths - np.arange(MOST_BUMPS)
    core = np.maximum(1 - offset**2 / 16, 0)
    fade = 1 - (r / reach) ** 2
    by_offset = fade**3 * 4 * shortest / (widths * (r + shortest) ** 2)
    by_fade = 6 * fade**2 * r / reach**2
    return core**8 * fade**3, -(core**7) * (offset * by_offset + core * by_fade)


@compiled(nogil=True)
def _add_pairs(
    columns: np.ndarray,
    centres: np.ndarray,
    ends: np.ndarray,
    directions: np.ndarray,
    depths: np.ndarray,
    offsets: np.ndarray,
) -> None:
    """Add the forces of the four B-splines that are not zero at the length of each edge."""
    for edge in range(len(depths)):
        interval = int(depths[edge])
        t = depths[edge] - interval
        for back in range(min(4, interval + 1)):
            slope = _SLOPES[back, 0] + t * (_SLOPES[back, 1] + t * _SLOPES[back, 2])
            for axis in range(3):
                if centres[edge] >= 0:
                    columns[centres[edge], axis, offsets[edge] + interval - back] -= slope * directions[edge, axis]
                if ends[edge] >= 0:
                    columns[ends[edge], axis, offsets[edge] + interval - back] += slope * directions[edge, axis]


@compiled(nogil=True)
def _add_triplets(
    columns: np.ndarray,
    slots: np.ndarray,
    kinds: np.ndarray,
    places: np.ndarray,
    bounds: np.ndarray,
    ends: np.ndarray,
    directions: np.ndarray,
    lengths: np.ndarray,
    bumps: np.ndarray,
    slopes: np.ndarray,
) -> None:
    """Add the gradient of every triplet by each of its two arms. Those of one atom lie between two of the `bounds`."""
    # The sums over an arm's partners, by their channel and the degree: of the angular factor, and of its gradient.
    sums = np.empty((4, places.shape[1], DEGREES))
    for atom in range(len(kinds)):
        for arm in range(bounds[atom], bounds[atom + 1]):
            if slots[atom] < 0 and slots[ends[arm]] < 0:
                continue
            sums[:] = 0.0
            for other in range(bounds[atom], bounds[atom + 1]):
                if other != arm:
                    _add_partner(sums, directions, bumps, arm, other, MOST_BUMPS * kinds[ends[other]])
            for channel in range(places.shape[1]):
                for bump in range(MOST_BUMPS if sums[0, channel, 0] else 0):
                    first = places[kinds[atom], MOST_BUMPS * kinds[ends[arm]] + bump, channel]
                    for axis in range(3 if first >= 0 else 0):
                        along = slopes[arm, bump] * directions[arm, axis]
                        across = bumps[arm, bump] / lengths[arm]
                        for slot, sign in (slots[atom], 1.0), (slots[ends[arm]], -1.0):
                            for n in range(DEGREES if slot >= 0 else 0):
                                gradient = along * sums[0, channel, n] + across * sums[1 + axis, channel, n]
                                columns[slot, axis, first + n] += sign * gradient


@compiled(inline="always")
def _add_partner(sums: np.ndarray, directions: np.ndarray, bumps: np.ndarray, arm: int, other: int, first: int) -> None:
    """Add to `sums` what the arm `other` makes with `arm`. Its channels begin at `first`, and c is their cosine."""
    x, y, z = directions[arm, 0], directions[arm, 1], directions[arm, 2]
    c = x * directions[other, 0] + y * directions[other, 1] + z * directions[other, 2]
    across = directions[other, 0] - c * x, directions[other, 1] - c * y, directions[other, 2] - c * z
    legendre = 1.0, c, 1.5 * c * c - 0.5, (2.5 * c * c - 1.5) * c, (4.375 * c * c - 3.75) * c * c + 0.375
    derivatives = 0.0, 1.0, 3.0 * c, 7.5 * c * c - 1.5, (17.5 * c * c - 7.5) * c
    for bump in range(MOST_BUMPS):
        value = bumps[other, bump]
        for n in range(DEGREES):
            sums[0, first + bump, n] += value * legendre[n]
            for axis in range(3):
                sums[1 + axis, first + bump, n] += value * derivatives[n] * across[axis]
