"""Try one candidate: run it until its heat is clearly fine or clearly too much, or until it blows up."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

from ..inputs._edits import Edits
from ..theory._splitting import PAIRED_STEPS
from ._engine import SEGMENT_STEPS, Engine, Segment
from ._heat import HEAT_EXPONENT, MARGIN, Heat, weigh_heat
from ._state import State

# The first steps adapt the momenta to a new step and new masses, and their heat is not counted.
_WARM_UP = 10
# A trial may fail on its heat after the first number of steps, and pass after the second.
_FEWEST_TO_FAIL, FEWEST_TO_PASS = 30, 100
# It ends early if its heat is above the limit by the first number of standard errors, or below by the second.
_ERRORS_TO_FAIL, _ERRORS_TO_PASS = 3.0, 1.5
# At its end it fails if the heat is above the limit by this many. The heat of a few atoms is mostly noise.
_ERRORS_AT_THE_END = 1.0
# A few atoms meet their rare, hard collisions only in a long run. So a trial that can afford it goes on until atoms
# times steps reach this number.
_ATOM_STEPS = 12_000
# After a blow-up the step shrinks by this factor. After too much heat it shrinks by a factor in this range.
AFTER_BLOW_UP, _AFTER_HEAT = 0.7, (0.55, 0.9)
# The next candidate aims at this share of the limit on the heat.
_AIM = 0.5


class Trial(NamedTuple):
    step_fs: float  # of the first system
    segments: list[Segment]  # those that did not blow up
    heat: Heat | None  # None if there were too few steps to tell
    failure: str  # a clause that says what went wrong; empty if the trial was healthy
    blown_up: Segment | None = None  # the segment that ended it, if one did

    @property
    def steps(self) -> int:
        return SEGMENT_STEPS * len(self.segments)

    @property
    def tested_fs(self) -> float:
        """The step that it has tested, which is shorter than its own by the margin."""
        return self.step_fs / MARGIN

    @property
    def is_doubtful(self) -> bool:
        """Whether it has passed only because its heat is so noisy."""
        return self.heat is not None and self.heat.is_over()

    @property
    def back_off(self) -> float:
        """The factor on the step that the next candidate should have."""
        if self.heat is None:
            return AFTER_BLOW_UP
        smallest, largest = _AFTER_HEAT
        return min(max((_AIM * self.heat.limit / self.heat.value) ** (1 / HEAT_EXPONENT), smallest), largest)


def steps_for_a_verdict(engine: Engine) -> int:
    """Return the steps after which a trial whose heat is clearly fine has passed."""
    return max(FEWEST_TO_PASS, _ATOM_STEPS // min(system.beads.natoms for system in engine.systems))


def run_trial(engine: Engine, edits: Sequence[Edits], state: State, most_steps: int) -> Trial:
    """Run the candidate from `state`, for at most `most_steps` steps, which must be `FEWEST_TO_PASS` or more."""
    step_fs, segments = edits[0].step_fs or 0.0, list[Segment]()
    enough = steps_for_a_verdict(engine)
    thermostat_steps = 2 if edits[0].nmts == PAIRED_STEPS else 1
    while True:
        segment = engine.advance(edits, state)
        if segment.failure:
            return Trial(step_fs, segments, None, segment.failure, segment)
        segments.append(segment)
        state, steps = segment.state, SEGMENT_STEPS * len(segments)
        if steps < _FEWEST_TO_FAIL:
            continue
        heat = weigh_heat(engine, segments[_WARM_UP // SEGMENT_STEPS :], thermostat_steps)
        is_last = steps + SEGMENT_STEPS > most_steps
        if heat.is_over(errors=_ERRORS_AT_THE_END if is_last else _ERRORS_TO_FAIL):
            return Trial(step_fs, segments, heat, "it made too much heat")
        if is_last or (steps >= enough and not heat.is_over(errors=-_ERRORS_TO_PASS)):
            return Trial(step_fs, segments, heat, "")
