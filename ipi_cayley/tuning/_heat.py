"""Weigh the heat that some steps have made against what a trial allows."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from ipi.utils.units import Constants

from ..theory._outer_heat import HOT_CENTROIDS
from ..theory._sampling import MOST_LOAD
from ..watch._heat import HARMLESS_HEAT
from ._engine import Engine
from ._readings import Readings
from ._state import State

# A trial runs a step that is this much longer than the one that is written. In water that makes 2.5 times the heat,
# and a step 30 to 40% longer explodes.
MARGIN = 1.15
# The heat grows as this power of the step.
HEAT_EXPONENT = 6.5
# Between two actions of the thermostat, a trial may make this share of the quantum kinetic energy in heat. Water at our
# step makes 5e-4 there.
_SHARE_OF_KINETIC = 8e-4
# The written step must also stay under this share of the heat at which a run warns, which decides with few beads.
_SHARE_OF_WARNING = 2 / 3
# The heat that the kicks of sampled beads give the centroids grows as this power of the step.
_OUTER_EXPONENT = 4


class Heat(NamedTuple):
    """The heat of one step in the system where it is worst, in atomic units for each atom."""

    value: float
    error: float  # its standard error
    limit: float  # what a trial allows

    def is_over(self, times: float = 1.0, errors: float = 0.0) -> bool:
        """Say whether the heat is above so many `times` the limit, by so many standard `errors`."""
        return self.value - errors * self.error > times * self.limit


def weigh_heat(engine: Engine, state: State, segments: Sequence[Sequence[Readings]], inner_steps: int = 1) -> Heat:
    """Weigh the heat that `conserved` shows. The thermostat acts in each of so many `inner_steps`."""
    found = []
    for system, own, readings in zip(engine.systems, state.systems, zip(*segments, strict=True), strict=True):
        natoms = system.beads.natoms
        kt = Constants.kb * system.ensemble.temp
        kinetic = max(float(np.mean([each.kinetic for each in readings])), 1.5 * natoms * kt)
        below_warning = _SHARE_OF_WARNING * HARMLESS_HEAT * own.q.size * kt / 1000 * MARGIN**HEAT_EXPONENT
        limit = min(inner_steps * _SHARE_OF_KINETIC * kinetic, below_warning)
        value, error = _drift(np.concatenate([each.heat for each in readings]), limit, kt)
        found.append(Heat(value / natoms, error / natoms, limit / natoms))
    return max(found, key=lambda heat: heat.value / heat.limit)


def weigh_outer_heat(engine: Engine, segments: Sequence[Sequence[Readings]]) -> Heat:
    """Weigh the heat that sampled beads give the centroids. It is large if a vibration resonates with their kicks."""
    found = []
    for system, readings in zip(engine.systems, zip(*segments, strict=True), strict=True):
        natoms = system.beads.natoms
        kt = Constants.kb * system.ensemble.temp
        limit = HOT_CENTROIDS * readings[0].cooling * 3 * natoms * kt * MARGIN**_OUTER_EXPONENT
        work = np.concatenate([each.sampled_work for each in readings])
        value, error = _drift(work, limit + MOST_LOAD * 3 * natoms * kt, kt)  # their noise and its friction add scatter
        found.append(Heat(value / natoms, error / natoms, limit / natoms))
    return max(found, key=lambda heat: (heat.value - heat.limit) / heat.error)


def _drift(changes: np.ndarray, limit: float, kt: float) -> tuple[float, float]:
    """Return the drift of the conserved quantity in one step, and the error that it would have at the limit.

    The quantity wobbles about its drift, so each end is taken as the mean over some steps. Under a thermostat it also
    diffuses, with a variance of 2 kT times the mean heat. The error does not grow with the heat that was seen, so a
    burst can never hide behind its own noise.
    """
    total = np.cumsum(changes)
    ends = max(len(changes) // 8, 1)
    span = len(changes) - ends
    wobble = np.median(np.abs(changes - np.median(changes))) / 0.6745  # a standard deviation that ignores bursts
    drift = (total[-ends:].mean() - total[:ends].mean()) / span
    return drift, np.sqrt(2 * kt * limit * span + 2 * wobble**2 / ends) / span
