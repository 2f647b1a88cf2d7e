"""Estimate the slow part of the error in a liquid's density, which no run of a pilot is long enough to measure.

The energy that a contraction misses depends a little on the liquid's structure, and so favours some structures over
others. The density follows over picoseconds. To first order its error is the covariance of that missed energy, in
units of kT, with the logarithm of the volume. Short runs show the scatter of both, but not how they are correlated.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..reference._file import Reference
from ._engine import Engine
from ._fitting import samples_of_the_twins
from ._misses import misses_of
from ._twins import AllBeads

# The correlation is taken to be this large. `benchmarks/slow_errors.py` tests that in two models of water.
_CORRELATION = 1 / 3


def slow_density_percent(engine: Engine, run: AllBeads, references: Sequence[Reference], nbeads: int) -> float:
    """Return the estimate for `nbeads` contracted beads, in the worst system. It is 0 if no cell may hold a liquid."""
    estimates = [0.0]
    for index, response in enumerate(run.responses):
        if not response.may_flow:
            continue
        misses, kt = misses_of(engine, references, nbeads, samples_of_the_twins(run, [index])), engine.kt(index)
        energy_scatter = np.std([miss.ring.energy for miss in misses], ddof=1) / kt
        volume = np.mean([abs(np.linalg.det(miss.frame.cell)) for miss in misses])
        volume_scatter = np.sqrt(kt * response.compressibility / volume)
        estimates.append(float(100 * _CORRELATION * energy_scatter * volume_scatter))
    return max(estimates)
