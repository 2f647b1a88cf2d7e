"""Tell whether the finite differences of `scaledcoords` have drowned in the round-off of the energy.

Its two columns are the energy ε and its derivative ε′, from ring polymers that are scaled by √(1 ± δ). Noise in the
potential adds to the variance of ε, and so to the heat capacity. Energies in single precision have enough of it.
"""

from __future__ import annotations

import numpy as np

from ..checking._estimator_advice import SAFE_DIFFERENCE, difference_of
from ..checking._rules import two_digits_up
from ..host._conditions import Conditions
from ..host._outputs import Printed

# With a negative δ, i-PI halves it until the differences look smooth. That may come to nothing in this share of the
# rows.
_MOST_FAILED = 0.002
# The noise may add this share of 1.5 kB for each atom to the heat capacity.
_MOST_BIAS = 0.003
# Without noise, the bound on that bias stays below this number times δ² and the variance of ε/kT.
_BOUND_WITHOUT_NOISE = 10


def failed_rows(values: np.ndarray) -> np.ndarray:
    """Say in which rows i-PI has given up, and written two zeros."""
    return np.count_nonzero(values, axis=1) == 0


def why_too_noisy(printed: Printed, values: np.ndarray, kt: float, conditions: Conditions) -> str:
    """Return a clause that says why there is no heat capacity and names a step that gives one, or an empty string."""
    energy, slope = values.T
    step = difference_of(printed)
    of_free_atoms = 1.5 * len(conditions.labels)
    if conditions.nbeads == 1:  # there is nothing to scale
        return ""
    # If the scaling has not changed the energy at all, ε′ is just that of free atoms.
    is_flat = np.isclose(slope, -of_free_atoms * kt**2, rtol=1e-7, atol=0)
    has_failed = np.mean(failed_rows(values) | is_flat) > _MOST_FAILED
    # A noise σ gives ε′ the variance 6 (σ kT / δ²)², and ε the variance σ² / 2δ².
    bias = np.var(slope) * step**2 / (12 * kt**4)
    allowed = max(_MOST_BIAS * of_free_atoms, _BOUND_WITHOUT_NOISE * step**2 * np.var(energy) / kt**2)
    if not has_failed and bias <= allowed:
        return ""
    better = SAFE_DIFFERENCE if step < SAFE_DIFFERENCE else two_digits_up(3 * step)
    return (
        "its finite difference is lost in the round-off or the noise of the energy, as happens in single precision. "
        f"Print scaledcoords({better:g}) in its place"
    )
