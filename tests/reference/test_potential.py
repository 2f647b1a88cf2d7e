"""The reference's neighbours, forces and stress, against ASE, finite differences and the fit's own basis."""

from collections import Counter
from dataclasses import replace

import numpy as np
import pytest
from ase import Atoms
from ase.neighborlist import neighbor_list
from hypothesis import given
from hypothesis import strategies as st

from ipi_cayley.reference._fit import Frame, basis, contract, fit, missed
from ipi_cayley.reference._gaps import Ring
from ipi_cayley.reference._layout import choose_form, covalent_radius
from ipi_cayley.reference._neighbours import find_pairs
from ipi_cayley.reference._potential import Potential

SKEWED = np.array([[7.0, 5.5, -3.0], [0.0, 6.0, 4.5], [0.0, 0.0, 5.0]])
LABELS, MASSES = ["C", "H", "H", "O", "H", "C", "O", "H"], {"H": 1.008, "C": 12.0, "O": 16.0}


@given(
    st.integers(0, 10**6),
    st.sampled_from([0.3, 1.0, 3.0]),
    st.tuples(*[st.booleans()] * 3),
    st.integers(1, 7),
    st.sampled_from([1, 3]),
)
def test_every_close_pair_of_every_bead_is_found_once(seed, size, periodic, natoms, nbeads):
    """The cell may be skewed and far smaller than the cutoff, and the atoms lie many cells outside it."""
    random = np.random.default_rng(seed)
    cell = size * (SKEWED + np.triu(random.uniform(-1, 1, (3, 3))))
    centroids = random.normal(scale=2, size=(natoms, 3)) + random.integers(-9, 9, (natoms, 3)) * periodic @ cell.T
    beads = centroids + random.normal(scale=0.3, size=(nbeads, natoms, 3))
    pairs = find_pairs(cell, periodic, beads, 4.0)
    for positions, lengths in zip(beads, np.linalg.norm(pairs.vectors(beads), axis=2), strict=True):
        atoms = Atoms(positions=positions, cell=cell.T, pbc=periodic)
        first, second, expected = neighbor_list("ijd", atoms, 4.0)
        near = lengths < 4.0
        np.testing.assert_allclose(np.repeat(np.sort(lengths[near]), 2), np.sort(expected), atol=1e-9)
        ours = [*zip(pairs.first[near], pairs.second[near], strict=True)]
        assert Counter(ours + [pair[::-1] for pair in ours]) == Counter(zip(first, second, strict=True))


def example(periodic=True, nbeads=3, seed=1):
    """Eight atoms with many angles, some of whose bonds are half switched off."""
    random = np.random.default_rng(seed)
    corners = 2.5 * np.array(np.unravel_index(np.arange(8), (2, 2, 2))).T
    beads = corners + random.normal(scale=0.2, size=(nbeads, 8, 3))
    form = choose_form(MASSES, LABELS, [(SKEWED, beads)], (periodic,) * 3)
    form = replace(form, angles=((0, 1, 1), (0, 1, 2), (1, 0, 2), (2, 0, 1)))
    return form, form.kinds_of(LABELS), beads, random.normal(size=form.size)


@pytest.mark.parametrize("compiled", [False, True])
@pytest.mark.parametrize("periodic", [False, True])
@pytest.mark.parametrize("squeeze", [1.0, 0.7], ids=["in range", "closer than any knot"])
def test_forces_and_the_whole_stress_are_derivatives_of_the_energy(compiled, periodic, squeeze):
    form, kinds, beads, coefficients = example(periodic)
    potential, beads, cell, step = (
        Potential(form, coefficients, kinds, compiled),
        squeeze * beads,
        squeeze * SKEWED,
        1e-6,
    )
    _, forces, virials = potential(cell, beads)
    for index in np.ndindex(8, 3):
        move = np.zeros((8, 3))
        move[index] = step
        slope = (potential(cell, beads + move)[0] - potential(cell, beads - move)[0]) / (2 * step)
        np.testing.assert_allclose(forces[:, index[0], index[1]], -slope, rtol=1e-5, atol=1e-5)
    for index in np.ndindex(3, 3):
        strain = np.zeros((3, 3))
        strain[index] = step
        above, below = (potential(cell + s @ cell, beads + beads @ s.T)[0] for s in (strain, -strain))
        np.testing.assert_allclose(virials[:, index[0], index[1]], (below - above) / (2 * step), rtol=1e-5, atol=1e-4)


def test_numba_numpy_and_the_basis_of_the_fit_agree():
    form, kinds, beads, coefficients = example()
    energies, forces, virials = plain = Potential(form, coefficients, kinds, compiled=False)(SKEWED, beads)
    for fast, slow in zip(Potential(form, coefficients, kinds)(SKEWED, beads), plain, strict=True):
        np.testing.assert_allclose(fast, slow, atol=1e-10)
    for columns, value in zip(
        basis(form, kinds, (SKEWED, beads)), (energies.mean(), forces, virials.mean(axis=0)), strict=True
    ):
        np.testing.assert_allclose(columns @ coefficients, value, atol=1e-10)
    without_angles = np.where(np.arange(form.size) < form.pair_size, coefficients, 0)
    assert abs(Potential(form, without_angles, kinds)(SKEWED, beads)[0] - energies).min() > 0.01


def test_a_supercell_has_the_energy_of_its_cells():
    form, kinds, beads, coefficients = example()
    doubled = Potential(form, coefficients, np.tile(kinds, 2))(
        SKEWED * [1, 2, 1], np.hstack([beads, beads + SKEWED[:, 1]])
    )
    np.testing.assert_allclose(doubled[0], 2 * Potential(form, coefficients, kinds)(SKEWED, beads)[0])


def test_the_fit_recovers_a_pair_potential_on_frames_that_it_has_not_seen():
    """The forces of a Morse potential, by a plain double loop. The spline misses under 2% of those that are dropped."""
    random, frames = np.random.default_rng(0), []

    def morse(beads):
        apart = beads[:, :, None] - beads[:, None]
        r = np.linalg.norm(apart, axis=3) + 1e3 * np.eye(8)
        decay = np.exp(-1.2 * (r - 2.4))
        pushes = (2.4 * decay * (decay - 1) / r)[..., None] * apart
        virial = np.einsum("bijx,bijy->xy", apart, pushes) / 2 / len(beads)
        return Ring((decay * (decay - 2)).sum() / 2 / len(beads), pushes.sum(axis=2), virial)

    for seed in range(20):
        beads = example(seed=seed, nbeads=1)[2] + random.normal(scale=0.1, size=(8, 8, 3))
        frames.append(Frame(SKEWED, beads, morse(beads), morse(contract(beads, 3))))
    form = choose_form({"He": 4.0}, ["He"] * 8, [each for frame in frames for each in frame.structures], (False,) * 3)
    potential = Potential(form, fit(form, np.zeros(8, int), frames[:15]), np.zeros(8, int))
    dropped = np.std([frame.whole.forces - frame.whole.forces.mean(axis=0) for frame in frames])
    assert np.median([missed(potential, frame).forces.std() for frame in frames[15:]]) < 0.02 * dropped


@pytest.mark.parametrize(
    ("label", "dalton", "element"),
    [
        ("D", 2, "H"),
        ("H2", 2, "H"),
        ("OW", 16, "O"),
        ("CA", 12, "C"),
        ("CA", 40, "Ca"),
        ("Ti", 48, "Ti"),
        ("?", 27, "Al"),
    ],
)
def test_labels_get_the_radius_of_their_element(label, dalton, element):
    assert covalent_radius(label, dalton) == covalent_radius(element, dalton)
