"""Decide how often the costly forces must act in a step, so that their kicks do not heat the centroids.

The force that the surrogate misses acts only in kicks, and a vibration that is fast against them takes up energy. In a
steady state the thermostats remove that energy again, and leave the centroids too hot by the share

    (work of the kicks in a step) / (energy that the thermostats exchange in a step).

The work scatters far less than the temperature does, so it is the work that is tested. Energies here are shares of the
centroids' thermal energy, which is kT for each coordinate.
"""

from __future__ import annotations

import math
from typing import NamedTuple

# The kicks may leave the centroids this share too hot, and `tune` chooses its step for that.
HOT_CENTROIDS = 0.01
# A run kicks more often only beyond this share. Tuned inputs come out at up to 1.2%, and must not double their cost.
_MOST_HEAT = 0.015
# Their work must exceed that limit by this many standard deviations. It is tested after every step.
_DEVIATIONS = 4
# The first window of steps is this long, and each later one twice as long as the one before.
_FIRST_WINDOW = 64
# A strained start, or a surrogate that is still learning, heats only for a while. So fewer kicks are tried again once
# the squared missed force has fallen to this share.
_CALMER = 0.6
# By then the run must also have grown by this factor.
_GROWTH = 4


class StepReading(NamedTuple):
    """What one time step has shown."""

    kicks: int  # of the costly forces
    work: float  # that those kicks and their friction have done on the centroids
    variance: float  # that this work has by chance
    cooling: float  # the energy that the thermostats exchange in a step
    temperature: float  # of the centroids, over their target
    missed: float  # the recent mean of the squared missed force over the mass, in atomic units


class Window(NamedTuple):
    """The sums of the readings over the latest steps."""

    length: int = _FIRST_WINDOW  # the number of steps after which it is full
    steps: int = 0
    work: float = 0.0
    variance: float = 0.0
    cooling: float = 0.0
    temperature: float = 0.0

    def with_step(self, reading: StepReading) -> Window:
        return Window(
            length=self.length,
            steps=self.steps + 1,
            work=self.work + reading.work,
            variance=self.variance + reading.variance,
            cooling=self.cooling + reading.cooling,
            temperature=self.temperature + reading.temperature,
        )

    @property
    def shows_heat(self) -> bool:
        """Whether the kicks leave the centroids too hot, beyond chance."""
        allowed_work = _MOST_HEAT * self.cooling + _DEVIATIONS * math.sqrt(self.variance)
        # Cold centroids draw energy from the noise of the kicks, as from a thermostat. That is no fault.
        is_hot = self.temperature > (1 + HOT_CENTROIDS) * self.steps
        return is_hot and self.work > allowed_work


class OuterHeat(NamedTuple):
    """All that a run knows of the heat of its kicks. It holds for one time step and one thermostat."""

    dt: float = 0.0  # that time step, in atomic units
    friction: float = 0.0  # that thermostat's friction on the centroids, in atomic units
    steps: int = 0
    window: Window = Window()
    fewest_kicks: int = 1
    changed_at: int = 0  # the step at which `fewest_kicks` last changed
    missed_then: float = 0.0  # `StepReading.missed` at that step
    is_incurable: bool = False  # whether the kicks heat even though there is one in every inner step

    def under(self, dt: float, friction: float) -> OuterHeat:
        """Return this state, or a new one if the user has changed the time step or the thermostat."""
        is_same = math.isclose(dt, self.dt, rel_tol=1e-6) and math.isclose(friction, self.friction, rel_tol=1e-6)
        return self if is_same else OuterHeat(dt, friction)

    def after_step(self, reading: StepReading, most_kicks: int) -> OuterHeat:
        """Return the state after one more step, which may have at most `most_kicks` kicks."""
        state = self._replace(steps=self.steps + 1, window=self.window.with_step(reading))
        if state.window.shows_heat:
            if reading.kicks >= most_kicks:
                return state._replace(window=Window(state.window.length), is_incurable=True)
            return state._with_kicks(reading.kicks + 1, reading)
        is_calmer = reading.missed < _CALMER * state.missed_then
        if state.fewest_kicks > 1 and is_calmer and state.steps >= _GROWTH * state.changed_at:
            return state._with_kicks(state.fewest_kicks - 1, reading)
        if state.window.steps >= state.window.length:
            return state._replace(window=Window(2 * state.window.length), is_incurable=False)
        return state

    def _with_kicks(self, kicks: int, reading: StepReading) -> OuterHeat:
        is_raised = kicks > self.fewest_kicks
        missed_then = reading.missed if is_raised else self.missed_then
        return self._replace(window=Window(), fewest_kicks=kicks, changed_at=self.steps, missed_then=missed_then)
