"""Notice, from what i-PI sends, that a system which we treat as not periodic is not what i-PI runs."""

from __future__ import annotations

from itertools import product

import numpy as np
from ase.data import covalent_radii
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from scipy.spatial import cKDTree

from .._errors import CayleyError

# Atoms are bonded within this many times their covalent radii, and in contact also within this many Å.
_BOND, _CONTACT = 1.25, 4.5
_SHIFTS = np.array(list(product((-1, 0, 1), repeat=3)))
_CHOOSE = "Pass --pbc if the system is periodic, and --no-pbc if it is not."


class Isolation:
    """Raises if i-PI treats as periodic what the client does not. Call it with each cell and its positions, in Å.

    `assumed` means that neither the structure file nor the user has said that the system is not periodic.
    """

    def __init__(self, numbers: np.ndarray, assumed: bool) -> None:
        self._radii = covalent_radii[numbers]
        self._assumed = assumed
        self._reach = max(_CONTACT, 2 * _BOND * self._radii.max())
        self._first_cell: np.ndarray | None = None
        self._may_wrap = True

    def __call__(self, cell: np.ndarray, positions: np.ndarray) -> None:
        if self._first_cell is None:
            self._first_cell = cell
        if self._assumed and not np.allclose(cell, self._first_cell, rtol=0, atol=1e-9):
            raise CayleyError(f"i-PI changes the cell, but the structure file has none.\n{_CHOOSE}")
        inverse = np.linalg.pinv(cell)
        fractional = positions @ inverse
        self._may_wrap &= bool(np.abs(fractional).max() <= 0.5 + 1e-9)  # where i-PI puts what it wraps
        gaps = 1 - np.ptp(fractional, axis=0)
        if not (self._assumed or self._may_wrap) or (gaps > self._reach * np.linalg.norm(inverse, axis=0)).all():
            return
        first, second, distance, across = self._pairs(cell, fractional)
        bond = _BOND * (self._radii[first] + self._radii[second])
        bonded = distance < bond
        touching = distance < np.maximum(bond, _CONTACT)
        if self._may_wrap and any(self._joins(first, second, near, across) for near in (bonded, touching)):
            raise CayleyError(
                "i-PI has wrapped a molecule or cluster apart at the edge of its cell, but it is not periodic here.\n"
                "Set pbc='false' in <ffsocket> and enlarge the cell; or pass --pbc, not --no-pbc, if it is periodic."
            )
        if self._assumed and (touching & across).any():
            raise CayleyError(
                f"atoms are {distance[across].min():.1f} angstrom from periodic images in i-PI's cell, but the "
                f"structure file has no cell.\n{_CHOOSE}"
            )

    def _pairs(self, cell: np.ndarray, fractional: np.ndarray) -> tuple[np.ndarray, ...]:
        """Return the two atoms of each close pair, its length, and whether it is close only by way of an image."""
        home = np.rint(fractional)
        inside = fractional - home
        images = cKDTree(((inside + _SHIFTS[:, None]) @ cell).reshape(-1, 3))
        pairs = cKDTree(inside @ cell).sparse_distance_matrix(images, self._reach, output_type="ndarray")
        first = pairs["i"]
        shift, second = np.divmod(pairs["j"], len(inside))
        return first, second, pairs["v"], (_SHIFTS[shift] + home[first] != home[second]).any(axis=1)

    def _joins(self, first: np.ndarray, second: np.ndarray, near: np.ndarray, across: np.ndarray) -> bool:
        """Say whether periodic images join pieces that are otherwise apart."""

        def pieces(links: np.ndarray) -> int:
            graph = coo_array((links[links], (first[links], second[links])), shape=(len(self._radii),) * 2)
            return int(connected_components(graph, directed=False, return_labels=False))

        return pieces(near) < pieces(near & ~across)
