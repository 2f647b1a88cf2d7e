"""What a finite number of beads costs a harmonic oscillator. Frequencies are in units of kT/ħ."""

from __future__ import annotations

import bisect
import math

import numpy as np


def bead_bias(springs: np.ndarray, highest: float) -> float:
    """Return the largest relative error of the kinetic energy in any well whose frequency is up to `highest`.

    In a well of frequency Ω, a ring polymer with the spring frequencies ωₖ has the kinetic energy Σₖ Ω²/(ωₖ² + Ω²), in
    units of kT/2. The quantum limit of that is (Ω/2) coth(Ω/2).
    """
    wells = highest * np.linspace(0.02, 1, 50)
    with_these_springs = (wells[:, None] ** 2 / (springs**2 + wells[:, None] ** 2)).sum(axis=1)
    quantum_limit = wells / 2 / np.tanh(wells / 2)
    errors = with_these_springs / quantum_limit - 1
    return float(errors[np.abs(errors).argmax()])


def spring_weight_spread(alpha: float, nbeads: int) -> float:
    """Return <w²>/<w>² for the weight w that changes the mass in the springs of a free atom by the factor `alpha`.

    The estimators `isotope_zetatd` and `isotope_tdfep` average that weight, and so many samples are worth one. Each of
    the 3(n - 1) internal modes is Gaussian, and gives the factor α/√(2α - 1). The estimators are those of Cheng
    and Ceriotti, J. Chem. Phys. 141, 244112 (2014), and of Ceriotti and Markland, J. Chem. Phys. 138, 014112 (2013).
    """
    if alpha <= 0.5:
        return math.inf
    return math.exp(min(1.5 * (nbeads - 1) * math.log(alpha**2 / (2 * alpha - 1)), 700))


def trotter_beads(highest: float, tolerance: float) -> int:
    """Return the fewest beads with i-PI's usual springs whose relative error is within the tolerance.

    With x = Ω/2n, the sum in `bead_bias` is then (Ω/2) coth(n arsinh x) / √(1 + x²).
    """

    def is_enough(nbeads: int) -> bool:
        x = highest / (2 * nbeads)
        share_of_the_limit = math.tanh(highest / 2) / math.tanh(nbeads * math.asinh(x)) / math.hypot(1, x)
        return share_of_the_limit >= 1 - tolerance

    return 1 + bisect.bisect_left(range(1, 2**62), True, key=is_enough)
