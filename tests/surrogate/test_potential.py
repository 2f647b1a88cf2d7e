"""The surrogate's neighbours, forces and stress, against ASE, a dense formula, and its finite differences."""

from collections import Counter
from dataclasses import replace

import numba
import numpy as np
import pytest
from ase import Atoms
from ase.neighborlist import neighbor_list
from hypothesis import given
from hypothesis import strategies as st
from scipy.interpolate import BSpline
from scipy.special import eval_legendre

from ipi_cayley._units import ANGSTROM
from ipi_cayley.surrogate import bonds_to_test
from ipi_cayley.surrogate._fixed_bonds import NO_BONDS
from ipi_cayley.surrogate._layout import element_of
from ipi_cayley.surrogate._learner import Knowledge, Surrogate
from ipi_cayley.surrogate._neighbours import find_pairs
from ipi_cayley.surrogate._terms import Terms

SKEWED = np.array([[7.0, 5.5, -3.0], [0.0, 6.0, 4.5], [0.0, 0.0, 5.0]])
KINDS = np.array([0, 1, 1, 2, 1, 0, 2, 1])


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


def example(periodic=True, nbeads=3, closest=0.0):
    """Eight atoms. In the periodic cell, an atom has several images of one neighbour within reach."""
    random = np.random.default_rng(1)
    corners = 2.5 * np.array(np.unravel_index(np.arange(8), (2, 2, 2))).T
    beads = corners + random.normal(scale=0.2, size=(nbeads, 8, 3))
    terms, ends = Terms.choose(KINDS, [(SKEWED, beads)], (periodic,) * 3, NO_BONDS), np.full((3, 3), closest)
    return Knowledge(KINDS, terms, None, ends, ends, random.normal(size=len(terms.cut_to(ends)[1]))), beads


def surrogate_of(known):
    return Surrogate(known, known.terms.form.periodic)


def dense_energy(known, cell, positions):
    """A plain loop over ASE's neighbours in double precision, with SciPy's B-splines and Legendre polynomials."""
    form, energy = known.terms.form, 0.0
    atoms = Atoms(positions=positions, cell=cell.T, pbc=form.periodic)
    first, second, vectors = neighbor_list("ijD", atoms, max(form.cutoff, form.reach))
    r, pairs = np.linalg.norm(vectors, axis=1), (KINDS[first], KINDS[second])
    for pair, offset in np.ndenumerate(form.pair_offsets):
        own = np.pad(known.coefficients[offset:][: form.intervals[pair]], (3, 0))
        lengths = r[(pairs[0] == pair[0]) & (pairs[1] == pair[1]) & (r < form.cutoff)]
        energy += BSpline(np.arange(-3, len(own) + 1), own, 3)((form.cutoff - lengths) / form.spacing).sum() / 2
    offsets = (2 * (r - form.shortest[pairs]) / (r + form.shortest[pairs]) / form.widths[pairs])[:, None] - np.arange(4)
    bumps, fade = np.zeros((len(r), 3, 4)), np.maximum(1 - r**2 / form.reach**2, 0)[:, None] ** 3
    bumps[np.arange(len(r)), pairs[1]] = np.maximum(1 - offsets**2 / 16, 0) ** 8 * fade
    for atom, couplings in enumerate(known.terms.couplings(known.coefficients[form.pair_size :])[KINDS]):
        directions, arms = (vectors / r[:, None])[first == atom], bumps[first == atom].reshape(-1, 12)
        angular = eval_legendre(np.arange(5)[:, None, None], directions @ directions.T)
        energy += np.triu((angular * (arms @ couplings @ arms.T)).sum(axis=0), 1).sum()
    return energy


@pytest.mark.parametrize("periodic", [False, True])
@pytest.mark.parametrize("squeeze", [1.0, 0.6], ids=["in range", "close to its own images"])
def test_the_kernel_gives_the_dense_formula_and_its_derivatives_to_single_precision(periodic, squeeze):
    """The atoms lie 10,000 bohr from the origin, where single precision alone would lose three digits."""
    known, beads = example(periodic, nbeads=19)
    cell, q, step = squeeze * SKEWED, squeeze * beads[-1], 1e-5
    energy, forces, virial = (each[-1] for each in surrogate_of(known)(cell, squeeze * beads + 1e4))
    assert energy == pytest.approx(dense_energy(known, cell, q), abs=1e-4)
    moves, strains = step * np.eye(24).reshape(24, 8, 3), step * np.eye(9).reshape(9, 3, 3)
    by_move = [dense_energy(known, cell, q - each) - dense_energy(known, cell, q + each) for each in moves]
    by_strain = [[dense_energy(known, cell + s @ cell, q + q @ s.T) for s in (each, -each)] for each in strains]
    for found, expected in (forces, by_move), (virial, np.diff(by_strain)):
        np.testing.assert_allclose(found.ravel(), np.ravel(expected) / (2 * step), atol=2e-5 * np.abs(found).max())


def test_closer_than_any_sample_a_pair_goes_on_smoothly_into_a_wall():
    known, _ = example(False, closest=3.0)
    lengths = np.linspace(3.5, 0.5, 1501)
    beads = np.zeros((len(lengths), 2, 3))
    beads[:, 1, 0] = lengths
    energies, forces, _ = surrogate_of(replace(known, kinds=KINDS[:2]))(SKEWED, beads)
    np.testing.assert_allclose(-np.gradient(energies, lengths)[1:-1], forces[1:-1, 1, 0], atol=0.05, rtol=2e-3)
    assert forces[-1, 1, 0] > 0 and energies[-1] == energies.max()


def test_the_kept_neighbours_and_the_threads_never_change_a_digit(monkeypatch):
    """The atoms wander and the cell shrinks, in steps that are sometimes too small for a new search."""
    monkeypatch.setattr("ipi_cayley.surrogate._compiled._NEIGHBOURS_FOR_THREADS", 0)
    known, beads = example(nbeads=35)
    random, kept, cell = np.random.default_rng(0), surrogate_of(known), SKEWED
    lists = []
    for _ in range(40):
        cell, beads = 0.993 * cell, 0.993 * beads + random.normal(scale=0.12, size=(8, 3))
        with monkeypatch.context() as patch:
            patch.setattr(numba.config, "NUMBA_NUM_THREADS", 3)
            found = kept(cell, beads)
            patch.setattr(numba.config, "NUMBA_NUM_THREADS", 1)
            for ours, fresh in zip(found, surrogate_of(known)(cell, beads), strict=True):
                np.testing.assert_array_equal(ours, fresh)
        lists.append(kept.neighbours(cell, beads))
    assert 2 < len(set(map(id, lists))) < 20


def test_a_supercell_has_the_energy_of_its_cells():
    known, beads = example()
    doubled = surrogate_of(replace(known, kinds=np.tile(KINDS, 2)))
    found = doubled(SKEWED * [1, 2, 1], np.hstack([beads, beads + SKEWED[:, 1]])).energies
    np.testing.assert_allclose(found, 2 * surrogate_of(known)(SKEWED, beads).energies, atol=1e-4)


@pytest.mark.parametrize(
    ("label", "dalton", "element"),
    [
        ("D", 2, "H"),
        ("H2", 2, "H"),
        ("OW", 16, "O"),
        ("CA", 12, "C"),
        ("CA", 40, "Ca"),
        ("He", 3, "He"),
        ("13C", 13, "C"),
        ("?", 27, "?"),
    ],
)
def test_labels_get_their_element(label, dalton, element):
    assert element_of(label, dalton) == element


def test_known_bonds_are_tested_on_two_molecules_although_a_collision_misleads():
    """Hydrogen atom 1 is nearer to the other molecule's oxygen than to its own, and lies closest to its own twin."""
    positions = ANGSTROM * np.array([[0, 0, 0], [1.2, 0, 0], [0.3, 0.9, 0], [2.3, 0, 0], [2.8, 0, 0.9], [3.2, 0, -0.4]])
    arguments = 30 * np.eye(3), (False,) * 3, positions, np.array([False, True, True] * 2)
    known = np.array([[1, 0], [2, 0], [4, 3], [5, 3]])
    assert sorted(bonds_to_test(*arguments, known[:0])[1]) == [1, 2]  # exchanging these would change no force
    assert sorted(atom // 3 for atom in bonds_to_test(*arguments, known)[1]) == [0, 1]
