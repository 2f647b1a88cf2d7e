"""The rule by which a run kicks more often, on seeded series of work whose true heat is known."""

import numpy as np
import pytest

from ipi_cayley.theory._outer_heat import OuterHeat, StepReading

COOLING, NOISE = 0.13, 0.01  # as in 32 molecules of water


def followed(heat, steps, seed=0, temperature=None, missed=lambda step: 1.0, most_kicks=3):
    """Return the state after each step. With one kick the centroids are the share `heat(step)` too hot."""
    random, state, states = np.random.default_rng(seed), OuterHeat(), []
    for step in range(steps):
        kicks = state.fewest_kicks
        excess = heat(step) / kicks**4
        work = excess * COOLING + NOISE * random.normal()
        reading = StepReading(kicks, work, NOISE**2, COOLING, temperature or 1 + excess, missed(step))
        states.append(state := state.after_step(reading, most_kicks))
    return states


@pytest.mark.parametrize("seed", range(10))
def test_the_heat_of_a_tuned_input_never_costs_a_kick(seed):
    assert {state.fewest_kicks for state in followed(lambda _: 0.012, 20_000, seed, temperature=1.02)} == {1}


@pytest.mark.parametrize(("heat", "steps", "kicks"), [(0.03, 1500, 2), (0.1, 100, 2), (0.5, 3000, 3)])
def test_more_heat_gets_the_fewest_kicks_that_hold_it(heat, steps, kicks):
    assert followed(lambda _: heat, steps)[-1].fewest_kicks == kicks


def test_cold_centroids_may_draw_energy_from_the_kicks():
    assert followed(lambda _: 0.5, 500, temperature=0.7)[-1].fewest_kicks == 1


def test_the_kick_that_a_strained_start_needed_is_given_back():
    states = followed(lambda step: 0.2 * (step < 50), 400, missed=lambda step: 3.0 if step < 50 else 1.0)
    assert (states[45].fewest_kicks, states[-1].fewest_kicks) == (2, 1)


def test_heat_that_no_further_kick_can_hold_is_reported():
    assert followed(lambda _: 0.5, 100, most_kicks=1)[-1].is_incurable
    assert not followed(lambda step: 0.5 * (step < 10), 300, most_kicks=1)[-1].is_incurable


def test_another_step_or_thermostat_begins_anew():
    state = OuterHeat(dt=2.0, friction=0.1, fewest_kicks=2)
    assert [state.under(*setting).fewest_kicks for setting in ((2.0, 0.1), (1.5, 0.1), (2.0, 0.2))] == [2, 1, 1]
