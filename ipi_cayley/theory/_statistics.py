"""Error bars for correlated time series."""

from __future__ import annotations

import numpy as np


def block_mean(series: np.ndarray, blocks: int = 10) -> tuple[float, float]:
    """The mean, and its standard error from the scatter of consecutive blocks."""
    means = np.array([block.mean() for block in np.array_split(series, blocks)])
    return float(series.mean()), float(means.std(ddof=1) / np.sqrt(blocks))
