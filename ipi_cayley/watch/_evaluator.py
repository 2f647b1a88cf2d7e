"""Evaluate a system's forces on structures of our choice, without touching the system's own state or forces."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from typing import Any, NamedTuple

import numpy as np
from ipi.engine.beads import Beads
from ipi.engine.cell import Cell
from ipi.engine.forces import ForceComponent, Forces
from ipi.utils.depend import dstrip

from ..reference._gaps import Ring
from ._force_failures import with_members


class Evaluation(NamedTuple):
    """The results for a set of structures, in atomic units. Each array has one row for each structure."""

    energies: np.ndarray
    forces: np.ndarray  # (structures, 3 × atoms)
    virials: np.ndarray  # (structures, 3, 3), each the symmetric sum of r ⊗ f

    def as_ring(self) -> Ring:
        """Take the structures for the beads of one ring polymer."""
        return Ring(self.energies.mean(), self.forces.reshape(len(self.forces), -1, 3), self.virials.mean(axis=0))


def symmetric(virials: np.ndarray) -> np.ndarray:
    """Fill in the lower triangles of virials, which i-PI leaves at zero."""
    return np.triu(virials) + np.triu(virials, 1).swapaxes(-1, -2)


class Evaluator:
    """Evaluates the weighted sum of some force components on `count` structures at a time, side by side."""

    def __init__(self, components: Sequence[Any], forcefields: dict[str, Any], natoms: int, count: int) -> None:
        self._beads, self._cell, self._forces = Beads(natoms, count), Cell(np.eye(3)), Forces()
        on_all = [ForceComponent(each.ffield, count, each.weight, mts_weights=each.mts_weights) for each in components]
        self._forces.bind(self._beads, self._cell, on_all, forcefields, open_paths=[], output_maker=None)
        self._members = {member for each in components for member in with_members(forcefields[each.ffield])}

    def __call__(self, cell: np.ndarray, positions: np.ndarray) -> Evaluation:
        self._cell.h, self._beads.q = cell, positions
        forces = dstrip(self._forces.f).copy()
        return Evaluation(dstrip(self._forces.pots).copy(), forces, symmetric(dstrip(self._forces.virs)))

    def unwrapped(self, cell: np.ndarray, positions: np.ndarray) -> Evaluation:
        """Evaluate the positions as they are, also where i-PI would wrap them into the cell."""
        wrapping = [member for member in self._members if member.dopbc]
        try:
            for member in wrapping:
                member.dopbc = False
            return self(cell, positions)
        finally:
            for member in wrapping:
                member.dopbc = True


def ring_of(forces: Any, left_out: Collection[str] = ()) -> Ring:
    """Return the energy, the forces and the virial of some bound forces, less the force fields that are `left_out`.

    For the forces of a system that has just made a step, that costs no call.
    """
    energy, on_beads, virial = forces.pot, dstrip(forces.f).copy(), dstrip(forces.vir).copy()
    for part, contraction in zip(forces.mforces, forces.mrpc, strict=True):
        if part.ffield in left_out and (weight := part.weight * part.mts_weights.sum()):
            energy -= weight * contraction.b2tob1(dstrip(part.pots)).sum()
            on_beads -= weight * contraction.b2tob1(dstrip(part.f))
            virial -= weight * dstrip(part.vir) * forces.nbeads / part.nbeads
    nbeads = forces.nbeads
    return Ring(np.array(energy / nbeads), on_beads.reshape(nbeads, -1, 3), symmetric(virial) / nbeads)
