from pathlib import Path

import ase.io
import numpy as np
import pytest
from harness import DATA, WATER
from ipi.utils.io import print_file, read_file

from ipi_cayley.client._electrons import Electrons
from ipi_cayley.client._structure import read_structure

TEXT = WATER.read_text()


def assert_is_the_water(atoms, tolerance=1e-5):
    assert atoms.get_chemical_symbols() == ["O", "H", "H"] * 32
    assert atoms.pbc.all()
    np.testing.assert_allclose(atoms.cell, 9.86211 * np.eye(3), atol=tolerance)
    np.testing.assert_allclose(atoms.positions, np.loadtxt(WATER, skiprows=2, usecols=(1, 2, 3)), atol=tolerance)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "cp1252"])
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
def test_ipi_xyz_as_people_save_it(encoding, newline):
    text = TEXT.replace("cell{angstrom}", "cell{angstrom} eau à 25 °C").replace("\n", newline)
    Path("w.xyz").write_bytes(text.encode(encoding))
    assert_is_the_water(read_structure(Path("w.xyz")))


def test_text_that_ipi_cannot_read_either_gets_the_cure():
    Path("w.xyz").write_text(TEXT, encoding="utf-16")
    with pytest.raises(ValueError, match="text is in UTF-8"):
        read_structure(Path("w.xyz"))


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


def read(text, name="s.xyz", **elements):
    Path(name).write_text(text)
    return read_structure(Path(name), elements)


def xyz(labels, comment=""):
    return f"{len(labels)}\n{comment}\n" + "".join(f"{label} {i} 0 0\n" for i, label in enumerate(labels))


def pdb(*records, cell=10):
    """Each record is the name as it stands in columns 13 to 16, the residue, and columns 77 to 80."""
    rows = (
        f"ATOM  {i:5} {name} {residue:>3} A   1    {i:8.3f}{0:8.3f}{0:8.3f}  1.00  0.00          {end}\n"
        for i, (name, residue, end) in enumerate(records)
    )
    return f"CRYST1{cell:9.3f}{cell:9.3f}{cell:9.3f}  90.00  90.00  90.00 P 1           1\n{''.join(rows)}END\n"


@pytest.mark.parametrize("name", ["s.xyz", "start.dat"])
@pytest.mark.parametrize(
    "comment",
    [
        "# positions{angstrom} cell{angstrom} CELL{abcABC}: 7 8 9 90 90 90",
        "Step: 0 CELL[H]: 7 0 0 0 8 0 0 0 9 cell{angstrom}",
        "CELL(GENH): 0 7 0 0 0 8 9 0 0 cell{angstrom}",
        "Properties=species:S:1:pos:R:3 CELL(abcABC): 7 8 9 90 90 90 cell{angstrom}",
    ],
)
def test_a_cell_is_found_wherever_ipi_finds_it(comment, name):
    atoms = read(xyz(["Cu"], comment), name)
    with open(name) as stream:
        expected = read_file("xyz", stream)["cell"].h * 0.52917721
    assert atoms.pbc.all()
    np.testing.assert_allclose(atoms.cell.T, expected, atol=1e-5)


def test_a_checkpoint_is_a_structure_and_a_pdb_cell_of_one_angstrom_is_none():
    atoms = read_structure(DATA / "water_8.chk")
    assert (atoms.get_chemical_formula(), atoms.pbc.all()) == ("H16O8", True)
    assert not read(pdb((" O  ", "HOH", ""), cell=1), "s.pdb").cell.any()


LABELS = {
    "O": ["O18", "18O", "OW", "Ow", "O1", "o", "O_w", "OH2", "OXT", "Oxygen"],
    "H": ["D", "T", "Mu", "H2", "HW1", "2HW", "DW", "H+", "D1"],
    "C": ["C13", "CT", "CB", "C1'"],
    "Cl": ["Cl37", "CL", "Cl-"],
    "Ca": ["Ca", "Ca2+"],
    "Zn": ["ZN", "zn1"],
    "Fe": ["FE"],
    "Hg": ["Hg"],
}


@pytest.mark.parametrize(
    "comment", ["", "# CELL(abcABC): 9 9 9 90 90 90", 'Lattice="9 0 0 0 9 0 0 0 9" Properties=species:S:1:pos:R:3']
)
def test_labels_of_isotopes_force_fields_and_numbered_atoms(comment):
    found = read(xyz([label for labels in LABELS.values() for label in labels], comment))
    assert found.get_chemical_symbols() == [symbol for symbol, labels in LABELS.items() for _ in labels]


@pytest.mark.parametrize("label", ["CA", "HG", "HO", "NA", "OS", "ho", "CD1", "SOD", "MW", "8"])
def test_a_label_that_could_be_two_elements_is_refused_until_it_is_named(label):
    with pytest.raises(ValueError, match=f"--element {label}="):
        read(xyz(["O", label]))
    assert read(xyz(["O", label]), **{label: "Xe"}).get_chemical_symbols() == ["O", "Xe"]


def test_a_name_for_a_label_that_no_atom_has_is_refused():
    with pytest.raises(ValueError, match="names Q, which no atom"):
        read(xyz(["O"]), Q="H")


def test_the_columns_of_extended_xyz_may_come_in_any_order():
    assert read("1\nProperties=pos:R:3:species:S:1\n0 0 0 D\n").get_chemical_symbols() == ["H"]
    assert read("1\nProperties=species:S:1:pos:R:3:Z:I:1\nCA 0 0 0 6\n").get_chemical_symbols() == ["C"]


def test_pdb_names_are_settled_by_their_columns():
    records = {
        (" CA ", "ALA", ""): "C",
        ("CA  ", "CAL", ""): "Ca",
        (" HG ", "SER", ""): "H",
        ("HG11", "VAL", ""): "H",
        (" NA ", "HEM", ""): "N",
        (" NA ", "NA", ""): "Na",
        (" OW ", "SOL", ""): "O",
        (" CA ", "ION", "CA"): "Ca",
        (" D1 ", "DOD", " D"): "H",
    }
    assert read(pdb(*records), "s.pdb").get_chemical_symbols() == list(records.values())
    with pytest.raises(ValueError, match="line 2 has a tab"):
        read(pdb(*records).replace("ATOM  ", "ATOM\t"), "s.pdb")
    for sloppy in "{:<4}", "{:>4}":
        with pytest.raises(ValueError, match="CA could be C or Ca"):
            read(pdb(*((sloppy.format(name), "ALA", "") for name in ("N", "CA"))), "s.pdb")


@pytest.mark.parametrize(
    ("text", "name", "expected"),
    [
        (xyz("OH", "charge=-1 spin=1"), "s.xyz", (-1, 1)),
        (xyz("OH", "# CELL(abcABC): 9 9 9 90 90 90 charge: 0 multiplicity: 2"), "s.xyz", (0, 2)),
        (xyz("OH", "Properties=species:S:1:pos:R:3 total_charge=1 total_spin=3"), "s.xyz", (1, 3)),
        ("1\nProperties=species:S:1:pos:R:3:initial_charges:R:1:initial_magmoms:R:1\nO 0 0 0 -1 1\n", "s.xyz", (-1, 2)),
        (pdb(("ZN  ", "ZN", "ZN2+")), "s.pdb", (2, None)),
        (xyz("OH"), "s.xyz", (None, None)),
        (xyz("OH", "q-TIP4P/F, H charge = 0.5564"), "s.xyz", (None, None)),
        (xyz("OH", "hydroxide with total charge = -1, Lattice = hexagonal"), "s.xyz", (-1, None)),
    ],
)
def test_what_a_file_says_of_charge_and_spin(text, name, expected):
    assert Electrons.in_file(read(text, name)) == expected


def test_prose_is_no_cell():
    assert not read(xyz("OH", "Lattice = hexagonal, Properties = unknown")).pbc.any()
