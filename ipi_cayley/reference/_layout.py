"""Choose the form of a reference from the structures that it is to be fitted on."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
from ase.data import atomic_masses, atomic_numbers

from .._units import ANGSTROM
from ._edges import Edges, close_edges, spline_positions
from ._form import MOST_BUMPS, Form, log_ratio
from ._neighbours import Periodic, find_pairs

# The coefficients of the triplets grow as the cube of the number of elements, and the fit's memory as their square.
MOST_ELEMENTS_FOR_TRIPLETS = 5
# Among covalent bonds the splines reach this far. In water 2.4 Å is too short, and 4.5 Å fits no better.
_CUTOFF = 3.6 * ANGSTROM
# Atoms that are further apart get this many times the typical distance to the nearest neighbour, up to a limit.
_NEIGHBOUR_DISTANCES, LONGEST_CUTOFF = 1.6, 8 * ANGSTROM
# The knots divide the cutoff into this many intervals, which makes them 0.1 Å apart among covalent bonds. At 0.15 Å
# the spline of an OH bond alone missed over 2% of the dropped force.
_INTERVALS = 36
# The triplets reach as far as an atom has this many neighbours on average, up to a limit. In a lone molecule, which
# may have fewer, they reach as far as in water.
_NEIGHBOURS, _LONGEST_REACH, _REACH_IN_A_MOLECULE = 12, 4.2 * ANGSTROM, 3.2 * ANGSTROM
# The last bump lies at this share of the reach. Bumps are at least the second number apart in the logarithm of the
# distance, so atoms that never come close have fewer of them.
_LAST_BUMP, _NARROWEST_BUMP = 0.85, 0.15
# A pair counts as outside the range of the fit only within this share of the cutoff. Further out its force is slight.
_MATTERS_WITHIN = 0.7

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


def choose_form(
    elements: dict[str, str], labels: Sequence[str], structures: Sequence[Structure], periodic: Periodic, triplets: bool
) -> Form:
    """Return the form for atoms with these `labels`, whose `elements` are given by label."""
    names, none = tuple(sorted(elements)), np.zeros((len(set(elements.values())),) * 2, int)
    form = Form(names, tuple(map(elements.__getitem__, names)), periodic, 0.0, 1.0, none, 0.0, none, none + 1, none + 1)
    kinds, (cell, beads) = form.kinds_of(labels), structures[-1]
    around = next(_edges_of(periodic, (cell, beads[:1]), LONGEST_CUTOFF))
    cutoff = _choose_cutoff(kinds, around)
    reach = _choose_reach(len(kinds), around, periodic) if triplets else 0.0
    shortest = np.full(none.shape, max(cutoff, reach))
    for structure in structures:
        for edges in _edges_of(periodic, structure, max(cutoff, reach)):
            np.minimum.at(shortest, (kinds[edges.start], kinds[edges.end]), edges.lengths)
    shortest, spacing = np.minimum(shortest, shortest.T), cutoff / _INTERVALS
    intervals = np.ceil(np.maximum(cutoff - shortest, 0) / spacing).astype(int)
    form = replace(form, cutoff=cutoff, spacing=spacing, intervals=intervals)
    if not triplets:
        return form
    span = np.maximum(log_ratio(_LAST_BUMP * reach, shortest), 0)
    bumps = np.minimum(np.ceil(span / _NARROWEST_BUMP).astype(int) + 1, MOST_BUMPS)
    bumps[shortest >= reach] = 0
    widths = np.maximum(span / (MOST_BUMPS - 1), _NARROWEST_BUMP)
    return replace(form, reach=reach, bumps=bumps, shortest=shortest, widths=widths)


def _choose_cutoff(kinds: np.ndarray, edges: Edges) -> float:
    nearest = np.full(len(kinds), LONGEST_CUTOFF)
    for atoms in edges.start, edges.end:
        np.minimum.at(nearest, atoms, edges.lengths)
    typical = max(np.median(nearest[kinds == kind]) for kind in set(kinds))
    return float(np.clip(_NEIGHBOUR_DISTANCES * typical, _CUTOFF, LONGEST_CUTOFF))


def _choose_reach(natoms: int, edges: Edges, periodic: Periodic) -> float:
    lengths, wanted = np.sort(edges.lengths), _NEIGHBOURS * natoms // 2
    limit = _LONGEST_REACH if any(periodic) else _REACH_IN_A_MOLECULE
    return float(min(lengths[wanted], limit)) if len(lengths) > wanted else limit


def seen_intervals(form: Form, kinds: np.ndarray, structures: Sequence[Structure]) -> np.ndarray:
    """Return, for each two kinds and each interval of their spline, whether any structure has a pair in it."""
    seen = np.zeros((*form.intervals.shape, form.intervals.max() + 1), bool)
    for structure in structures:
        for edges in _edges_of(form.periodic, structure, form.cutoff):
            seen[kinds[edges.start], kinds[edges.end], spline_positions(form, kinds, edges)[0]] = True
    return seen | seen.swapaxes(0, 1)


def share_outside(form: Form, kinds: np.ndarray, seen: np.ndarray, structure: Structure) -> float:
    """Return the share of all beads of all atoms that have a close neighbour at a distance which the fit never saw."""
    count = 0
    for edges in _edges_of(form.periodic, structure, _MATTERS_WITHIN * form.cutoff):
        is_seen = seen[kinds[edges.start], kinds[edges.end], spline_positions(form, kinds, edges)[0]]
        new = edges.select(np.flatnonzero(~is_seen))
        count += len(np.union1d(new.bead * len(kinds) + new.start, new.bead * len(kinds) + new.end))
    return count / (len(structure[1]) * len(kinds))
