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


def spring_weight_spread(alpha: float, nbeads: int) -> float:
    """Return <w²>/<w>² for the weight w that changes the mass in the springs of a free atom by the factor `alpha`.

    The estimators `isotope_zetatd` and `isotope_tdfep` average that weight, and so many samples are worth one. Each of
    the 3(n - 1) internal modes is Gaussian, and gives the factor α/√(2α - 1).
    """
    if alpha <= 0.5:
        return math.inf
    return math.exp(min(1.5 * (nbeads - 1) * math.log(alpha**2 / (2 * alpha - 1)), 700))


def trotter_beads(highest: float, tolerance: float) -> int:
    """Return the fewest beads with i-PI's usual springs whose relative error is within the tolerance."""

    def enough(n: int) -> bool:
        ratio = highest / (2 * n)
        return math.tanh(highest / 2) / math.tanh(n * math.asinh(ratio)) / math.hypot(1, ratio) >= 1 - tolerance

    return 1 + bisect.bisect_left(range(1, 2**62), True, key=enough)
