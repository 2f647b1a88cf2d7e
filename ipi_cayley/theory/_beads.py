"""What a finite number of beads costs a harmonic oscillator. Frequencies are in units of kT/ħ."""

from __future__ import annotations

import bisect
import math

import numpy as np


def bead_bias(springs: np.ndarray, highest: float) -> float:
    """Return the largest relative error of the kinetic energy against the quantum limit, in any
    well up to `highest`.
    """
    wells = highest * np.linspace(0.02, 1, 50)
    found = (wells[:, None] ** 2 / (springs**2 + wells[:, None] ** 2)).sum(axis=1)
    errors = found / (wells / 2 / np.tanh(wells / 2)) - 1
    return float(errors[np.abs(errors).argmax()])


def trotter_beads(highest: float, tolerance: float) -> int:
    """Return the fewest beads with i-PI's usual springs whose relative error is within the tolerance."""

    def enough(n: int) -> bool:
        ratio = highest / (2 * n)
        return math.tanh(highest / 2) / math.tanh(n * math.asinh(ratio)) / math.hypot(1, ratio) >= 1 - tolerance

    return 1 + bisect.bisect_left(range(1, 2**62), True, key=enough)
