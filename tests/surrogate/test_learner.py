"""The learned surrogate: its columns against the kernel, its size, and what it finds out from forces alone."""

import tracemalloc
from dataclasses import replace

import numpy as np
import pytest
from ase import Atoms
from ase.calculators.morse import MorsePotential
from ase.data import chemical_symbols

from ipi_cayley.surrogate._columns import force_columns
from ipi_cayley.surrogate._equations import Equations, Sample
from ipi_cayley.surrogate._fixed_bonds import NO_BONDS
from ipi_cayley.surrogate._learner import Knowledge, Learner, Surrogate
from ipi_cayley.surrogate._terms import MOST_KINDS, Terms, kinds_of

pytestmark = pytest.mark.slow


def mixture(nelements, edge=4, seed=0):
    """A dense jumble on a grid, in which every two elements meet."""
    random = np.random.default_rng(seed)
    sites = 3.0 * np.array(np.unravel_index(np.arange(edge**3), (edge,) * 3)).T
    kinds = kinds_of(np.resize(chemical_symbols[1 : nelements + 1], len(sites)))
    return kinds, 3.0 * edge * np.eye(3), random.permutation(sites) + random.normal(scale=0.25, size=(2, *sites.shape))


@pytest.mark.parametrize("nelements", [1, 3, 7, 30])
def test_the_columns_give_the_forces_of_the_kernel_and_their_number_is_bounded(nelements):
    kinds, cell, beads = mixture(nelements)
    bonds, closest = np.array([[5, 6], [2, 17]]), np.full((kinds.max() + 1,) * 2, 1.0)
    terms = Terms.choose(kinds, [(cell, beads)], (True,) * 3, bonds)
    assert kinds.max() + 1 == min(nelements, MOST_KINDS)
    assert terms.form.bumps.any(axis=1).all() and terms.size <= 2820
    kept, atoms = terms.cut_to(closest)[1], np.array([5, 0, 17])
    coefficients = np.random.default_rng(0).normal(size=len(kept))
    forces = Surrogate(Knowledge(kinds, terms, None, closest, closest, coefficients), (True,) * 3)(cell, beads).forces
    found = force_columns(terms, kinds, cell, beads, atoms)[..., kept] @ coefficients
    np.testing.assert_allclose(
        found, forces[:, atoms], atol=1e-5 * np.abs(found).max()
    )  # the kernel has single precision


def morse_samples(is_periodic, count):
    for seed in range(count):
        _, cell, beads = mixture(1, 3, seed)
        calculator = MorsePotential(r0=3.0, rho0=4.0, rcut1=1.5, rcut2=2.0)
        forces = [Atoms(positions=q, cell=cell, pbc=is_periodic, calculator=calculator).get_forces() for q in beads]
        yield Sample.of(cell, beads, np.array(forces))


@pytest.mark.parametrize("is_periodic", [False, True])
def test_it_finds_out_whether_the_forces_are_periodic_and_misses_under_one_per_cent(is_periodic):
    learner, (test, *samples) = Learner(Knowledge.none(np.zeros(27, int)), 16), morse_samples(is_periodic, 25)
    for offered, sample in enumerate(samples):
        learner.offer(lambda sample=sample: sample, offered, np.random.default_rng(0).random)
        if offered % 8 == 7:
            learner.choose_terms(np.ones(27))
            learner.fit()
    assert learner.knowledge.terms.form.periodic == (is_periodic,) * 3
    assert (learner.surrogate(*test.structure).forces - test.forces).std() < 0.01 * test.forces.std()


def test_equations_that_were_kept_give_the_fit_of_new_ones():
    samples, kinds = list(morse_samples(True, 8)), np.arange(27) % 2
    samples[-1] = replace(samples[-1], focus=3)
    terms = Terms.choose(kinds, [each.structure for each in samples], (True,) * 3, NO_BONDS)
    kept, new = (Equations(terms, kinds, np.ones(2)) for _ in range(2))
    for equations, held in (kept, samples[:6]), (kept, samples[2:]), (new, samples[2:]):
        equations.hold(held)
    np.testing.assert_allclose(kept.solve(), new.solve(), atol=1e-7)


def test_a_fit_for_thirty_elements_and_a_thousand_atoms_takes_under_half_a_gigabyte():
    kinds, cell, beads = mixture(30, 10)
    learner = Learner(replace(Knowledge.none(kinds), usual=(Sample.of(cell, beads, np.sin(beads)),)), 8)
    tracemalloc.start()
    learner.choose_terms(np.ones(1000))
    learner.fit()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 0.5e9 and np.isfinite(learner.knowledge.coefficients).all()
