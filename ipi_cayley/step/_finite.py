"""The test that ends a step before it hands on a number that is not finite."""

from __future__ import annotations

import math

import numpy as np

from .._errors import CayleyError
from ._kernels import row_squares


class NotFinite(CayleyError):
    """Some numbers are not finite. `what` names them, and `source` is the force field that gave them, if one did."""

    def __init__(self, what: str, source: str = "") -> None:
        super().__init__(f"the {what} are not finite.")
        self.what, self.source = what, source


def require_finite(what: str, values: np.ndarray) -> None:
    """Raise `NotFinite` unless all values are finite. Values so large that their squares overflow count as infinite."""
    if not math.isfinite(row_squares(values).sum()):
        raise NotFinite(what)
