"""Weigh the heat that some steps have made against what a trial allows."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from ipi.utils.units import Constants

from ..watch._heat import HARMLESS_HEAT
from ._engine import Engine, Segment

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


class Heat(NamedTuple):
    """The heat of one step in the system where it is worst, in atomic units for each atom."""

    value: float
    error: float  # its standard error
    limit: float  # what a trial allows

    def is_over(self, times: float = 1.0, errors: float = 0.0) -> bool:
        """Say whether the heat is above so many `times` the limit, by so many standard `errors`."""
        return self.value - errors * self.error > times * self.limit


def weigh_heat(engine: Engine, segments: Sequence[Segment], thermostat_steps: int = 1) -> Heat:
    """Weigh the heat of steps in each of which the thermostat acts so many times."""
    kinetic = np.mean([segment.kinetic for segment in segments], axis=0)
    found = []
    for index, system in enumerate(engine.systems):
        natoms, kt = system.beads.natoms, Constants.kb * system.ensemble.temp
        thermal = 3 * natoms * len(segments[0].state.systems[index].q) * kt
        below_warning = _SHARE_OF_WARNING * HARMLESS_HEAT * thermal / 1000 * MARGIN**HEAT_EXPONENT
        limit = min(thermostat_steps * _SHARE_OF_KINETIC * max(kinetic[index], 1.5 * natoms * kt), below_warning)
        value, error = _drift(np.concatenate([segment.readings[index].heat for segment in segments]), limit, kt)
        found.append(Heat(value / natoms, error / natoms, limit / natoms))
    return max(found, key=lambda heat: heat.value / heat.limit)


def _drift(changes: np.ndarray, limit: float, kt: float) -> tuple[float, float]:
    """Return the drift of the conserved quantity in one step, and the error that it would have at the limit.

    The quantity wobbles about its drift, so each end is taken as the mean over some steps. Under a thermostat it also
    diffuses, with a variance of 2 kT times the mean heat. The error does not grow with the heat that was seen, so a
    burst can never hide behind its own noise.
    """
    total, ends = np.cumsum(changes), max(len(changes) // 8, 1)
    span = len(changes) - ends
    wobble = np.median(np.abs(changes - np.median(changes))) / 0.6745  # a standard deviation that ignores bursts
    return (total[-ends:].mean() - total[:ends].mean()) / span, np.sqrt(
        2 * kt * limit * span + 2 * wobble**2 / ends
    ) / span
