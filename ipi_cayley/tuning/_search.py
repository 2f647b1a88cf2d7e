"""Find the longest step that holds: try a candidate, and back off until a trial is healthy."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from functools import partial
from itertools import islice
from typing import NamedTuple

import numpy as np

from ..checking._rules import two_digits_down
from ..inputs._edits import Edits
from ._bench import Bench
from ._endings import NoVerdict
from ._engine import SEGMENT_STEPS
from ._plans import Plans
from ._readings import Readings
from ._state import State
from ._trial import Trial, run_trial

# One trial, or the rehearsal, may take this share of the budget that is left, so that more can follow.
_SHARE = 0.4
# Heat at a step below this share of the first candidate's does not come from the step.
_SHORTEST_SHARE = 0.15
# If a trial passes only because its heat is so noisy, the step that is written is shorter by this factor.
_DOUBTFUL_SHARE = 0.9
# The noise of sampled beads is gauged in so many steps, whose length is the second share of the longest inner step. It
# scatters from draw to draw, so the step stays at the third share of the length at which it would ask for more beads.
_GAUGE_STEPS, _GAUGE_SHARE, _QUIET_SHARE = 40, 0.7, 0.95
# An input with sampled beads is rehearsed for this many steps, which shows what they cost.
_REHEARSAL_STEPS = 200


class Held(NamedTuple):
    """An input that has held, with the edits of each system."""

    edits: list[Edits]
    start: State
    step_cut: str  # if its step is shorter than the first that was tried, a clause that says why
    beads_over_fewest: float = 1.0  # how many times the fewest sampled beads a step evaluates
    seconds: float = 0.0  # that a step with sampled beads takes on the clock


def find_step(bench: Bench, plans: Plans, thermal: State) -> Held:
    """Return the input with the longest step that holds, or raise `NoVerdict`."""
    step_fs = plans.longest_step
    inner_steps = 1
    earlier = len(bench.trials)
    if not plans.is_tried_as_written:
        limit_fs, thermal = _search(bench, thermal, plans.under_pile, plans.longest_firm_step, None)
        step_fs = plans.step_below(limit_fs)
    if plans.is_sampled:
        step_fs, inner_steps = plans.outer_step(step_fs, _quiet_step(bench, plans, thermal, step_fs))
    written = partial(plans.written, inner_steps=inner_steps)
    step_fs, state = _search(bench, thermal, written, step_fs, plans)
    held = Held(written(step_fs), state, "" if plans.clock else _why_cut(bench.trials[earlier:]))
    return _rehearsed(bench, held) if plans.is_sampled else held


def _search(
    bench: Bench, state: State, edits_at: Callable[[float], list[Edits]], first_fs: float, to_write: Plans | None
) -> tuple[float, State]:
    """Return the first step whose trial is healthy, and the state after it. Without `to_write` it is never written."""
    rounded = to_write.rounded if to_write else two_digits_down
    step_fs = rounded(first_fs)
    shortest_fs = min(_SHORTEST_SHARE * first_fs, bench.systems[0].step_fs)
    while True:
        bench.budget.stage(f"Trying {step_fs:.3g} fs")
        trial = run_trial(bench.engine, edits_at(step_fs), state, bool(to_write), bench.budget.after(_SHARE))
        bench.trials.append(trial)
        if not trial.failure:
            return rounded(_DOUBTFUL_SHARE * step_fs) if trial.is_doubtful else step_fs, trial.state
        failure = f"at {trial.edits.step_fs:.2g} fs {trial.failure}"
        if to_write and to_write.clock:
            raise NoVerdict(
                f"{failure}, and the step cannot be cut, since {to_write.clock} counts the steps. Shorten <timestep> "
                "yourself, and lengthen those counts to match."
            )
        if step_fs * trial.back_off < shortest_fs:
            raise NoVerdict(
                f"even {failure}, so the step is not the cause. Check that the forces are the gradient of the energy, "
                "and that the force code is converged."
            )
        step_fs = rounded(step_fs * trial.back_off)


def _why_cut(trials: Sequence[Trial]) -> str:
    for trial in reversed(trials):
        if trial.failure or trial.is_doubtful:
            failure = trial.failure or "the heat was over the limit, though within its noise"
            return f"in a trial at {trial.edits.step_fs:.3g} fs {failure}"
    return ""


def run(
    bench: Bench, edits: Sequence[Edits], state: State, steps: int, until: float = math.inf
) -> tuple[State, list[Sequence[Readings]]]:
    """Run so many steps, or until the pilot has spent `until`. Return the last state and each segment's readings."""
    readings: list[Sequence[Readings]] = []
    for segment in bench.engine.run(edits, state):
        if segment.failure:
            raise NoVerdict(f"at {edits[0].step_fs:.2g} fs {segment.failure}, although a longer step had held.")
        readings.append(segment.readings)
        if SEGMENT_STEPS * len(readings) >= steps or bench.budget.spent >= until:
            break
    return segment.state, readings


def _quiet_step(bench: Bench, plans: Plans, state: State, inner_fs: float) -> float:
    """Return the longest step, in fs, at which the noise lets every system do with the fewest sampled beads."""
    bench.budget.stage("Gauging the surrogate")
    gauge_fs = float(f"{_GAUGE_SHARE * inner_fs:.3g}")
    headroom = math.inf
    for segment in islice(bench.engine.run(plans.written(gauge_fs), state), _GAUGE_STEPS // SEGMENT_STEPS):
        headroom = min((each.headroom for each in segment.readings), default=headroom)  # a blow-up is left to a trial
    return _QUIET_SHARE * float(headroom) * gauge_fs


def _rehearsed(bench: Bench, held: Held) -> Held:
    """Run the input as it is to be written, to see what its steps cost. Its surrogate learns on the way."""
    bench.budget.stage("Rehearsing")
    state, readings = run(bench, held.edits, held.start, _REHEARSAL_STEPS, bench.budget.after(_SHARE))
    beads = np.mean([each.sampled_calls for segment in readings for each in segment]) / bench.request.sampled_beads
    seconds = np.median([sum(each.seconds for each in segment) for segment in readings])
    return held._replace(start=state, beads_over_fewest=float(beads), seconds=float(seconds))
