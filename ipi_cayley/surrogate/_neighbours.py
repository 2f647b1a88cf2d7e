"""Find, in one search at the centroids, every pair of atoms that is close in any bead."""

from __future__ import annotations

from itertools import product
from typing import NamedTuple

import numpy as np
from scipy.spatial import cKDTree

# No cell of a sane run needs more periodic images than this. One that has collapsed would fill the memory.
_MOST_IMAGES = 5000

# For each lattice vector, whether the forces repeat along it.
Periodic = tuple[bool, ...]


class Pairs(NamedTuple):
    """Each pair once. The vector from its first atom to its second is their difference plus its shift."""

    first: np.ndarray
    second: np.ndarray
    shifts: np.ndarray  # (pairs, 3): a lattice vector

    def vectors(self, beads: np.ndarray) -> np.ndarray:
        """Return the vectors (beads, pairs, 3) for positions (beads, atoms, 3)."""
        return beads.take(self.second, axis=1) - beads.take(self.first, axis=1) + self.shifts

    def select(self, chosen: np.ndarray) -> Pairs:
        return Pairs(self.first[chosen], self.second[chosen], self.shifts[chosen])

    def both_ways(self) -> Pairs:
        """Return these pairs, and then each of them reversed."""
        return Pairs(*map(np.concatenate, zip(self, (self.second, self.first, -self.shifts), strict=True)))


def find_pairs(cell: np.ndarray, periodic: Periodic, beads: np.ndarray, cutoff: float) -> Pairs:
    """Return all pairs that are within `cutoff` in some bead, and a few more.

    `cell` has the lattice vectors as columns. It may be skewed, and smaller than the cutoff. `beads` has the shape
    (beads, atoms, 3), and need not lie inside the cell.
    """
    centroids = beads.mean(axis=0)
    radii = np.sqrt(((beads - centroids) ** 2).sum(axis=2).max(axis=0))
    reach = cutoff + 2 * radii.max()
    home = np.zeros_like(centroids)  # the corner of the periodic image in which each centroid lies
    if any(periodic):
        home = np.where(periodic, np.floor(centroids @ np.linalg.inv(cell).T), 0.0) @ cell.T
    inside = centroids - home

    # The points are the atoms inside the cell, and then their images around it.
    owners, offsets = _images(cell, periodic, inside, reach)
    points = inside[owners] + offsets
    natoms = len(centroids)
    tree = cKDTree(inside, balanced_tree=False)
    first, point = tree.query_pairs(reach, output_type="ndarray").T
    if len(points) > natoms:
        tree_of_images = cKDTree(points[natoms:], balanced_tree=False)
        across = tree.sparse_distance_matrix(tree_of_images, reach, output_type="ndarray")
        first = np.concatenate([first, across["i"]])
        point = np.concatenate([point, natoms + across["j"]])

    # The search used the widest ring polymer for all. Now each pair gets its own radii.
    second = owners[point]
    apart = points.take(point, axis=0) - inside.take(first, axis=0)
    is_near = np.einsum("px,px->p", apart, apart) < (cutoff + radii[first] + radii[second]) ** 2
    shifts = (offsets - home[owners]).take(point[is_near], axis=0) + home.take(first[is_near], axis=0)
    return Pairs(first[is_near], second[is_near], shifts)


def _images(cell: np.ndarray, periodic: Periodic, inside: np.ndarray, reach: float) -> tuple[np.ndarray, np.ndarray]:
    """Return the atom and the offset of each point to search: the atoms themselves, then their images near the cell.

    Only one of two opposite lattice vectors is used, so that each pair across the boundary is found once.
    """
    atoms = np.arange(len(inside))
    if not any(periodic):
        return atoms, np.zeros_like(inside)
    inverse = np.linalg.inv(cell)
    margins = reach * np.linalg.norm(inverse, axis=1)  # the reach along each axis, in units of the cell
    counts = np.where(periodic, np.ceil(margins), 0)
    if not np.prod(2 * counts + 1) <= _MOST_IMAGES:
        raise ValueError("the cell has collapsed, or a ring polymer has spread far beyond it")
    steps = np.array(list(product(*(range(-count, count + 1) for count in counts.astype(int)))))
    steps = steps[len(steps) // 2 + 1 :]
    fractional = inside @ inverse.T + steps[:, None]
    is_near = (fractional > -margins) & (fractional < 1 + margins)
    step, atom = np.nonzero(is_near[..., list(periodic)].all(axis=2))
    return np.concatenate([atoms, atom]), np.concatenate([np.zeros_like(inside), (steps @ cell.T)[step]])
