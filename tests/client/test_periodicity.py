import numpy as np
import pytest
from ase import Atoms
from ase.build import bulk, molecule

from ipi_cayley.client._periodicity import Isolation


def send(atoms, cell, assumed, wrap=False):
    positions, cell = atoms.positions, np.array(cell, float)
    if wrap:
        positions = positions - np.rint(positions @ np.linalg.inv(cell)) @ cell
    Isolation(atoms.numbers, assumed)(cell, positions)


@pytest.mark.parametrize("symbol", ["Cu", "Si", "Cs", "Ar"])
def test_a_crystal_in_its_cell_must_be_called_periodic_or_not(symbol):
    atoms = bulk(symbol).repeat(3)
    with pytest.raises(ValueError, match="(?s)periodic images.*--pbc.*--no-pbc"):
        send(atoms, atoms.cell, assumed=True)
    send(atoms, atoms.cell, assumed=False)


@pytest.mark.parametrize("assumed", [True, False])
@pytest.mark.parametrize("place", [0, 3, 6, 40])
def test_a_molecule_may_be_anywhere_in_a_large_cell_but_not_wrapped_apart(place, assumed):
    atoms, cell = molecule("C6H6"), 12 * np.eye(3)
    atoms.translate([place, 0, 0])
    send(atoms, cell, assumed)
    if place in (6, 40):
        with pytest.raises(ValueError, match="wrapped.*apart"):
            send(atoms, cell, assumed, wrap=True)


def test_a_cluster_may_be_wrapped_apart_between_two_molecules():
    first, second = molecule("H2O"), molecule("H2O")
    first.translate([8.5, 0, 0])
    second.translate([11.5, 0, 0])
    with pytest.raises(ValueError, match="wrapped"):
        send(first + second, 20 * np.eye(3), False, wrap=True)


def test_a_cell_that_changes_needs_a_decision():
    atoms = molecule("H2O")
    undecided, decided = Isolation(atoms.numbers, True), Isolation(atoms.numbers, False)
    for edge in 20, 20:
        undecided(edge * np.eye(3), atoms.positions)
    for edge in np.linspace(20, 21, 9):
        decided(edge * np.eye(3), atoms.positions)
    with pytest.raises(ValueError, match="changes the cell"):
        undecided(20.01 * np.eye(3), atoms.positions)


def test_the_first_atom_counts_like_any_other_among_the_contacts_with_images():
    with pytest.raises(ValueError, match="periodic images"):
        send(Atoms("Ar2", [[0, 0, 0], [4, 0, 0]]), np.diag([7.5, 20, 20]), assumed=True)
