"""An ASE calculator for the tests. It writes down what it was given, and computes some properties only on request."""

import json
from pathlib import Path

import numpy as np
from ase.calculators.calculator import Calculator, all_changes


class Probe(Calculator):
    implemented_properties = ["energy", "forces", "dipole", "charges", "polarization"]
    default_parameters = {"mult": 1}

    def calculate(self, atoms=None, properties=("energy",), system_changes=all_changes):
        super().calculate(atoms, properties, system_changes)
        atoms = self.atoms
        sums = [atoms.get_initial_charges().sum(), atoms.get_initial_magnetic_moments().sum()]
        seen = {"info": [atoms.info.get(key) for key in ("charge", "spin")], "sums": sums, **self.parameters}
        Path("seen.json").write_text(json.dumps(seen))
        self.results = {"energy": 0.0, "forces": np.full((len(atoms), 3), 1e-6), "charges": np.arange(len(atoms))}
        self.results |= {name: np.ones(3) for name in ("dipole", "polarization") if name in properties}


def make(charge=0, multiplicity=1):
    return Probe(made_with=[charge, multiplicity])
