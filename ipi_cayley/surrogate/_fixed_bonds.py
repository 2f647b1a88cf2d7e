"""The terms for a force field whose bonds cannot break.

The other terms take like atoms for interchangeable, as DFT does. They cannot tell a stretched O-H bond from a short
hydrogen bond, and so let a bead of hydrogen slip off to the next molecule. A force field with a list of bonds then
pulls it back hard enough to blow up the run. So for such forces, each bond to hydrogen gets a spring of its own.
"""

from __future__ import annotations

import numpy as np

from .._units import ANGSTROM
from ._edges import Edges, Results, close_edges
from ._neighbours import Periodic, find_pairs

# A spring has the energy a x + b x², where x is its length less the usual one. So it has two coefficients.
POWERS = 2
_USUAL_LENGTH = 1.0 * ANGSTROM
# Hydrogen is bonded to its nearest neighbour within this distance.
_LONGEST_BOND = 1.5 * ANGSTROM
# Two such atoms are exchanged only within this distance, so that their bonds stay short enough for any force code.
_FURTHEST_EXCHANGE = 3.0 * ANGSTROM
NO_BONDS = np.zeros((0, 2), int)


def bonds_to_test(
    cell: np.ndarray, periodic: Periodic, positions: np.ndarray, is_hydrogen: np.ndarray, known: np.ndarray
) -> tuple[np.ndarray, list[int]]:
    """Return each bonded atom of hydrogen with its partner, and the two closest of them that have different partners.

    If exchanging those two changes the forces, the bonds are fixed. The second result is empty if there are none.
    Bonds that are `known` already go before the distances, which mislead in a hot or compressed state.
    """
    pairs = find_pairs(cell, periodic, positions[None], _FURTHEST_EXCHANGE).both_ways()
    (edges,) = close_edges(positions[None], pairs, _FURTHEST_EXCHANGE)
    edges = edges.select(np.argsort(edges.lengths, kind="stable"))
    short = edges.select(is_hydrogen[edges.start] & (edges.lengths < _LONGEST_BOND) & (edges.start != edges.end))
    atoms, nearest = np.unique(short.start, return_index=True)
    bonds = known if len(known) else np.column_stack([atoms, short.end[nearest]])
    partners = np.full(len(positions), -1)
    partners[bonds[:, 0]] = bonds[:, 1]
    of_start = partners[edges.start]
    of_end = partners[edges.end]
    can_exchange = (of_start >= 0) & (of_end >= 0) & (of_start != of_end) & (of_start != edges.end)
    if not can_exchange.any():
        return bonds, []
    closest = can_exchange.argmax()
    return bonds, [int(edges.start[closest]), int(edges.end[closest])]


def _edges(bonds: np.ndarray, cell: np.ndarray, periodic: Periodic, beads: np.ndarray) -> Edges:
    vectors = (beads[:, bonds[:, 1]] - beads[:, bonds[:, 0]]).reshape(-1, 3)
    if any(periodic):
        vectors -= np.rint(vectors @ np.linalg.inv(cell).T) @ cell.T
    starts, ends = np.tile(bonds.T, len(beads))
    lengths = np.sqrt(np.maximum(np.einsum("ex,ex->e", vectors, vectors), 1e-12))
    return Edges(np.repeat(np.arange(len(beads)), len(bonds)), starts, ends, vectors, lengths)


def add_springs(
    results: Results, bonds: np.ndarray, coefficients: np.ndarray, cell: np.ndarray, periodic: Periodic, q: np.ndarray
) -> None:
    """Add the springs to the `results` of the beads `q`. `coefficients` has a row for each bond."""
    edges = _edges(bonds, cell, periodic, q)
    linear, square = np.tile(coefficients.T, len(q))
    stretch = edges.lengths - _USUAL_LENGTH
    energies = stretch * (linear + square * stretch)
    slopes = linear + 2 * square * stretch
    results.add(edges, energies, slopes[:, None] * edges.directions)


def spring_columns(
    bonds: np.ndarray, kinds: np.ndarray, cell: np.ndarray, periodic: Periodic, q: np.ndarray
) -> np.ndarray:
    """Return the forces (beads, atoms, 3, coefficients) of the springs. Those to one kind of partner share theirs."""
    columns = []
    for unit in np.eye(POWERS * (kinds.max() + 1)):
        results = Results.zeros(*q.shape[:2])
        add_springs(results, bonds, unit.reshape(-1, POWERS)[kinds[bonds[:, 1]]], cell, periodic, q)
        columns.append(results.forces)
    return np.stack(columns, axis=-1)
