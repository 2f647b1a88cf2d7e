"""Tell an explosion from a hard but honest start.

Both make some atoms far hotter than chance allows. An honest start takes their energy from the potential, the
thermostat or a field, and the conserved quantity accounts for it. In an explosion the step has made it.

Here `heat` is the sum of what all steps have added to the conserved quantity, `excess` is the kinetic energy beyond
the thermal one, and a spell is a series of steps with such an excess.
"""

from __future__ import annotations

import math
from collections import deque
from dataclasses import dataclass

import numpy as np

# A coordinate is hot if its kinetic energy lies this many standard deviations, and a further this many kT, above
# the mean. Chance takes it there less than once in 10¹³ times, for any number of beads.
_DEVIATIONS, _TAIL = 8, 25
# The whole system is hot if its kinetic energy is this many times the thermal one.
_ALL_HOT = 3
# A spell is over after this many steps without a hot atom.
_CALM_STEPS = 16
# After this many steps without a new peak, the atoms are simply hot, and a new spell is counted from there.
_STEADY_STEPS = 128
# The alarm is raised once the excess is this many times what came from outside, since the rest needs a source.
_ALARM_OVER_GIVEN = 2
# The step is to blame if it has made at least this share of the peak of the excess.
_SHARE_OF_PEAK = 0.75
# Hot atoms are integrated less accurately, so energy from outside excuses this many times as much heat.
_EXCUSED_BY_GIVEN = 3
# The normal drift and noise of the heat are taken from so many calm readings, once there are at least the fewest.
_CALM_READINGS, _FEWEST_CALM_READINGS = 10, 5
# The heat must stand out from that noise by this many median deviations, which is over five standard deviations.
_NOISE_MARGIN = 8


def excess(twice_kinetic: np.ndarray, nbeads: int, kt: float) -> float:
    """Return the kinetic energy beyond the thermal one: of the hot coordinates, or of all if the system is hot.

    `twice_kinetic` has one entry for each coordinate, summed over the beads, and `kt` is that of the ring polymer.
    """
    thermal = nbeads * kt
    limit = thermal + 2 * kt * (_DEVIATIONS * math.sqrt(nbeads / 2) + _TAIL)
    total = twice_kinetic.sum()
    expected = thermal * len(twice_kinetic)
    if total > _ALL_HOT * expected + limit:
        return float(total - expected) / 2
    if total > limit and twice_kinetic.max() > limit:
        return float((twice_kinetic[twice_kinetic > limit] - thermal).sum()) / 2
    return 0.0


@dataclass
class _Spell:
    step: int  # of the last reading before it
    heat: float  # at that reading
    given: float  # the excess that came from outside
    peak: float = 0.0  # the largest excess so far
    peak_step: int = 0
    hot_step: int = 0  # the last step with an excess


class Runaway:
    """Follows the heat and the excess of one system, and works out how much of the excess the step has made."""

    def __init__(self) -> None:
        self._calm: deque[tuple[int, float]] = deque([(0, 0.0)], maxlen=_CALM_READINGS)  # steps, and their heat
        self._spell: _Spell | None = None
        self.alarm: int | None = None  # the step at which atoms that are hot now began to heat up

    @property
    def given(self) -> float:
        """The excess of the present spell that came from outside the step."""
        return self._spell.given if self._spell else 0.0

    def give(self, step: int, heat: float, energy: float) -> None:
        """Record that the start, a script or another motion has added this much to the excess."""
        if energy > 0:
            self._spell = self._spell or _Spell(step, heat, 0.0, peak_step=step, hot_step=step)
            self._spell.given += energy

    def read(self, step: int, heat: float, excess: float) -> None:
        """Record the heat and the excess after a step."""
        if excess:
            # The last calm reading may hold the beginning of the trouble, so a spell counts from the one before.
            before = self._calm[-2] if len(self._calm) > 1 else self._calm[-1]
            spell = self._spell = self._spell or _Spell(*before, given=0.0)
            spell.hot_step = step
            if excess > spell.peak:
                spell.peak = excess
                spell.peak_step = step
            if step - spell.peak_step > _STEADY_STEPS:
                self._spell = _Spell(step, heat, spell.peak, excess, step, step)
                self.alarm = None
            elif self.alarm is None and spell.peak > _ALARM_OVER_GIVEN * spell.given:
                self.alarm = step
        elif self._spell is None or step - self._spell.hot_step > _CALM_STEPS:
            self._spell = self.alarm = None
            self._calm.append((step, heat))

    def made(self, step: int, heat: float, least: float, thermal: float, unmistakable: float) -> float:
        """Return the energy that the step has made, if that is what the hot atoms have, and otherwise 0.

        It must exceed `least`, plus what the rest of the system makes. While that is not known yet, it is taken to be
        half the system's `thermal` energy, unless the excess is above `unmistakable`.
        """
        spell = self._spell
        if spell is None:
            return 0.0
        made = heat - spell.heat
        excused = least + _EXCUSED_BY_GIVEN * spell.given
        if made < max(_SHARE_OF_PEAK * spell.peak, excused):
            return 0.0
        if len(self._calm) < _FEWEST_CALM_READINGS:
            background = 0.0 if spell.peak > unmistakable else thermal / 2
        else:
            steps, changes = np.diff(self._calm, axis=0).T
            drift = max(np.median(changes / steps), 0)
            noise = np.median(np.abs(changes - drift * steps))
            background = drift * (step - spell.step) + _NOISE_MARGIN * noise
        return made if made > excused + background else 0.0
