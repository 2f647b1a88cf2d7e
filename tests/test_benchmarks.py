"""The benchmarks' own arithmetic, and the averages that the manual claims for other ensembles."""

import numpy as np
import pytest
from scipy.signal import lfilter

from benchmarks.step import ensembles
from benchmarks.step.cost import longest_steps
from benchmarks.step.friction import correlation_time
from ipi_cayley.theory._statistics import block_mean

pytestmark = pytest.mark.slow


def test_longest_step_is_where_the_bias_leaves_the_tolerance():
    steps = np.array([0.4, 0.6, 1.0])
    found = longest_steps(steps, np.array([-0.04 * steps**2, 0.001 * steps**2]), np.full(3, 1e-3), 0.01)
    np.testing.assert_allclose(found, [0.5, 1.0], atol=2e-3)


def test_correlation_time_of_an_autoregressive_series():
    time, error = correlation_time(lfilter([1], [1, -0.8], np.random.default_rng(0).normal(size=50_000)))
    assert abs(time - 1.8 / 0.2) < 3 * error


def average(*run):
    return block_mean(ensembles.sample(ensembles.Run(*run))["series"])


def test_suzuki_chin_agrees_with_a_small_stock_step():
    """Within 4 combined standard errors."""
    (ours, our_error), (stock, stock_error) = (
        average("", "capped", 1.4, 600),
        average("", "default", 0.125, 2000),
    )
    assert abs(ours - stock) < 4 * np.hypot(our_error, stock_error)
