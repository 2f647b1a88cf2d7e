"""The test that ends a step before it hands on a number that is not finite."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from .._errors import CayleyError
from ._kernels import row_squares


class NotFinite(CayleyError):
    def __init__(self, what: str) -> None:
        super().__init__(f"the {what} are not finite.")
        self.what = what
        self.dynamics: Any = None


def squared(values: np.ndarray) -> float:
    return float(row_squares(values).sum())


def require_finite(what: str, values: np.ndarray) -> None:
    """One pass. Values so large that their squares overflow count as infinite."""
    if not math.isfinite(squared(values)):
        raise NotFinite(what)
