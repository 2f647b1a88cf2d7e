from pathlib import Path

import ase.io
import numpy as np
import pytest
from harness import WATER
from ipi.utils.io import print_file, read_file

from ipi_cayley.forces._structure import read_structure

TEXT = WATER.read_text()


def assert_is_the_water(atoms, tolerance=1e-5):
    assert atoms.get_chemical_symbols() == ["O", "H", "H"] * 32
    assert atoms.pbc.all()
    np.testing.assert_allclose(atoms.cell, 9.86211 * np.eye(3), atol=tolerance)
    np.testing.assert_allclose(atoms.positions, np.loadtxt(WATER, skiprows=2, usecols=(1, 2, 3)), atol=tolerance)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-32", "cp1252"])
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
def test_ipi_xyz_as_people_save_it(encoding, newline):
    text = TEXT.replace("cell{angstrom}", "cell{angstrom} eau à 25 °C").replace("\n", newline)
    Path("w.xyz").write_bytes(text.encode(encoding))
    assert_is_the_water(read_structure(Path("w.xyz")))


@pytest.mark.parametrize(("mode", "units"), [("xyz", "atomic_unit"), ("pdb", "angstrom")])
def test_files_that_ipi_wrote(mode, units):
    with WATER.open() as source, open(f"w.{mode}", "w") as target:
        frame = read_file("xyz", source)
        print_file(
            mode,
            frame["atoms"],
            frame["cell"],
            target,
            key="positions",
            dimension="length",
            units=units,
            cell_units=units,
        )
    assert_is_the_water(read_structure(Path(f"w.{mode}")), 2e-3)


@pytest.mark.parametrize("name", ["w.extxyz", "w.xyz", "w.xyz.gz", "w.traj", "POSCAR", "w.pdb", "w@1.json"])
def test_files_that_ase_wrote(name):
    ase.io.write("plain" + Path(name).suffix if "@" in name else name, read_structure(WATER))
    if "@" in name:
        Path("plain.json").rename(name)
    assert_is_the_water(read_structure(Path(name)), 2e-3)


def test_deuterium_is_hydrogen_and_no_cell_is_not_periodic():
    Path("w.xyz").write_text("3\nheavy water\nO 0 0 0\nD 1 0 0\nD 0 1 0\n")
    atoms = read_structure(Path("w.xyz"))
    assert atoms.get_chemical_symbols() == ["O", "H", "H"]
    assert not atoms.pbc.any()


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (None, "No such file"),
        ("", "empty"),
        ("\n".join(TEXT.splitlines()[:50]), "cut short"),
        (TEXT[:1015], "cannot read|cut short"),
        ("Dear diary,\n", "cannot read"),
        ("99999999999\n" + TEXT[3:], "limit"),
    ],
)
def test_bad_files_get_one_line(text, cause):
    if text is not None:
        Path("w.xyz").write_text(text)
    with pytest.raises(ValueError, match=cause) as refusal:
        read_structure(Path("w.xyz"))
    assert "\n" not in str(refusal.value)
