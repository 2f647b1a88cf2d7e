"""Decide from the audits of a run whether a number has moved for good, and not just in one wild frame."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..theory._statistics import Series, block_mean

# Frames are judged in this many consecutive blocks, all of which must be past a limit. So one frame cannot decide.
BLOCKS = 4
# The latest frames are judged on their own too, this many of them, since the mean of a long run hides a late change.
_RECENT = 16
# The mean must pass its limit by this many standard errors.
_ERRORS_TO_TRIP = 3.0
# An error counts only up to this many times that of a sound run, so that a wild run cannot hide behind its noise.
_LARGEST_ERROR = 3.0
# A number that has tripped the wire trips it again once it has grown by this factor.
_GROWTH_TO_REPEAT = 2.0


class Limit(NamedTuple):
    """How far a number may be from zero, and how well that zero is known."""

    size: float
    scatter: float = 0.0  # the standard deviation of one frame in a sound run
    zero_error: float = 0.0


class Tripwire:
    """Follows one number from audit to audit."""

    def __init__(self, limit: Limit) -> None:
        self._limit, self._count = limit, 0
        self._series, self._recent = Series(), list[float]()
        self._tripped_at = 0.0  # the size at which it last tripped; 0 if it has been within its limit since

    def mean(self) -> tuple[float, float]:
        """Return the mean of all frames and its standard error, which is never less than that of a sound run."""
        values = self._series.values()
        error = max(_block_error(values), self._limit.scatter / np.sqrt(self._count))
        return float(values.mean()), float(np.hypot(error, self._limit.zero_error))

    def take(self, value: float) -> float | None:
        """Record one frame. Return the mean that has tripped the wire, or None unless there is something new to say."""
        self._count += 1
        self._series.append(value)
        self._recent = [*self._recent[1 - _RECENT :], value]
        if self._count < BLOCKS:
            return None
        recent = np.array(self._recent)
        windows = (recent, len(recent)), (self._series.values(), self._count)
        means = [float(values.mean()) for values, count in windows if self._is_past(values, count)]
        if not means:
            if abs(np.median(recent)) <= self._limit.size:
                self._tripped_at = 0.0
            return None
        mean = max(means, key=abs)
        if abs(mean) <= _GROWTH_TO_REPEAT * self._tripped_at:
            return None
        self._tripped_at = abs(mean)
        return mean

    def _is_past(self, values: np.ndarray, count: int) -> bool:
        """Say whether `values`, which stand for `count` frames, are past the limit in every block and beyond chance."""
        limit, values = self._limit, values * np.sign(values.mean())
        if min(block.mean() for block in np.array_split(values, BLOCKS)) <= limit.size:
            return False
        sound_error = limit.scatter / np.sqrt(count)
        error = np.clip(_block_error(values), sound_error, _LARGEST_ERROR * sound_error)
        without_the_worst = np.sort(values)[:-1].mean()
        return bool(without_the_worst > limit.size + _ERRORS_TO_TRIP * np.hypot(error, limit.zero_error))


def _block_error(values: np.ndarray) -> float:
    """Return the standard error of the mean: the larger of those from long and from short blocks."""
    if len(values) < 2:
        return 0.0
    return max(block_mean(values, min(blocks, len(values)))[1] for blocks in (BLOCKS, 4 * BLOCKS))
