"""The estimate and its friction, against sums over all draws and dense matrices."""

from itertools import combinations

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ipi_cayley.theory._sampling import Draw, beads_needed, friction, kicks_needed


@given(st.integers(0, 10**6), st.integers(2, 7), st.integers(2, 7), st.integers(0, 2))
def test_the_mean_over_all_draws_is_exact_and_so_is_the_covariance_of_the_noise(seed, pool, count, ncertain):
    random, nbeads, count = np.random.default_rng(seed), pool + ncertain, min(count, pool)
    misses, order = 5 + random.normal(size=(nbeads, 4)), random.permutation(nbeads).tolist()
    draws = [Draw(nbeads, list(each), order[pool:]) for each in combinations(order[:pool], count)]
    forces = np.array([draw.on_all_beads(misses[draw.beads]) for draw in draws])
    np.testing.assert_allclose(forces.mean(axis=0), misses, atol=1e-12)
    np.testing.assert_allclose([draw.total(misses[draw.beads]) for draw in draws], forces.sum(axis=1), atol=1e-12)
    errors, noises = forces.mean(axis=1) - misses.mean(axis=0), [draw.noise(misses[draw.beads]) for draw in draws]
    np.testing.assert_allclose(sum(each.T @ each for each in noises), errors.T @ errors, atol=1e-10)


def test_every_pair_of_beads_is_drawn_equally_often():
    """Within 4 standard errors."""
    uniform = np.random.default_rng(0).random
    draws = [Draw.at_random(6, 2, [3], uniform) for _ in range(5000)]
    pairs, counts = np.unique(np.sort([draw.drawn for draw in draws]), axis=0, return_counts=True)
    assert pairs.tolist() == list(map(list, combinations([0, 1, 2, 4, 5], 2)))
    assert np.abs(counts - 500).max() < 4 * np.sqrt(500)
    assert Draw.at_random(4, 2, [0, 1], uniform) == Draw(4, [0, 1, 2, 3], [])


def step_of_the_friction(noise, mobilities, near, rate):
    """The matrix that acts on the momenta."""
    units = np.eye(mobilities.size).reshape(-1, *mobilities.shape)
    changes = friction(noise, units * mobilities, np.broadcast_to(mobilities, units.shape), near, rate)
    return (units + changes).reshape(len(units), -1).T


def test_the_friction_takes_out_the_heat_of_the_noise_in_every_motion():
    """Thermal momenta keep their whole covariance, up to 1% of what the noise adds. That is 10% of some motions'."""
    random = np.random.default_rng(0)
    noise, mobilities = random.normal(size=(2, 4, 3)), np.repeat([[1.0], [0.2], [0.5], [1.0]], 3, axis=1)
    rows, masses, rate = noise.reshape(2, -1), np.diag(1 / mobilities.ravel()), 0.006
    step, added = step_of_the_friction(noise, mobilities, np.ones((4, 4)), rate), 2 * rate * rows.T @ rows
    assert np.linalg.eigvals(added * mobilities.ravel()).real.max() > 0.1
    np.testing.assert_allclose(step @ masses @ step.T + added, masses, atol=0.01 * np.abs(added).max())


@pytest.mark.parametrize("rate", [1.0, 1e6])
def test_a_huge_noise_stops_a_motion_and_adds_to_none(rate):
    noise = np.random.default_rng(0).normal(size=(1, 4, 3))
    gains = np.linalg.svd(step_of_the_friction(noise, np.ones((4, 3)), np.ones((4, 4)), rate), compute_uv=False)
    np.testing.assert_allclose(gains, [1] * 11 + [0], atol=1e-12)


@given(st.floats(1e-6, 1e6), st.integers(2, 64), st.integers(1, 12))
def test_the_rules_take_the_fewest_beads_and_kicks_that_hold_their_limits(size, nbeads, inner):
    assert beads_needed(size, nbeads, 0.01) == next(
        count for count in range(1, nbeads + 1) if size * (1 / count - 1 / nbeads) <= 0.01 + 1e-12
    )
    kicks = kicks_needed(size, inner)
    assert kicks == inner or size / kicks**2 <= 0.125
    assert kicks == 1 or size / (kicks - 1) ** 2 > 0.125
    assert (kicks == 1) == (size <= 0.125 or inner == 1)
