"""Evaluate a system's forces on structures of our choice, without touching the system's own state or forces."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from ipi.engine.beads import Beads
from ipi.engine.cell import Cell
from ipi.engine.forces import ForceComponent, Forces
from ipi.utils.depend import dstrip

from ..host._protocols import IpiForceField


class Evaluation(NamedTuple):
    """The results for a set of structures, in atomic units. Each array has one row for each structure."""

    energies: np.ndarray
    forces: np.ndarray  # (structures, 3 × atoms)
    virials: np.ndarray  # (structures, 3, 3), of which i-PI fills in only the upper triangle


def evaluate(
    parts: Sequence[Any], forcefields: dict[str, IpiForceField], cell: np.ndarray, positions: np.ndarray
) -> Evaluation:
    """Return the weighted sum of some force components, for positions (structures, 3 × atoms), side by side."""
    beads = Beads(positions.shape[1] // 3, len(positions))
    forces = Forces()
    on_all = [ForceComponent(each.ffield, len(positions), each.weight, mts_weights=each.mts_weights) for each in parts]
    forces.bind(beads, Cell(cell.copy()), on_all, forcefields, open_paths=[], output_maker=None)
    beads.q = positions
    on_atoms = dstrip(forces.f).copy()
    return Evaluation(dstrip(forces.pots).copy(), on_atoms, dstrip(forces.virs).copy())
