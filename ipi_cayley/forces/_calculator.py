"""q-TIP4P/F as an ASE calculator."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from ase import Atoms
from ase.calculators.calculator import Calculator, all_changes
from ase.stress import full_3x3_to_voigt_6_stress
from ase.units import Bohr, Hartree

from ._water import Water, require_water


class QTIP4PF(Calculator):
    """Flexible q-TIP4P/F water: energy, forces, stress and dipole in any periodic cell.

    The atoms come as O, H, H, molecule by molecule; a molecule may be wrapped across the boundary.
    `part` is "all", "intra" (bonds and angles) or "inter" (Coulomb and Lennard-Jones).
    """

    implemented_properties = ["energy", "free_energy", "forces", "stress", "dipole"]
    discard_results_on_any_change = True

    def __init__(self, part: str = "all") -> None:
        self._model = Water(part)
        super().__init__(part=part)

    def check_state(self, atoms: Atoms, tol: float = 0.0) -> list[str]:
        """List what has changed since the last call. ASE's own comparison costs half as much as the model."""
        if self.atoms is None:
            return list(all_changes)
        names = ("positions", "numbers", "cell", "pbc")
        return [name for name in names if not np.array_equal(getattr(atoms, name), getattr(self.atoms, name))]

    def calculate(
        self, atoms: Atoms | None = None, properties: Any = None, system_changes: Sequence[str] = all_changes
    ) -> None:
        super().calculate(atoms, properties, system_changes)
        atoms = self.atoms
        require_water(atoms.get_chemical_symbols())
        volume = atoms.cell.volume
        if not atoms.pbc.all() or volume == 0:
            raise ValueError("q-TIP4P/F needs a cell that is periodic in all three directions. Give it one.")
        if self._model.part != self.parameters["part"]:
            self._model = Water(self.parameters["part"])
        energy, forces, virial, dipole = self._model(atoms.cell.array / Bohr, atoms.positions[None] / Bohr)
        self.results = {
            "energy": energy[0] * Hartree,
            "free_energy": energy[0] * Hartree,
            "forces": forces[0] * (Hartree / Bohr),
            "stress": full_3x3_to_voigt_6_stress(-virial[0] * (Hartree / volume)),
            "dipole": dipole[0] * Bohr,
        }
