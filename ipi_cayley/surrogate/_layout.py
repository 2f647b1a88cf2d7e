"""Choose the form of a surrogate from the structures that it is to be fitted on."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence

import numpy as np
from ase.data import atomic_masses, atomic_numbers

from .._units import ANGSTROM
from ._edges import Edges, close_edges
from ._form import MOST_BUMPS, Form, log_ratio
from ._neighbours import Periodic, find_pairs

# Among covalent bonds the splines reach this far. In water 2.4 Å is too short, and 4.5 Å fits no better.
_CUTOFF = 3.6 * ANGSTROM
# Atoms that are further apart get this many times the typical distance to the nearest neighbour.
_NEIGHBOUR_DISTANCES = 1.6
_LONGEST_CUTOFF = 8 * ANGSTROM
# The knots divide the cutoff into this many intervals, which makes them 0.1 Å apart among covalent bonds. At 0.15 Å
# the spline of an OH bond alone missed over 2% of the force that spreads a ring polymer.
_INTERVALS = 36
# The triplets reach as far as an atom has this many neighbours on average.
_NEIGHBOURS = 12
_LONGEST_REACH = 4.2 * ANGSTROM
# In a lone molecule, which may have fewer neighbours, they reach at most as far as in water.
_REACH_IN_A_MOLECULE = 3.2 * ANGSTROM
# The last bump lies at this share of the reach.
_LAST_BUMP = 0.85
# Bumps are at least this far apart in the logarithm of the distance, so atoms that never come close have fewer of them.
_NARROWEST_BUMP = 0.15
# The first bump lies no further in than this share of the reach, so that the triplets vanish where two atoms coincide.
_INNERMOST_BUMP = 1 / 6

# A structure is a cell, with the lattice vectors as columns, and positions (beads, atoms, 3).
Structure = tuple[np.ndarray, np.ndarray]


def element_of(label: str, dalton: float) -> str:
    """Return the element that a label starts with; the mass decides between C and Ca. Other labels stay as they are."""
    letters = re.sub(r"^\d+", "", label)
    if re.match("(D|T|Mu)(?![a-z])", letters):
        return "H"
    names = [name for name in (letters[:2].capitalize(), letters[:1].upper()) if atomic_numbers.get(name)]
    if re.match("[A-Z][a-z]", letters) and letters[:2] in names:  # spelled as an element, whatever its isotope
        return letters[:2]
    return min(names, key=lambda name: abs(atomic_masses[atomic_numbers[name]] - dalton), default=label)


def _edges_of(periodic: Periodic, structure: Structure, cutoff: float) -> Iterator[Edges]:
    cell, beads = structure
    return close_edges(beads, find_pairs(cell, periodic, beads, cutoff), cutoff)


def choose_form(kinds: np.ndarray, structures: Sequence[Structure], periodic: Periodic) -> Form:
    """Return the form for atoms of these `kinds`, which are counted from 0."""
    cell, beads = structures[-1]
    around = next(_edges_of(periodic, (cell, beads[:1]), _LONGEST_CUTOFF))
    cutoff = _choose_cutoff(kinds, around)
    reach = _choose_reach(len(kinds), around, periodic)
    shortest = np.full((kinds.max() + 1,) * 2, max(cutoff, reach))
    for structure in structures:
        for edges in _edges_of(periodic, structure, max(cutoff, reach)):
            np.minimum.at(shortest, (kinds[edges.start], kinds[edges.end]), edges.lengths)
    shortest = np.minimum(shortest, shortest.T)
    span = np.maximum(log_ratio(_LAST_BUMP * reach, shortest), 0)
    bumps = np.minimum(np.ceil(span / _NARROWEST_BUMP).astype(int) + 1, MOST_BUMPS)
    bumps[shortest >= reach] = 0
    widths = np.maximum(span / (MOST_BUMPS - 1), _NARROWEST_BUMP)
    intervals = np.full(shortest.shape, _INTERVALS)
    first_bumps = np.maximum(shortest, _INNERMOST_BUMP * reach)
    return Form(periodic, cutoff, cutoff / _INTERVALS, intervals, reach, bumps, first_bumps, widths)


def is_sound(form: Form, nkinds: int) -> bool:
    """Say whether a stored form could have been chosen here. The compiled kernel trusts it, and checks no index."""
    counts = np.array([form.intervals, form.bumps])
    sizes = np.array([form.shortest, form.widths], float)
    return bool(
        counts.shape == sizes.shape == (2, nkinds, nkinds)
        and counts.dtype.kind == "i"
        and np.all((counts >= 0) & (counts <= np.reshape([_INTERVALS, MOST_BUMPS], (2, 1, 1))))
        and np.array_equal(form.intervals, form.intervals.T)
        and np.all(sizes > 0)
        and 0 < form.spacing <= form.cutoff <= _LONGEST_CUTOFF
        and 0 <= form.reach <= _LONGEST_REACH
        and len(form.periodic) == 3
    )


def _choose_cutoff(kinds: np.ndarray, edges: Edges) -> float:
    nearest = np.full(len(kinds), _LONGEST_CUTOFF)
    for atoms in edges.start, edges.end:
        np.minimum.at(nearest, atoms, edges.lengths)
    typical = max(np.median(nearest[kinds == kind]) for kind in set(kinds))
    return float(np.clip(_NEIGHBOUR_DISTANCES * typical, _CUTOFF, _LONGEST_CUTOFF))


def _choose_reach(natoms: int, edges: Edges, periodic: Periodic) -> float:
    lengths = np.sort(edges.lengths)
    wanted = _NEIGHBOURS * natoms // 2
    limit = _LONGEST_REACH if any(periodic) else _REACH_IN_A_MOLECULE
    return float(min(lengths[wanted], limit)) if len(lengths) > wanted else limit
