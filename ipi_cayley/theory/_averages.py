"""The mean of correlated time series, its standard error, and whether the series are long enough for either.

The usual sum over the autocorrelation ends at its first zero, which a fast vibration brings long before a slow
relaxation has decayed. So the error comes from the slowest fluctuations of a whole run, as it does with a few long
blocks. They are taken as cosine waves, which are independent of each other, and show a trend as the first of them.

Source: this is the equal-weighted cosine estimator, with Student's t for its few degrees of freedom. See Lazarus,
Lewis, Stock and Watson, J. Bus. Econ. Stat. 36, 541 (2018). The limits below are ours, from made-up series.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from scipy.fft import dct
from scipy.special import fdtrc, stdtrit

OK = "ok"
TOO_SHORT = "too short"
DRIFTING = "drifting"

# A series is averaged over at least this many short blocks, or else taken as it is.
_BLOCKS = 256
# The error comes from this many slowest waves.
_SLOW_WAVES = 12
# The faster waves up to this number show whether the slow ones are slow enough.
_FAST_WAVES = 48
# A run is too short if so many slowest waves have this many times the power of the faster ones. After 200 correlation
# times both ratios are about 1.2, and after 50 they are about 3.
_MOST_EXCESS = {3: 4.3, _SLOW_WAVES: 2.1}
# If all those waves have less than this many times the power of the rest, the run is so long that all give the error.
_FLAT = 1.25
# A run drifts if its first wave is this many times as large as the next ones.
_DRIFT = 2.6
# If chance spreads the means of several runs so far with less than this probability, that spread gives the error.
_SUSPICIOUS = 0.1
# Below this probability, the runs are too short.
_DISAGREEMENT = 0.002
# An error from the spread of independent runs alone is trusted from this many on.
FEWEST_RUNS = 10
# Two standard errors cover this share of a normal distribution, counted from minus infinity.
_TWO_ERRORS = 0.97725


class Average(NamedTuple):
    mean: float
    error: float  # its standard error, widened for how well that is known itself
    verdict: str  # `OK`, `TOO_SHORT` or `DRIFTING`


def _block_width(series: np.ndarray) -> int:
    return max(len(series) // _BLOCKS, 1)


def _blocks(series: np.ndarray) -> np.ndarray:
    """Return the means of equal blocks along the first axis. The few rows that are left over are the first."""
    width = _block_width(series)
    return series[len(series) % width :].reshape(-1, width, *series.shape[1:]).mean(axis=1)


def rows_to_cut(series: np.ndarray) -> int:
    """Return how many first rows belong to the start of a run, and not to its equilibrium. It is at most half.

    The cut is where the rest is smoothest for its length, much as in the marginal standard error rule of White,
    Simulation 69, 323 (1997). A straight line is taken off first, so that a steady drift is not mistaken for a start,
    but stays and is seen. A relaxation has a tail below the noise, so twice as much is cut.
    """
    backwards = _blocks(series - np.median(series))[::-1]
    if len(backwards) < _FAST_WAVES or not np.ptp(series):
        return 0
    # For the last n blocks, and for each n: what their mean and a fitted line leave of their sum of squares.
    counts = np.arange(1.0, len(backwards) + 1)
    sums, moments, squares = np.cumsum([backwards, counts * backwards, backwards**2], axis=1)
    on_the_line = (moments - sums * (counts + 1) / 2) ** 2 / np.maximum(counts * (counts**2 - 1) / 12, 1)
    residuals = np.maximum(squares - sums**2 / counts - on_the_line, 0)
    roughness = residuals / counts**3
    blocks_to_cut = int(roughness[: len(backwards) // 2 : -1].argmin())
    width = _block_width(series)
    return min(2 * blocks_to_cut * width + len(series) % width, len(series) // 2)


def average(runs: Sequence[np.ndarray], lengths: Sequence[float] = ()) -> Average:
    """Pool independent runs of one quantity. They count by their `lengths`, which by default are their rows."""
    return function_of_means(lambda means: means[..., 0], [np.asarray(run, float)[:, None] for run in runs], lengths)


def function_of_means(
    function: Callable[[np.ndarray], np.ndarray], runs: Sequence[np.ndarray], lengths: Sequence[float] = ()
) -> Average:
    """Return a function of the means of several columns, such as a ratio or a logarithm, with its error.

    Each run has the shape (rows, columns), and `function` takes the columns along its last axis. The jackknife turns
    them into one series. A block of weight w adds (f - f without that block) (1 - w)/w to the result f.
    """
    shares = np.array(lengths or [len(run) for run in runs], float)
    shares /= shares.sum()
    means = shares @ [run.mean(axis=0) for run in runs]
    value = float(function(means))
    is_constant = not np.ptp(np.concatenate(runs), axis=0).any()
    if is_constant:
        return Average(float(function(runs[0][0])), 0.0, OK if sum(map(len, runs)) > _FAST_WAVES else TOO_SHORT)
    contributions = []
    for share, blocks in zip(shares, map(_blocks, runs), strict=True):
        weight = min(share / len(blocks), 0.5)
        without_the_block = function((means - weight * blocks) / (1 - weight))
        contributions.append((value - without_the_block) * (1 - weight) / weight)
    return Average(value, *_error_and_verdict(contributions, shares))


def average_over_runs(runs: Sequence[np.ndarray]) -> Average:
    """Pool runs that each keep what they started with, as those at constant energy do. Each counts as one sample."""
    means = np.array([np.mean(run) for run in runs])
    if len(means) < 2:
        return Average(float(means[0]), np.nan, TOO_SHORT)
    error = means.std(ddof=1) / np.sqrt(len(means)) * _widening(len(means) - 1)
    return Average(float(means.mean()), float(error), OK if len(means) >= FEWEST_RUNS else TOO_SHORT)


def _widening(freedoms: int) -> float:
    """Return the factor on an error with so few degrees of freedom that lets two such errors cover 95%."""
    return stdtrit(freedoms, _TWO_ERRORS) / 2


def _error_and_verdict(runs: Sequence[np.ndarray], shares: np.ndarray) -> tuple[float, str]:
    nwaves = min(map(len, runs)) - 1
    if nwaves < 1 or not all(np.isfinite(run).all() for run in runs):
        return np.nan, TOO_SHORT

    # The square of each wave estimates the variance of its run's mean.
    waves = shares[:, None] * [dct(run, norm="ortho")[1 : nwaves + 1] / np.sqrt(len(run)) for run in runs]
    power, fastest_power = np.split((waves**2).sum(axis=0), [_FAST_WAVES])
    is_flat = nwaves >= _BLOCKS - 1 and power.mean() < _FLAT * fastest_power.mean()
    used = power if is_flat else power[:_SLOW_WAVES]
    slow_power = used.mean()
    freedoms = len(used) * len(runs)
    # Power that still rises towards the slowest waves is higher yet for the mean itself.
    excess = max(slow_power / power.mean(), 1.0) if slow_power else 1.0
    variance = max(slow_power, power.mean()) * excess * _widening(freedoms) ** 2

    # Fisher's F test asks whether the means of the runs agree within that variance.
    chance_of_the_spread = 1.0
    if len(runs) > 1 and slow_power:
        means = np.array([run.mean() for run in runs])
        between_runs = shares @ (means - shares @ means) ** 2 / (len(runs) - 1)
        chance_of_the_spread = fdtrc(len(runs) - 1, freedoms, between_runs / slow_power)
        if chance_of_the_spread < _SUSPICIOUS:
            variance = max(variance, between_runs)

    error = float(np.sqrt(variance))
    if nwaves < _FAST_WAVES:
        return error, TOO_SHORT
    if waves[:, 0].sum() ** 2 > _DRIFT**2 * power[1:_SLOW_WAVES].mean():
        return error, DRIFTING
    is_short = any(power[:slowest].mean() > most * power[slowest:].mean() for slowest, most in _MOST_EXCESS.items())
    return error, TOO_SHORT if is_short or chance_of_the_spread < _DISAGREEMENT else OK
