"""Run what `check --measure --write` recommends on systems unlike water, beside a short step with physical masses."""

from __future__ import annotations

import json
import re
import tempfile
from dataclasses import dataclass
from pathlib import Path

import ase.io
import numpy as np
from ase import Atoms
from ase.build import bulk
from client_runs import EXAMPLE, TBLITE, series, with_client
from scan import scan
from tables import parse_options, show, table

from ipi_cayley.theory._statistics import block_mean

PALLADIUM = bulk("Pd", cubic=True)
NITRILE = [[0, 0, z] for z in (-1.84, -0.69, 0.69, 1.84)]
# name: the atoms, their calculator, the element whose kinetic energy is compared, and the beads
SYSTEMS = {
    "H₅O₂⁺": (ase.io.read(EXAMPLE / "h5o2.xyz"), (*TBLITE, "--charge", "1"), "H", 16),
    "Pd₄H": (PALLADIUM + Atoms("H", [PALLADIUM.cell[0] / 2]), ("emt",), "H", 4),
    "NCCN": (Atoms("NCCN", NITRILE), TBLITE, "N", 8),
}


@dataclass(frozen=True)
class Run:
    system: str
    advised: bool
    steps: int


def measure(run: Run) -> dict:
    atoms, calculator, element, nbeads = SYSTEMS[run.system]
    text = re.sub("<sampling_masses>.*", "", (EXAMPLE / "input.xml").read_text())
    edges = atoms.cell.lengths().tolist() if atoms.pbc.all() else [30] * 3
    changes = {"capped_bcocb": "obabo", ">2.8<": ">0.25<", '"16"': f'"{nbeads}"', "(H)": f"({element})"}
    for old, new in (changes | {"[30, 30, 30]": str(edges), "h5o2.xyz": "start.xyz"}).items():
        text = text.replace(old, new)
    with tempfile.TemporaryDirectory() as folder:
        ase.io.write(Path(folder, "start.xyz"), atoms, format="xyz", comment="positions{angstrom}")
        Path(folder, "stock.xml").write_text(text)
        calculator += ("--pbc" if atoms.pbc.all() else "--no-pbc",)
        # A third of the step for statics, with no sampling masses, is what we recommend for dynamics.
        purpose = ("--for", "statics" if run.advised else "dynamics")
        checking = ("check", "stock.xml", "--measure", "--json", "--write", "new.xml", *purpose)
        (entry,) = json.loads(with_client(folder, calculator, "start.xyz", *checking).stdout)["systems"]
        new = Path(folder, "new.xml")
        new.write_text(re.sub(r"<total_steps>\d+", f"<total_steps>{run.steps}", new.read_text()))
        ended = with_client(folder, calculator, "start.xyz", "run", "new.xml")
        return {"entry": json.dumps(entry), **series(folder, ended, atoms.symbols.count(element))}


def main() -> None:
    options = parse_options(__doc__)
    runs = [Run(name, advised, 60 if options.quick else 3000) for name in SYSTEMS for advised in (False, True)]
    rows = []
    for run, result in scan(measure, runs, options.out / "advice", "advice").items():
        entry, cells = json.loads(str(result["entry"])), ["blew up", "", ""]
        if result["survived"]:
            cells = [show(*block_mean(result[name])) for name in ("virial", "primitive")]
            cells.append("yes" if np.any(result["warned"]) else "no")
        masses = (entry["sampling_masses"] or {}).get("masses", {})
        found = [entry["frequency_cm"], entry["force_calls"], ", ".join(f"{k} {v:g}" for k, v in masses.items())]
        rows.append([run.system, entry["purpose"], *found, entry["recommended_timestep_fs"], *cells])
    header = ["Measured, cm⁻¹", "Calls", "Sampling masses", "Δt, fs", "Virial, meV", "Primitive, meV", "Warned"]
    table(["System", "For", *header], rows)


if __name__ == "__main__":
    main()
