"""Error bars for correlated time series."""

from __future__ import annotations

import numpy as np


def block_mean(series: np.ndarray, blocks: int = 10) -> tuple[float, float]:
    """Return the mean, and its standard error from the scatter of consecutive blocks."""
    means = np.array([block.mean() for block in np.array_split(series, blocks)])
    return float(series.mean()), float(means.std(ddof=1) / np.sqrt(blocks))


class Series:
    """A time series of any length in bounded memory: as it grows, neighbours are averaged."""

    def __init__(self) -> None:
        self._means: list[float] = []
        self._width, self._count, self._sum = 1, 0, 0.0

    def append(self, value: float) -> None:
        self._count, self._sum = self._count + 1, self._sum + value
        if self._count == self._width:
            self._means.append(self._sum / self._width)
            self._count, self._sum = 0, 0.0
        if len(self._means) == 512:
            self._means, self._width = list(np.reshape(self._means, (-1, 2)).mean(axis=1)), 2 * self._width

    def values(self) -> np.ndarray:
        """Return the series. Once it is long, each value is the mean of equally many neighbours."""
        return np.array(self._means)

    def later_half(self) -> tuple[float, float]:
        """Return the mean of the later half, and the larger of its standard errors from short and from long blocks."""
        half = np.array(self._means[len(self._means) // 2 :])
        if len(half) < 2:
            return np.nan, np.nan
        return float(half.mean()), max(block_mean(half, min(blocks, len(half)))[1] for blocks in (6, 16))
