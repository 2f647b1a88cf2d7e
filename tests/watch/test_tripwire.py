"""The rule by which the audit of a contracted run warns."""

import numpy as np
import pytest
from scipy.signal import lfilter

from ipi_cayley.watch._tripwire import Limit, Tripwire

LIMIT = Limit(size=0.5, scatter=0.3, zero_error=0.1)


def trips(values, limit=LIMIT):
    wire = Tripwire(limit)
    return [index for index, value in enumerate(values) if wire.take(value) is not None]


@pytest.mark.parametrize("place", [0, 3, 15, 40])
@pytest.mark.parametrize("usual", [0.0, 0.6], ids=["sound", "just past the limit"])
def test_one_frame_cannot_trip_it(place, usual):
    values = np.full(60, usual)
    values[place] = 1e6
    assert trips(values) == []


@pytest.mark.slow
def test_heavy_tails_and_a_slow_drift_within_the_limit_seldom_trip_it():
    """A rule that took the frames for independent and normal would warn in over a tenth of these runs."""
    random, ours, naive = np.random.default_rng(0), 0, 0
    for _ in range(150):
        values = 0.25 * random.standard_t(2, 120) + lfilter([0.06], [1, -0.95], random.normal(size=120))
        ours += bool(trips(values))
        counts = np.arange(1, 121)
        naive += (np.abs(np.cumsum(values) / counts) > 0.5 + 4 * 0.3 / np.sqrt(counts)).any() or any(
            abs(values[first : first + 16].mean()) > 0.5 + 4 * 0.3 / 4 for first in range(104)
        )
    assert ours <= 1
    assert naive > 15


@pytest.mark.parametrize("sign", [1, -1])
def test_a_late_change_trips_it_and_so_does_each_later_one(sign):
    """It is silent while a change lasts, and speaks again if that doubles, or comes back after a sound time."""
    levels = np.repeat([0, 1.5, 6, 0, 1.5], [700, 40, 40, 40, 40])
    found = np.array(trips(sign * levels + 0.3 * np.random.default_rng(1).normal(size=len(levels))))
    assert sorted(set((found - 700) // 40)) == [0, 1, 3]
    assert len(found) <= 4


def test_a_wild_run_cannot_hide_behind_its_noise():
    assert trips(np.tile([0, 0, 0, 12.0], 8))


def test_the_error_of_the_mean_follows_a_slow_drift():
    """The frames are correlated over 20 audits. Errors as for independent frames would be a sixth of the true one."""
    means, errors = [], []
    for seed in range(40):
        wire = Tripwire(Limit(np.inf))
        for value in lfilter([1], [1, -0.95], np.random.default_rng(seed).normal(size=400)):
            wire._series.append(value)
        wire.take(0.0)
        means.append(wire.mean()[0])
        errors.append(wire.mean()[1])
    assert np.mean(errors) == pytest.approx(np.std(means), rel=0.35)
