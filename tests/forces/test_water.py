import json
import tracemalloc

import numpy as np
import plain_ewald
import pytest
from ase.units import Bohr, Hartree
from harness import DATA, WATER, load
from hypothesis import given, settings
from hypothesis import strategies as st
from ipi.utils.depend import dstrip

from benchmarks.common.water_inputs import pile_dynamics, water_input
from ipi_cayley.client._structure import read_structure
from ipi_cayley.forces import QTIP4PF
from ipi_cayley.forces._ewald import Lattice
from ipi_cayley.forces._ewald_compiled import ewald

SHEAR = np.array([[1.0, 0.0, 0.0], [0.25, 1.05, 0.0], [-0.2, 0.15, 1.1]])
# eV/Å. The Ewald sum is cut where it has converged to about this.
CONVERGED = 1e-3


def water(part="all", molecules=32, sheared=False):
    atoms = read_structure(WATER)[: 3 * molecules]
    if sheared:
        atoms.set_cell(atoms.cell @ SHEAR, scale_atoms=True)
    atoms.calc = QTIP4PF(part=part)
    return atoms


def test_matches_the_fortran_driver():
    reference, atoms = json.loads((DATA / "water_32_qtip4pf.json").read_text()), water()
    difference = atoms.get_forces() * Bohr / Hartree - reference["forces_hartree_per_bohr"]
    assert np.sqrt((difference**2).mean()) < 5e-5
    assert atoms.get_potential_energy() / Hartree == pytest.approx(reference["energy_hartree"], abs=1e-4)


def test_ewald_sum_gives_the_madelung_constant_of_rock_salt():
    lattice = Lattice(np.array([[0.0, 1, 1], [1, 0, 1], [1, 1, 0]]))
    sites = np.array([[0.0, 0, 0], [1, 0, 0]]).T[:, None]
    assert ewald(lattice, sites, np.array([1.0, -1.0])).energy[0] == pytest.approx(-1.747565, abs=2e-4)


@pytest.mark.parametrize("part", ["intra", "inter"])
@pytest.mark.parametrize("molecules", [1, 7, 32])
def test_forces_and_stress_are_derivatives_in_a_triclinic_cell(part, molecules):
    atoms, rng, small = water(part, molecules, sheared=True), np.random.default_rng(0), 1e-7
    forces, stress = atoms.get_forces(), atoms.get_stress(voigt=False)
    move, strain = rng.normal(size=forces.shape), rng.normal(size=(3, 3))

    def slope(move, strain):
        energies = []
        for sign in 1, -1:
            changed = water(part, molecules, sheared=True)
            changed.positions += sign * small * move
            changed.set_cell(changed.cell @ (np.eye(3) + sign * small * strain), scale_atoms=True)
            energies.append(changed.get_potential_energy())
        return (energies[0] - energies[1]) / (2 * small)

    assert slope(move, 0) == pytest.approx(-(forces * move).sum(), abs=1e-5)
    # A strain also changes where the Ewald sum is split, and with it the truncation error.
    assert slope(0, strain) == pytest.approx(atoms.get_volume() * (stress * strain).sum(), abs=0.01)


@pytest.mark.parametrize("sites", [2, 27, 96])
def test_the_compiled_ewald_sum_is_the_plain_one(sites):
    rng = np.random.default_rng(sites)
    lattice, charges = Lattice(np.diag([15.0, 18, 24]) + rng.normal(0, 2, (3, 3))), rng.normal(size=sites)
    arguments = lattice, rng.uniform(-30, 30, (3, 2, sites)), charges - charges.mean()
    for found, expected in zip(ewald(*arguments), plain_ewald.ewald(*arguments), strict=True):
        np.testing.assert_allclose(found, expected, atol=1e-11)


def test_parts_add_up():
    for name in "get_potential_energy", "get_forces", "get_stress":
        whole, intra, inter = (getattr(water(part), name)() for part in ("all", "intra", "inter"))
        np.testing.assert_allclose(intra + inter, whole, atol=1e-10)
    changed = water()
    changed.get_forces()
    changed.calc.set(part="intra")
    np.testing.assert_array_equal(changed.get_forces(), water("intra").get_forces())


@settings(max_examples=12)
@given(st.integers(0, 1000), st.tuples(*[st.integers(-3, 3)] * 3))
def test_wrapping_atoms_and_choosing_another_basis_change_nothing(seed, skew):
    atoms, rng = water(sheared=True), np.random.default_rng(seed)
    expected = atoms.get_forces()
    atoms.positions += rng.integers(-2, 3, (96, 3)) @ atoms.cell + rng.normal(size=3)
    atoms.cell = [[1, 0, 0], [skew[0], 1, 0], [skew[1], skew[2], 1]] @ atoms.cell
    np.testing.assert_allclose(atoms.get_forces(), expected, atol=1e-8)


def test_a_supercell_has_the_same_forces_in_modest_memory():
    """Lennard-Jones stops at the minimum image, so compare two cells that are both wider than twice its cutoff."""
    small, large = (water().repeat(count) for count in ((2, 2, 2), (3, 2, 2)))
    small.calc, large.calc = QTIP4PF(), QTIP4PF()
    tracemalloc.start()
    forces = small.get_forces()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    np.testing.assert_allclose(large.get_forces()[:96], forces[:96], atol=CONVERGED)
    assert peak < 20e6


def test_bad_structures_and_parts_are_refused():
    shuffled, open_box = water()[::-1], water()
    shuffled.calc, open_box.pbc = QTIP4PF(), False
    with pytest.raises(ValueError, match="O H H"):
        shuffled.get_forces()
    with pytest.raises(ValueError, match="periodic"):
        open_box.get_forces()
    with pytest.raises(ValueError, match="intra, inter"):
        QTIP4PF(part="bonds")


def in_process(body, structure=WATER):
    text = water_input(
        prefix="w",
        forcefields=f"<ffdirect name='water'><pes>qtip4pf</pes>{body}</ffdirect>",
        steps=1,
        nbeads=3,
        dynamics=pile_dynamics("bcocb", 1.0),
        start=f"<file mode='xyz'>{structure}</file>",
    )
    return load(text).syslist[0]


@pytest.mark.core
@pytest.mark.parametrize("batch", [1, 3])
def test_ffdirect_agrees_with_the_calculator(batch):
    system, atoms = in_process(f"<batch_size>{batch}</batch_size>"), water(sheared=True)
    system.cell.h = atoms.cell.T / Bohr
    system.motion.step()
    for bead in range(3):
        atoms.positions = dstrip(system.beads.q)[bead].reshape(-1, 3) * Bohr
        np.testing.assert_allclose(
            dstrip(system.forces.f)[bead], atoms.get_forces().ravel() * Bohr / Hartree, atol=1e-10
        )
        virial = -atoms.get_stress(voigt=False) * atoms.get_volume() / Hartree
        np.testing.assert_allclose(dstrip(system.forces.virs)[bead], np.triu(virial), atol=1e-10)


def test_ffdirect_refuses_what_would_hang_or_mislead(tmp_path):
    with pytest.raises(ValueError, match="does not divide"):
        in_process("<batch_size>2</batch_size>")
    with pytest.raises(ValueError, match="no parameter parts"):
        in_process("<parameters>{parts: intra}</parameters>")
    lines = WATER.read_text().splitlines()
    (tmp_path / "sorted.xyz").write_text("\n".join(lines[:2] + sorted(lines[2:])))
    with pytest.raises(ValueError, match="O H H"):
        in_process("", "sorted.xyz")


def test_the_dipole_is_that_of_the_three_charges_however_a_molecule_is_wrapped():
    atoms = read_structure(WATER)
    oxygen, first, second = atoms.positions.reshape(-1, 3, 3).swapaxes(0, 1).copy()
    assert np.linalg.norm([first - oxygen, second - oxygen], axis=2).max() < 1.2
    site = 0.73612 * oxygen + (1 - 0.73612) * (first + second) / 2
    atoms.wrap()
    atoms.calc = QTIP4PF()
    np.testing.assert_allclose(atoms.get_dipole_moment(), 1.1128 * ((first + second) / 2 - site).sum(axis=0), atol=1e-9)
