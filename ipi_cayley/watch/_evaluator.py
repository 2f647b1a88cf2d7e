"""Evaluate a system's forces on structures of our choice, without touching the system's own state or forces."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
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


def dividing_batch(count: int, largest: int) -> int:
    """Return the largest size of a batch, up to `largest`, with which `count` structures fill whole batches."""
    return next(size for size in range(min(count, largest), 0, -1) if count % size == 0)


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
        self._batched = {member for member in self._members if hasattr(member, "batch_size")}

    def __call__(self, cell: np.ndarray, positions: np.ndarray) -> Evaluation:
        self._cell.h, self._beads.q = cell, positions
        with self._whole_batches():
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

    @contextmanager
    def _whole_batches(self) -> Iterator[None]:
        """Shrink the batches for a while, or an in-process potential would wait for one that never fills."""
        sizes = {member: member.batch_size for member in self._batched}
        try:
            for member, size in sizes.items():
                member.batch_size = dividing_batch(self._beads.nbeads, size)
            yield
        finally:
            for member, size in sizes.items():
                member.batch_size = size


def ring_of(system: Any) -> Ring:
    """Return the energy, the forces and the virial that a bound system has now. After a step they cost no call."""
    forces, nbeads = system.forces, system.beads.nbeads
    on_beads = dstrip(forces.f).reshape(nbeads, -1, 3).copy()
    return Ring(np.array(forces.pot / nbeads), on_beads, symmetric(dstrip(forces.vir)) / nbeads)
