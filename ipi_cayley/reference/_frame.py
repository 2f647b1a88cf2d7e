"""One ring polymer with the costly potential on it, and the part of that potential which contraction drops."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from ipi.utils.nmtransform import mk_rs_matrix

from ._gaps import Ring
from ._layout import Structure
from ._potential import Potential


class Frame(NamedTuple):
    """One ring polymer, with the costly potential on all its beads and on its contracted ones."""

    cell: np.ndarray
    beads: np.ndarray  # (beads, atoms, 3)
    whole: Ring
    contracted: Ring  # whose forces are those on the contracted beads
    gap_weights: np.ndarray | float = 1.0  # with which each of its gaps enters a mean over frames

    @property
    def displacements(self) -> np.ndarray:
        """The position of each bead less that of its centroid."""
        return self.beads - self.beads.mean(axis=0)

    @property
    def dropped(self) -> Ring:
        """What contraction would drop of the costly potential without a reference."""
        return _dropped(self.whole, self.contracted)

    @property
    def structures(self) -> list[Structure]:
        """The two sets of beads on which a contracted run evaluates the reference."""
        return [(self.cell, self.beads), (self.cell, contract(self.beads, len(self.contracted.forces)))]


def contract(beads: np.ndarray, count: int) -> np.ndarray:
    """Return the `count` smoothed beads that i-PI's contraction makes of a ring polymer."""
    return np.tensordot(mk_rs_matrix(len(beads), count), beads, axes=1)


def _dropped(whole: Ring, contracted: Ring) -> Ring:
    to_all_beads = mk_rs_matrix(len(contracted.forces), len(whole.forces))
    return whole.less(contracted._replace(forces=np.tensordot(to_all_beads, contracted.forces, axes=1)))


def missed(potential: Potential, frame: Frame) -> Ring:
    """Return what a contraction with this reference gets wrong on a frame: the result with all beads less its own."""
    rings = []
    for structure in frame.structures:
        energies, forces, virials = potential(*structure)
        rings.append(Ring(energies.mean(), forces, virials.mean(axis=0)))
    return frame.dropped.less(_dropped(*rings))
