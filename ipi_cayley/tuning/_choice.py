"""The last stage of a pilot: take sampled beads if they hold and pay, and otherwise all beads."""

from __future__ import annotations

from contextlib import suppress
from typing import NamedTuple

from ..inputs._editor import settings_after
from ..inputs._edits import Edits
from ._bench import SAVE_TIME, Bench
from ._budget import cost_of_a_step, cost_with_all_beads
from ._cost import calls_per_ps
from ._endings import NoVerdict, OutOfBudget
from ._engine import SEGMENT_STEPS
from ._plans import Plans
from ._preparation import Measured
from ._search import Held, find_step, run

# Sampled beads must save this factor. Less could be the noise of a short measurement.
_LEAST_GAIN = 1.15
# They may be at most this share of all. Otherwise the surrogate carries so little that `conserved` would show no heat.
_MOST_SHARE = 0.65


class Outcome(NamedTuple):
    measured: Measured
    held: Held  # what is to be written
    not_sampled: str = ""  # if it has all beads, a clause that says why
    gain_in_time: float | None = None  # how many times as fast as all beads it runs, if that was measured


def choose(bench: Bench, measured: Measured) -> Outcome:
    state = measured.settled.state
    whole = Plans(bench.systems, measured, is_sampled=False)
    if not (reason := bench.request.why_all_beads(bench.systems, measured.settled.base[0].nbeads)):
        try:
            sampled = find_step(bench, Plans(bench.systems, measured, is_sampled=True), state)
        except OutOfBudget:
            raise
        except NoVerdict:
            reason = "no trial with them was healthy"
        else:
            beads = sampled.beads_over_fewest * cost_of_a_step(bench.systems, sampled.edits)
            if beads <= _MOST_SHARE * cost_with_all_beads(bench.systems, sampled.edits):
                return _cheaper(bench, Outcome(measured, sampled), whole)
            reason = "the surrogate cannot follow these forces"
    return Outcome(measured, find_step(bench, whole, state), reason)


def _cheaper(bench: Bench, sampled: Outcome, whole: Plans) -> Outcome:
    """Compare with all beads. They are tried only if they could win, at the longest step that our rules allow them."""
    saves_time = bench.request.save == SAVE_TIME
    held = sampled.held
    with suppress(NoVerdict):  # what has held is worth more than the comparison
        price = _price(bench, held.edits, _time_as_calls(bench, held, whole) if saves_time else held.beads_over_fewest)
        gain = _price(bench, whole.written(whole.rounded(whole.longest_step))) / price
        sampled = sampled._replace(gain_in_time=gain if saves_time else None)
        if gain < _LEAST_GAIN:
            rival = find_step(bench, whole, held.start)
            if (gain := _price(bench, rival.edits) / price) < _LEAST_GAIN:
                saved = "time on this machine (--save calls counts force calls)" if saves_time else "force calls"
                return Outcome(sampled.measured, rival, f"they would save next to no {saved}")
            sampled = sampled._replace(gain_in_time=gain if saves_time else None)
    return sampled


def _price(bench: Bench, edits: list[Edits], over_the_fewest: float = 1.0) -> float:
    """Return the force calls in one ps, with those of the outputs."""
    return sum(calls_per_ps(each, over_the_fewest) for each in settings_after(bench.engine.source, edits))


def _time_as_calls(bench: Bench, held: Held, whole: Plans) -> float:
    """Return the time of a step with sampled beads, over what its fewest force calls take in a run with all beads."""
    edits = whole.written((held.edits[0].step_fs or 0.0) / held.edits[0].inner_steps)
    seconds = sum(each.seconds for each in run(bench, edits, held.start, SEGMENT_STEPS)[1][0])
    return float(
        held.seconds / cost_of_a_step(bench.systems, held.edits) * cost_of_a_step(bench.systems, edits) / seconds
    )
