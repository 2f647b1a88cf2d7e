"""Stock i-PI inputs for systems of many kinds, as their users might write them. `tune` is measured on these."""

from __future__ import annotations

import shutil
from dataclasses import dataclass, replace
from pathlib import Path

import ase.io
import numpy as np
from ase import Atoms
from ase.build import bulk

from ipi_cayley.demo._run import STRUCTURE

HERE = Path(__file__).resolve().parent
MATERIALS = HERE.parent / "materials"
NEP = HERE / "nep_pes.py"
TBLITE = ("tblite", "--param", "verbosity=0", "--no-pbc")


@dataclass(frozen=True)
class System:
    atoms: Atoms
    forces: str | tuple[str, ...]  # the inside of an <ffdirect>, or the arguments of `i-pi-cayley client`
    kelvin: float
    nbeads: int
    fs: float
    thermostat: str = "pile_l"
    tau_fs: float = 100
    barostat: str = ""  # its mode, if there is one
    gigapascal: float = 1e-4
    label: str = ""  # of all atoms, if it is not their element

    @property
    def labels(self) -> list[str]:
        return [self.label or symbol for symbol in self.atoms.get_chemical_symbols()]

    @property
    def kinds(self) -> list[str]:
        return sorted(set(self.labels))

    def write(self, folder: Path, seed: int, outputs: str = "", stride: int = 10) -> None:
        """Write input.xml and start.xyz. The properties end in the kinetic energy of each of `kinds`, in meV."""
        edges = self.atoms.cell.lengths() if self.atoms.pbc.all() else np.full(3, 30.0)
        rows = (f"{label} {x} {y} {z}\n" for label, (x, y, z) in zip(self.labels, self.atoms.positions, strict=True))
        title = "# CELL(abcABC): {} {} {} 90 90 90 positions{{angstrom}} cell{{angstrom}}".format(*edges)
        (folder / "start.xyz").write_text(f"{len(self.atoms)}\n{title}\n{''.join(rows)}")
        if isinstance(self.forces, str):
            forcefield = f'<ffdirect name="f">{self.forces.format(nbeads=self.nbeads)}</ffdirect>'
        else:
            forcefield = '<ffsocket name="f" mode="unix" pbc="false"><address>f</address></ffsocket>'
        mode, barostat = "nvt", ""
        if self.barostat:
            mode = "nst" if self.barostat == "anisotropic" else "npt"
            reference = f'<h0 units="angstrom">{np.diag(edges).ravel().tolist()}</h0>' if mode == "nst" else ""
            barostat = (
                f'<barostat mode="{self.barostat}"><tau units="femtosecond">200</tau>{reference}'
                '<thermostat mode="langevin"><tau units="femtosecond">100</tau></thermostat></barostat>'
            )
        kinetic = ", ".join(f"kinetic_cv({kind}){{millielectronvolt}}" for kind in self.kinds)
        (folder / "input.xml").write_text(f"""<simulation verbosity="low" threading="false" safe_stride="1000">
  <output prefix="run">
    <properties filename="out" stride="{stride}" flush="0">
      [time{{femtosecond}}, potential{{millielectronvolt}}, density{{g/cm3}}, {kinetic}]
    </properties>{outputs}
  </output>
  <total_steps>10000</total_steps>
  <prng><seed>{seed}</seed></prng>
  {forcefield}
  <system>
    <initialize nbeads="{self.nbeads}">
      <file mode="xyz">start.xyz</file>
      <velocities mode="thermal" units="kelvin">{self.kelvin}</velocities>
    </initialize>
    <forces><force forcefield="f"/></forces>
    <ensemble>
      <temperature units="kelvin">{self.kelvin}</temperature>
      <pressure units="gigapascal">{self.gigapascal}</pressure>
      <stress units="gigapascal">{(self.gigapascal * np.eye(3)).ravel().tolist()}</stress>
    </ensemble>
    <motion mode="dynamics">
      <dynamics mode="{mode}">
        <timestep units="femtosecond">{self.fs}</timestep>
        <thermostat mode="{self.thermostat}">
          <tau units="femtosecond">{self.tau_fs}</tau><pile_lambda>0.5</pile_lambda>
        </thermostat>{barostat}
      </dynamics>
    </motion>
  </system>
</simulation>
""")


def custom(path: Path) -> str:
    return f"<pes>custom</pes><pes_path>{path.resolve()}</pes_path>"


def _liquid_water() -> Atoms:
    atoms = ase.io.read(STRUCTURE, format="xyz")
    atoms.cell, atoms.pbc = [float(edge) for edge in STRUCTURE.read_text().splitlines()[1].split()[2:5]], True
    return atoms


def _cubic_ice() -> Atoms:
    """Return 32 molecules on a diamond lattice, each with its two hydrogen atoms on the bonds that lead upwards."""
    oxygens = bulk("O", "diamond", a=6.36, cubic=True).repeat((2, 2, 1))
    bonds = np.array([[[1, 1, 1], [-1, -1, 1]], [[-1, 1, 1], [1, -1, 1]]]) * 0.98 / np.sqrt(3)
    sublattice = np.rint(oxygens.positions[:, 2] / 1.59).astype(int) % 2
    positions = oxygens.positions[:, None] + np.pad(bonds[sublattice], ((0, 0), (1, 0), (0, 0)))
    return Atoms("OHH" * len(oxygens), positions.reshape(-1, 3), cell=oxygens.cell, pbc=True)


def _palladium_hydride() -> Atoms:
    metal = bulk("Pd", cubic=True, a=3.95)
    return metal + Atoms("H", [metal.cell[0] / 2])


# The enol, roughly. The first hydrogen atom is the one that the two oxygen atoms share.
_MALONALDEHYDE = Atoms(
    "OOHCCCHHH",
    [
        (x, y, 0)
        for x, y in [(-1.29, 0.9), (1.27, 0.9), (-0.35, 1.22), (-1.19, -0.41), (0, -1.07), (1.24, -0.33)]
        + [(-2.15, -0.93), (0.01, -2.15), (2.18, -0.91)]
    ],
)

WATER = System(_liquid_water(), "<pes>qtip4pf</pes><batch_size>{nbeads}</batch_size>", 298, 32, 0.25)
SYSTEMS = {
    "q-TIP4P/F water": WATER,
    "ice, 100 K": replace(WATER, atoms=_cubic_ice(), kelvin=100),
    "water with a wall, 3000 K, 30 GPa": System(
        WATER.atoms, custom(HERE / "walled_water.py"), 3000, 4, 0.25, "pile_g", barostat="isotropic", gigapascal=30
    ),
    "para-hydrogen, 25 K": System(
        bulk("H", "fcc", a=5.95, cubic=True).repeat(3), custom(HERE / "para_hydrogen.py"), 25, 8, 2.0, label="H2"
    ),
    "aluminium, 100 K, constant stress": System(
        bulk("Al", cubic=True, a=4.0).repeat((2, 1, 1)), ("emt",), 100, 4, 2.0, tau_fs=200, barostat="anisotropic"
    ),
    "Pd₄H": System(_palladium_hydride(), ("emt",), 300, 4, 0.5),
    "H₅O₂⁺": System(ase.io.read(HERE.parents[1] / "examples/zundel/h5o2.xyz"), (*TBLITE, "--charge", "1"), 300, 8, 0.5),
    "malonaldehyde": System(_MALONALDEHYDE, TBLITE, 300, 6, 0.5),
}


LEARNED_WATER = replace(WATER, forces=custom(NEP) + "<parameters>{{model: water}}</parameters>")


def material_names() -> list[str]:
    return sorted(path.parent.name for path in MATERIALS.glob("*/input.xml"))


def copy_material(name: str, folder: Path) -> None:
    """Copy the files of a material into a folder, with the potential that its input names."""
    for path in *(MATERIALS / name).glob("*.*"), NEP:
        shutil.copyfile(path, folder / path.name)
