"""Error bars for correlated time series."""

from __future__ import annotations

import numpy as np


def block_mean(series: np.ndarray, blocks: int = 10) -> tuple[float, float]:
    """Return the mean, and its standard error from the scatter of consecutive blocks."""
    means = np.array([block.mean() for block in np.array_split(series, blocks)])
    return float(series.mean()), float(means.std(ddof=1) / np.sqrt(blocks))


# A series keeps fewer than this many values.
_MOST_VALUES = 512


class Series:
    """A time series of any length in bounded memory: as it grows, neighbours are averaged."""

    def __init__(self) -> None:
        self._means: list[float] = []
        self._block_width = 1  # the number of values behind each mean
        self._pending_count = 0  # of the values that do not yet fill a block
        self._pending_sum = 0.0

    def append(self, value: float) -> None:
        self._pending_count += 1
        self._pending_sum += value
        if self._pending_count == self._block_width:
            self._means.append(self._pending_sum / self._block_width)
            self._pending_count = 0
            self._pending_sum = 0.0
        if len(self._means) == _MOST_VALUES:
            self._means = list(np.reshape(self._means, (-1, 2)).mean(axis=1))
            self._block_width *= 2

    def values(self) -> np.ndarray:
        """Return the series. Once it is long, each value is the mean of equally many neighbours."""
        return np.array(self._means)

    def later_half(self) -> tuple[float, float]:
        """Return the mean of the later half, and the larger of its standard errors from short and from long blocks."""
        half = np.array(self._means[len(self._means) // 2 :])
        if len(half) < 2:
            return np.nan, np.nan
        return float(half.mean()), max(block_mean(half, min(blocks, len(half)))[1] for blocks in (6, 16))
