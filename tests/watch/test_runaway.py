import numpy as np
import pytest
from scipy.stats import chi2

from ipi_cayley.theory._statistics import Series
from ipi_cayley.watch._runaway import Runaway, excess


@pytest.mark.parametrize("nbeads", [1, 2, 8, 32, 128, 1024])
def test_chance_makes_no_coordinate_hot(nbeads):
    twice = np.full(300, float(nbeads))
    twice[0] = chi2.isf(1e-13, nbeads)
    assert excess(twice, nbeads, 1.0) == 0
    twice[0] *= 2
    assert excess(twice, nbeads, 1.0) == pytest.approx((twice[0] - nbeads) / 2)


def verdicts(heats, excesses):
    runaway = Runaway()
    for step, (heat, hot) in enumerate(zip(heats, excesses, strict=True), 1):
        runaway.read(step, heat, hot)
        yield runaway.made(step, heat, least=100, thermal=1e4, unmistakable=1e6)


def test_a_steady_drift_beside_atoms_that_stay_hot_is_no_explosion_but_a_jump_is():
    steps = np.arange(1, 2000)
    assert not any(verdicts(50.0 * steps, 500 * (steps > 30)))
    assert list(verdicts(50.0 * steps + 5000 * (steps > 999), 500 * (steps > 30) + 5000 * (steps > 999)))[999]


def test_a_series_of_any_length_knows_its_later_half():
    """Within 3 standard errors, which are themselves right within 50%."""
    series, noise = Series(), np.random.default_rng(0).normal(size=20_000)
    for index, value in enumerate(noise):
        series.append(value + 5 * (index > 9000))
    mean, error = series.later_half()
    assert abs(mean - 5) < 3 * error
    assert error == pytest.approx(0.01, rel=0.5)
