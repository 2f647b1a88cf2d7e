"""The surrogate's neighbours, forces and stress, against ASE, finite differences and the fit's own basis."""

import tracemalloc
from collections import Counter
from itertools import combinations

import numba
import numpy as np
import pytest
from ase import Atoms
from ase.neighborlist import neighbor_list
from hypothesis import given
from hypothesis import strategies as st
from scipy.interpolate import BSpline
from scipy.special import eval_legendre

from ipi_cayley.surrogate._basis import columns_of
from ipi_cayley.surrogate._fit import fit
from ipi_cayley.surrogate._frame import Frame, contract, missed
from ipi_cayley.surrogate._gaps import KINETIC, Ring, gaps_of
from ipi_cayley.surrogate._layout import choose_form, element_of
from ipi_cayley.surrogate._neighbours import find_pairs
from ipi_cayley.surrogate._potential import Potential

SKEWED = np.array([[7.0, 5.5, -3.0], [0.0, 6.0, 4.5], [0.0, 0.0, 5.0]])
LABELS, ELEMENTS = ["C", "H", "D", "O", "H", "C", "O", "H"], {"H": "H", "D": "H", "C": "C", "O": "O"}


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


def example(periodic=True, nbeads=3, seed=1, triplets=True):
    """Eight atoms. In the periodic cell, an atom has several images of one neighbour within reach."""
    random = np.random.default_rng(seed)
    corners = 2.5 * np.array(np.unravel_index(np.arange(8), (2, 2, 2))).T
    beads = corners + random.normal(scale=0.2, size=(nbeads, 8, 3))
    form = choose_form(ELEMENTS, LABELS, [(SKEWED, beads)], (periodic,) * 3, triplets)
    return form, form.kinds_of(LABELS), beads, random.normal(size=form.size)


@pytest.mark.parametrize("periodic", [False, True])
@pytest.mark.parametrize("squeeze", [1.0, 0.6], ids=["in range", "closer than any knot, and to its own images"])
def test_forces_and_the_whole_stress_are_derivatives_of_the_energy(periodic, squeeze):
    form, kinds, beads, coefficients = example(periodic)
    potential, beads, cell, step = (
        Potential(form, coefficients, kinds),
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


def test_the_pairs_are_the_splines_that_the_form_describes():
    """A plain loop over ASE's neighbours, with SciPy's B-splines."""
    form, kinds, beads, coefficients = example(nbeads=1, triplets=False)
    atoms, expected = Atoms(positions=beads[0], cell=SKEWED.T, pbc=True), 0.0
    for one, other, r in zip(*neighbor_list("ijd", atoms, form.cutoff), strict=True):
        pair = kinds[one], kinds[other]
        own = np.pad(coefficients[form.pair_offsets[pair] :][: form.intervals[pair]], (3, 0))
        expected += BSpline(np.arange(-3, len(own) + 1), own, 3)((form.cutoff - r) / form.spacing) / 2
    assert Potential(form, coefficients, kinds)(SKEWED, beads)[0] == pytest.approx([expected], rel=1e-10)


def test_the_triplets_are_the_sum_that_the_form_describes():
    """A plain loop over ASE's neighbours, with SciPy's Legendre polynomials."""
    form, kinds, beads, coefficients = example(nbeads=1)
    coefficients[: form.pair_size] = 0
    first, second, vectors = neighbor_list("ijD", Atoms(positions=beads[0], cell=SKEWED.T, pbc=True), form.reach)
    couplings, expected = form.couplings(coefficients), 0.0

    def bumps(arm):
        r, pair = np.linalg.norm(vectors[arm]), (kinds[first[arm]], kinds[second[arm]])
        offsets = 2 * (r - form.shortest[pair]) / (r + form.shortest[pair]) / form.widths[pair] - np.arange(4)
        values = np.zeros((3, 4))
        values[pair[1]] = np.maximum(1 - offsets**2 / 16, 0) ** 8 * (1 - r**2 / form.reach**2) ** 3
        return values.ravel()

    for atom in range(8):
        for one, other in combinations(np.flatnonzero(first == atom), 2):
            cosine = vectors[one] @ vectors[other] / np.linalg.norm(vectors[one]) / np.linalg.norm(vectors[other])
            expected += eval_legendre(np.arange(5), cosine) @ (couplings[kinds[atom]] @ bumps(one) @ bumps(other))
    assert abs(expected) > 0.1
    assert Potential(form, coefficients, kinds)(SKEWED, beads)[0] == pytest.approx([expected], rel=1e-10)


@pytest.mark.parametrize("triplets", [False, True])
@pytest.mark.parametrize("nbeads", [2, 11])
def test_the_kernel_and_the_columns_of_the_fit_agree(triplets, nbeads):
    form, kinds, beads, coefficients = example(nbeads=nbeads, triplets=triplets)
    energies, forces, virials = Potential(form, coefficients, kinds)(SKEWED, beads)
    atoms = np.array([6, 1, 3])
    columns = columns_of(form, kinds, (SKEWED, beads), np.array([1]), atoms)
    np.testing.assert_allclose(columns.forces @ coefficients, [forces[1, atoms], forces.mean(axis=0)[atoms]], atol=1e-4)
    gaps = gaps_of(beads - beads.mean(axis=0), kinds, Ring(energies.mean(), forces, virials.mean(axis=0)))
    np.testing.assert_allclose(columns.gaps @ coefficients, gaps, atol=1e-3)


def test_the_kept_neighbours_and_the_threads_never_change_a_digit(monkeypatch):
    """The atoms wander and the cell shrinks, in steps that are sometimes too small for a new search."""
    monkeypatch.setattr("ipi_cayley.surrogate._compiled._NEIGHBOURS_FOR_THREADS", 0)
    form, kinds, beads, coefficients = example(nbeads=19)
    random, kept, cell = np.random.default_rng(0), Potential(form, coefficients, kinds), SKEWED
    lists = []
    for _ in range(40):
        cell, beads = 0.993 * cell, 0.993 * beads + random.normal(scale=0.12, size=(8, 3))
        with monkeypatch.context() as patch:
            patch.setattr(numba.config, "NUMBA_NUM_THREADS", 3)
            found = kept(cell, beads)
            patch.setattr(numba.config, "NUMBA_NUM_THREADS", 1)
            for ours, fresh in zip(found, Potential(form, coefficients, kinds)(cell, beads), strict=True):
                np.testing.assert_array_equal(ours, fresh)
        lists.append(kept._compiled.neighbours(cell, beads))
    assert 2 < len(set(map(id, lists))) < 20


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
    structures = [each for frame in frames for each in frame.structures]
    form = choose_form({"He": "He"}, ["He"] * 8, structures, (False,) * 3, False)
    potential = Potential(form, fit(form, np.zeros(8, int), frames[:15]), np.zeros(8, int))
    dropped = np.std([frame.whole.forces - frame.whole.forces.mean(axis=0) for frame in frames])
    assert np.median([missed(potential, frame).forces.std() for frame in frames[15:]]) < 0.02 * dropped


def bent_cube(seed, nbeads=6):
    """Frames of the three-body term of Stillinger and Weber, in a simple form, on the corners of a cube."""
    beads = example(seed=seed, nbeads=1)[2] + np.random.default_rng(seed).normal(scale=0.1, size=(nbeads, 8, 3))

    def energies(q):
        arms = np.stack([q[..., np.arange(8) ^ other, :] - q for other in range(1, 8)])
        r = np.sqrt((arms**2).sum(axis=-1))
        cosines = ((arms[j] * arms[k]).sum(axis=-1) / (r[j] * r[k]) for j, k in combinations(range(7), 2))
        weights = (np.exp(-2 * (r[j] + r[k] - 5)) for j, k in combinations(range(7), 2))
        return sum(weight * (cosine + 1 / 3) ** 2 for weight, cosine in zip(weights, cosines, strict=True)).sum(axis=-1)

    def ring(q):
        moves = 1e-20j * np.eye(24).reshape(24, 1, 8, 3)  # a complex step gives the derivative exactly
        return Ring(energies(q).mean(), -1e20 * energies(q + moves).imag.T.reshape(q.shape), np.zeros((3, 3)))

    return Frame(SKEWED, beads, ring(beads), ring(contract(beads, 1)))


def test_triplets_follow_angles_on_one_bead_where_pairs_cannot():
    frames, kinds, shares = [bent_cube(seed) for seed in range(20)], np.zeros(8, int), []
    for triplets in False, True:
        form = choose_form({"C": "C"}, ["C"] * 8, [frame.structures[0] for frame in frames], (False,) * 3, triplets)
        potential = Potential(form, fit(form, kinds, frames[:15]), kinds)
        shares.append(
            np.mean([missed(potential, each).forces.std() / each.dropped.forces.std() for each in frames[15:]])
        )
    assert shares[1] < 0.2 * shares[0]


def test_a_fit_removes_the_weighted_mean_gap_of_a_survey_too():
    frames, kinds = [bent_cube(seed) for seed in range(40)], np.zeros(8, int)
    weights = np.random.default_rng(0).uniform(0, 2, 20)
    survey = [frame._replace(gap_weights=weight) for frame, weight in zip(frames[20:], weights, strict=True)]
    form, means = choose_form({"C": "C"}, ["C"] * 8, [each.structures[0] for each in frames], (False,) * 3, True), []
    for further in {"others": survey}, {"surveys": [survey]}:
        potential = Potential(form, fit(form, kinds, frames[:20], **further), kinds)
        gaps = [gaps_of(each.displacements, kinds, missed(potential, each))[KINETIC] for each in survey]
        means.append(abs(weights @ gaps)[0])
    assert means[1] < 0.05 * means[0]


@pytest.mark.slow
def test_a_fit_for_five_elements_and_a_thousand_atoms_stays_within_a_gigabyte():
    """A dense random mixture, in which every two elements meet at short range, has nearly the most coefficients."""
    random, names = np.random.default_rng(0), ["H", "C", "N", "O", "S"]
    labels, sites = list(random.choice(names, 1000)), 3.0 * np.array(np.unravel_index(np.arange(1000), (10,) * 3)).T
    frames = []
    for _ in range(2):
        beads = sites + random.normal(scale=0.25, size=(8, 1000, 3))
        rings = (Ring(np.float64(0), random.normal(size=(count, 1000, 3)), np.eye(3)) for count in (8, 1))
        frames.append(Frame(30 * np.eye(3), beads, *rings))
    form = choose_form(dict(zip(names, names, strict=True)), labels, frames[0].structures, (True,) * 3, True)
    assert form.size > 5400
    tracemalloc.start()
    fit(form, form.kinds_of(labels), frames)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 0.8e9  # which leaves 0.2 GB for Python and i-PI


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
