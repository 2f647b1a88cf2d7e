"""The test that ends a step before it hands on a number that is not finite."""

from __future__ import annotations

import math

import numpy as np

from .._errors import NotFinite
from ._kernels import row_squares


def require_finite(what: str, values: np.ndarray) -> None:
    """Raise `NotFinite` unless all values are finite. Values so large that their squares overflow count as infinite."""
    if not math.isfinite(row_squares(values).sum()):
        raise NotFinite(what)
