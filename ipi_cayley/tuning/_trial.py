"""Try one candidate: run it until its heat is clearly fine or clearly too much, or until it blows up."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

from ..checking._ceiling import is_hot
from ..inputs._edits import Edits
from ._engine import SEGMENT_STEPS, Engine
from ._heat import HEAT_EXPONENT, MARGIN, Heat, weigh_heat, weigh_outer_heat
from ._readings import Readings
from ._state import State

# The first steps adapt the momenta to a new step and new masses, and their heat is not counted.
_WARM_UP = 10
# A trial may fail on its heat after the first number of steps, pass after the second, and ends after the third.
_FEWEST_TO_FAIL, _FEWEST_TO_PASS, _MOST_STEPS = 30, 100, 1000
# It ends early if its heat is above the limit by the first number of standard errors, or below by the second.
_ERRORS_TO_FAIL, _ERRORS_TO_PASS = 3.0, 1.5
# At its end it fails if the heat is above the limit by this many. The heat of a few atoms is mostly noise.
_ERRORS_AT_THE_END = 1.0
# A few atoms meet their rare, hard collisions only in a long run. So a trial that can afford it goes on until atoms
# times innermost steps reach this number.
_ATOM_STEPS = 12_000
# In a hot system such collisions limit the step, however many atoms it has. With sampled beads, whose steps are cheap,
# its trial goes on for this many steps.
_STEPS_WHEN_HOT = 400
# After a blow-up the step shrinks by this factor. After too much heat it shrinks by a factor in this range.
_AFTER_BLOW_UP, _AFTER_HEAT = 0.7, (0.55, 0.9)
# The next candidate aims at this share of the limit on the heat.
_AIM = 0.5


class Trial(NamedTuple):
    is_as_written: bool  # or else under a firm thermostat in place of the input's
    edits: Edits  # of the first system, whose step is longer by `MARGIN` than the one that is tested
    steps: int  # that did not blow up
    state: State  # after those
    heat: Heat | None = None  # None if it has blown up
    failure: str = ""  # a clause that says what went wrong; empty if the trial was healthy

    @property
    def is_doubtful(self) -> bool:
        """Whether it has passed only because its heat is so noisy."""
        return not self.failure and self.heat is not None and self.heat.is_over()

    @property
    def back_off(self) -> float:
        """The factor on the step that the next candidate should have."""
        if self.heat is None:
            return _AFTER_BLOW_UP
        smallest, largest = _AFTER_HEAT
        return min(max((_AIM * self.heat.limit / self.heat.value) ** (1 / HEAT_EXPONENT), smallest), largest)


def run_trial(engine: Engine, edits: Sequence[Edits], state: State, is_as_written: bool, until: float) -> Trial:
    """Run a candidate at a longer step, since a few hundred steps cannot prove a million.

    Once the pilot has spent `until` force calls, the trial ends as soon as it can give a verdict.
    """
    edits = [replace(each, step_fs=float(f"{MARGIN * (each.step_fs or 0):.6g}")) for each in edits]
    inner_steps = edits[0].inner_steps if edits[0].sampled_beads else 1
    enough = _ATOM_STEPS / inner_steps / min(system.beads.natoms for system in engine.systems)
    if edits[0].sampled_beads and any(map(is_hot, engine.settings)):
        enough = max(enough, _STEPS_WHEN_HOT)
    trial = Trial(is_as_written, edits[0], 0, state)
    readings = list[Sequence[Readings]]()
    for segment in engine.run(edits, state):
        if segment.failure:
            return trial._replace(heat=None, failure=segment.failure)
        readings.append(segment.readings)
        trial = trial._replace(steps=(steps := SEGMENT_STEPS * len(readings)), state=segment.state)
        if steps < _FEWEST_TO_FAIL:
            continue
        counted = readings[_WARM_UP // SEGMENT_STEPS :]
        if (heat := weigh_outer_heat(engine, counted)).is_over(errors=_ERRORS_TO_FAIL):
            return trial._replace(heat=heat, failure="the kicks of the sampled beads made too much heat")
        trial = trial._replace(heat=(heat := weigh_heat(engine, state, counted, inner_steps)))
        is_last = steps >= _MOST_STEPS or (steps >= _FEWEST_TO_PASS and engine.journal.spent >= until)
        if heat.is_over(errors=_ERRORS_AT_THE_END if is_last else _ERRORS_TO_FAIL):
            return trial._replace(failure="it made too much heat")
        if is_last or (steps >= max(enough, _FEWEST_TO_PASS) and not heat.is_over(errors=-_ERRORS_TO_PASS)):
            break
    return trial
