"""Error bars and verdicts, on seeded series whose true mean is known. The benchmark `error_bars` has many more."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from benchmarks.reports.error_bars import KINDS, judged, shares, synthetic
from ipi_cayley.theory._averages import DRIFTING, OK, TOO_SHORT, average, function_of_means, rows_to_cut

SEEDS = range(200)  # a share near 90% then has a standard error of 2%


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("start", [0, 10])
def test_200_correlation_times_are_ok_and_two_errors_cover_the_truth(kind, start):
    called, covered = shares([judged(synthetic(seed, kind, 200, start)) for seed in SEEDS])
    assert called >= 0.8
    assert covered >= 0.9


@pytest.mark.parametrize("kind", ["mostly slow", "mostly a vibration"])
@pytest.mark.parametrize("case", [{"times": 1}, {"times": 2}, {"times": 200, "drift": 2}])
def test_a_short_or_drifting_series_is_not_ok(kind, case):
    called, _ = shares([judged(synthetic(seed, kind, **case)) for seed in SEEDS])
    assert called <= 0.1


def test_a_drift_is_called_by_its_name():
    assert {judged(synthetic(seed, "mostly slow", 200, drift=4)).verdict for seed in range(20)} == {DRIFTING}


def test_the_error_is_that_of_the_closed_form_and_not_much_more():
    """The relaxation has the variance 1 and decays in 50 rows, so the mean of N rows has the variance 100/N."""
    errors = [judged(synthetic(seed, "mostly slow", 1000)).error for seed in range(50)]
    assert 1 < np.mean(errors) / np.sqrt(100 / 50_000) < 1.3


def test_a_bad_start_is_cut_and_a_good_one_is_kept():
    cuts = np.array([[rows_to_cut(synthetic(s, "mostly slow", 200, start)) for start in (0, 30)] for s in range(50)])
    assert np.median(cuts[:, 0]) < 100
    assert (30 * np.exp(-cuts[:, 1] / 50) < 1).all()


def test_runs_that_disagree_are_not_ok_and_their_error_shows_it():
    runs = np.random.default_rng(1).normal(size=(4, 2000))
    assert average(runs).verdict == OK
    assert average(runs).error == pytest.approx(8000**-0.5, rel=0.3)
    apart = average(runs + [[0], [0], [1], [1]])
    assert apart.verdict == TOO_SHORT
    assert apart.error > 0.25


def test_the_error_of_a_variance_meets_its_closed_form():
    series = 5 + np.random.default_rng(2).normal(size=(40, 5000, 1))
    found = [function_of_means(lambda m: m[..., 1] - m[..., 0] ** 2, [each ** [1, 2]]) for each in series]
    assert np.mean([each.error for each in found]) == pytest.approx(np.sqrt(2 / 5000), rel=0.3)
    assert shares(found, 1.0)[1] >= 0.9


@given(st.integers(0, 99), st.floats(1e-9, 1e9), st.floats(-1e4, 1e4))
def test_neither_the_unit_nor_the_zero_of_a_series_matters(seed, unit, zero):
    series = synthetic(seed, "mostly slow", 100, start=5)
    plain, moved = judged(series), judged(unit * (series + zero))
    assert moved.verdict == plain.verdict
    assert (moved.mean / unit - zero, moved.error / unit) == pytest.approx(plain[:2], abs=1e-6)
