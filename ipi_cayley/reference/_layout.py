"""Choose the form of a reference from the structures that it is to be fitted on."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
from ase.data import atomic_masses, atomic_numbers, covalent_radii

from .._units import ANGSTROM
from ._form import SWITCH_FROM, Form
from ._neighbours import Periodic, find_pairs
from ._potential import bead_blocks
from ._terms import Edges, angle_arms, close_edges, spline_positions

# Among covalent bonds the splines reach this far. In water 2.4 Å is too short, and 4.5 Å fits no better.
_CUTOFF = 3.6 * ANGSTROM
# Atoms that are further apart get this many times the typical distance to the nearest neighbour, up to a limit.
_NEIGHBOUR_DISTANCES, LONGEST_CUTOFF = 1.6, 8 * ANGSTROM
# The knots divide the cutoff into this many intervals, which makes them 0.15 Å apart among covalent bonds.
_INTERVALS = 24
# An angle that is seen less often than this for each central atom gets wild coefficients, which blow a run up.
_RAREST_ANGLE = 0.2
# An atom with more angles than this sits in a metal or a salt, where pairs serve as well and cost far less.
_MOST_ANGLES = 10
# A pair counts as outside the range of the fit only within this share of the cutoff. Further out its force is slight.
_MATTERS_WITHIN = 0.7

# A structure is a cell, with the lattice vectors as columns, and positions (beads, atoms, 3).
Structure = tuple[np.ndarray, np.ndarray]


def covalent_radius(label: str, dalton: float) -> float:
    """Return the radius of the element that a label starts with, or else of the one that is nearest in mass."""
    letters = re.sub(r"^\d+", "", label)
    if re.match("(D|T|Mu)(?![a-z])", letters):
        return covalent_radii[1] * ANGSTROM
    numbers = [
        atomic_numbers[name] for name in (letters[:2].capitalize(), letters[:1].upper()) if name in atomic_numbers
    ]
    return covalent_radii[min(numbers or range(1, 97), key=lambda z: abs(atomic_masses[z] - dalton))] * ANGSTROM


def each_block(form: Form, structure: Structure) -> Iterator[tuple[slice, Edges]]:
    """Yield a structure's beads a few at a time, with their edges."""
    cell, beads = structure
    pairs = find_pairs(cell, form.periodic, beads, form.cutoff)
    for block in bead_blocks(len(beads), pairs):
        yield block, close_edges(form, beads[block], pairs)


def choose_form(
    masses: dict[str, float], labels: Sequence[str], structures: Sequence[Structure], periodic: Periodic
) -> Form:
    """Return the form for atoms with these `labels`, whose `masses` are given in dalton by label."""
    names = tuple(sorted(masses))
    radii = np.array([covalent_radius(name, masses[name]) for name in names])
    form = Form(names, radii, periodic, LONGEST_CUTOFF, 1.0, np.zeros((len(names),) * 2, int), ())
    kinds = form.kinds_of(labels)
    cutoff = _choose_cutoff(form, kinds, structures[-1])
    form = replace(form, cutoff=cutoff, spacing=cutoff / _INTERVALS)
    shortest, counts = np.full((len(names),) * 2, cutoff), np.zeros((len(names),) * 3)
    for structure in structures:
        for _, edges in each_block(form, structure):
            np.minimum.at(shortest, (kinds[edges.start], kinds[edges.end]), edges.lengths)
            one, other = angle_arms(radii[:, None] + radii + SWITCH_FROM, kinds, edges)
            ends = np.sort([kinds[one.end], kinds[other.end]], axis=0)
            np.add.at(counts, (kinds[one.start], *ends), 1 / len(structure[1]) / len(structures))
    counts /= np.bincount(kinds)[:, None, None]
    is_kept = (counts >= _RAREST_ANGLE) & (counts.sum(axis=(1, 2), keepdims=True) <= _MOST_ANGLES)
    intervals = np.ceil((cutoff - np.minimum(shortest, shortest.T)) / form.spacing).astype(int)
    return replace(
        form, intervals=intervals, angles=tuple((int(a), int(b), int(c)) for a, b, c in np.argwhere(is_kept))
    )


def _choose_cutoff(longest: Form, kinds: np.ndarray, structure: Structure) -> float:
    cell, beads = structure
    _, edges = next(each_block(longest, (cell, beads[:1])))
    nearest = np.full(len(kinds), LONGEST_CUTOFF)
    for atoms in edges.start, edges.end:
        np.minimum.at(nearest, atoms, edges.lengths)
    typical = max(np.median(nearest[kinds == kind]) for kind in set(kinds))
    return float(np.clip(_NEIGHBOUR_DISTANCES * typical, _CUTOFF, LONGEST_CUTOFF))


def seen_intervals(form: Form, kinds: np.ndarray, structures: Sequence[Structure]) -> np.ndarray:
    """Return, for each two kinds and each interval of their spline, whether any structure has a pair in it."""
    seen = np.zeros((*form.intervals.shape, form.intervals.max() + 1), bool)
    for structure in structures:
        for _, edges in each_block(form, structure):
            seen[kinds[edges.start], kinds[edges.end], spline_positions(form, kinds, edges)[0]] = True
    return seen | seen.swapaxes(0, 1)


def share_outside(form: Form, kinds: np.ndarray, seen: np.ndarray, structure: Structure) -> float:
    """Return the share of all beads of all atoms that have a close neighbour at a distance which the fit never saw."""
    count = 0
    for _, edges in each_block(form, structure):
        is_seen = seen[kinds[edges.start], kinds[edges.end], spline_positions(form, kinds, edges)[0]]
        new = edges.select(np.flatnonzero(~is_seen & (edges.lengths < _MATTERS_WITHIN * form.cutoff)))
        count += len(np.union1d(new.bead * len(kinds) + new.start, new.bead * len(kinds) + new.end))
    return count / (len(structure[1]) * len(kinds))
