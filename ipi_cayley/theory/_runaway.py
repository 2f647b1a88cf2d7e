"""Tell an explosion from a hard but honest start.

Both make some atoms far hotter than chance allows. An honest start takes their energy from the potential, the
thermostat or a field, and the conserved quantity accounts for it. In an explosion the step has made it.
"""

from __future__ import annotations

import math
from collections import deque
from dataclasses import dataclass

import numpy as np

# Steps: without a hot atom, after which a spell is over; and without a new peak, after which its heat is normal.
_CALM, _STEADY = 16, 128


def excess(twice_kinetic: np.ndarray, nbeads: int, kt: float) -> float:
    """The kinetic energy beyond the thermal one: of the hot coordinates, or of all if the whole system is hot.

    Chance takes a coordinate past the limit less than once in 10¹³ times.
    """
    thermal = nbeads * kt
    limit = thermal + 2 * kt * (8 * math.sqrt(nbeads / 2) + 25)
    total, expected = twice_kinetic.sum(), thermal * len(twice_kinetic)
    if total > 3 * expected + limit:
        return float(total - expected) / 2
    if total > limit and twice_kinetic.max() > limit:
        return float((twice_kinetic[twice_kinetic > limit] - thermal).sum()) / 2
    return 0.0


@dataclass
class _Spell:
    step: int  # of the last reading before it
    heat: float
    given: float  # the excess that came from outside
    peak: float = 0.0
    peak_step: int = 0
    hot_step: int = 0


class Runaway:
    """Follows one system. `heat` is always the sum of what all steps have added to the conserved quantity."""

    def __init__(self) -> None:
        self._calm: deque[tuple[int, float]] = deque([(0, 0.0)], maxlen=10)
        self._spell: _Spell | None = None
        self.alarm: int | None = None  # the step at which atoms that are hot now began to heat up

    @property
    def given(self) -> float:
        return self._spell.given if self._spell else 0.0

    def give(self, step: int, heat: float, energy: float) -> None:
        """The start, a script or another motion has added this excess."""
        if energy > 0:
            self._spell = self._spell or _Spell(step, heat, 0.0, peak_step=step, hot_step=step)
            self._spell.given += energy

    def read(self, step: int, heat: float, excess: float) -> None:
        if excess:
            spell = self._spell = self._spell or _Spell(*self._calm[-min(2, len(self._calm))], 0.0)
            spell.hot_step = step
            if excess > spell.peak:
                spell.peak, spell.peak_step = excess, step
            if step - spell.peak_step > _STEADY:
                self._spell, self.alarm = _Spell(step, heat, spell.peak, excess, step, step), None
            elif self.alarm is None and spell.peak > 2 * spell.given:
                self.alarm = step
        elif self._spell is None or step - self._spell.hot_step > _CALM:
            self._spell = self.alarm = None
            self._calm.append((step, heat))

    def made(self, step: int, heat: float, least: float, thermal: float, unmistakable: float) -> float:
        """The energy that the step has made, if that is what the hot atoms have; otherwise 0.

        It must exceed `least`, and what the rest of the system makes: up to half its `thermal` energy while that
        is not known yet. An excess that is `unmistakable` need not wait for this.
        """
        spell = self._spell
        if spell is None or (made := heat - spell.heat) < max(0.75 * spell.peak, least + 3 * spell.given):
            return 0.0
        if len(self._calm) < 5:
            background = 0.0 if spell.peak > unmistakable else thermal / 2
        else:
            steps, changes = np.diff(self._calm, axis=0).T
            drift = max(np.median(changes / steps), 0)
            background = drift * (step - spell.step) + 8 * np.median(np.abs(changes - drift * steps))
        return made if made > least + 3 * spell.given + background else 0.0
