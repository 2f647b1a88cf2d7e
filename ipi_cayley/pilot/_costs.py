"""What the coming stages of a pilot will cost, in force calls, so that the earlier ones leave them room."""

from __future__ import annotations

import math

from ..advice._candidate import firm_edits
from ._budget import cost_of_a_step
from ._engine import SEGMENT_STEPS
from ._estimators import cost_of_estimators
from ._progress import Bench, Progress
from ._search import LAUNCH_STEPS
from ._trial import FEWEST_TO_PASS
from ._twins import COMPARED_STEPS, PAIR_STEPS

# A survey has at least this many samples, which lie at least this many steps apart.
SURVEY_SAMPLES, _FEWEST_STEPS_APART = 12, 15
# After a survey that has failed the next one goes twice as far, but at most this many times as far as the first.
_FARTHEST_SURVEY = 4
# Longer twins and longer surveys leave this share of the budget, so that more contracted beads keep their chance.
_KEPT_FOR_LATER_RUNGS = 0.25
# A trial is left this many steps beyond its own, for starting it.
_SPARE_STEPS = 10
# A fit has about the first number of frames, and the second more for each pair of twins.
_OTHER_FRAMES, _FRAMES_OF_A_PAIR = 20, COMPARED_STEPS // 5


def cost_with_all_beads(bench: Bench, progress: Progress) -> int:
    """Return the force calls of one step with all beads."""
    parts = zip(bench.systems, progress.base, strict=True)
    return cost_of_a_step(bench.systems, [firm_edits(settings, edits, 1.0, 1.0) for settings, edits in parts])


def cost_of_contracted_steps(bench: Bench, progress: Progress, count: int, steps: int) -> int:
    return math.ceil(cost_with_all_beads(bench, progress) * steps * count / progress.state.nbeads)


def _trial_steps(bench: Bench) -> int:
    return FEWEST_TO_PASS + _SPARE_STEPS + (LAUNCH_STEPS if bench.has_constant_energy else 0)


def cost_of_fallback(bench: Bench, progress: Progress) -> int:
    """Return the cost of one trial with all beads, which is kept in case no contraction passes."""
    return _trial_steps(bench) * cost_with_all_beads(bench, progress)


def cost_of_twins(bench: Bench, progress: Progress, count: int, pairs: int) -> int:
    """Return the cost of fitting for `count` beads, and of so many contracted twins."""
    surveyed = sum(map(len, progress.surveys)) // len(bench.systems)
    steps = _OTHER_FRAMES + surveyed + pairs * (_FRAMES_OF_A_PAIR + PAIR_STEPS + 1)
    estimators = pairs * cost_of_estimators(bench.systems, progress.state.nbeads)
    return cost_of_contracted_steps(bench, progress, count, steps) + estimators


def steps_between_samples(progress: Progress, count: int) -> int:
    """Return how far apart the samples of a survey with `count` beads lie. At first the steps cost as much as they."""
    steps = max(progress.state.nbeads / count, _FEWEST_STEPS_APART) * min(2 ** len(progress.surveys), _FARTHEST_SURVEY)
    return SEGMENT_STEPS * round(steps / SEGMENT_STEPS)


def cost_of_survey(bench: Bench, progress: Progress, count: int, steps: int, samples: int) -> int:
    """Return the cost of so many steps with `count` beads, and of so many samples on those beads and on all."""
    of_samples = samples * cost_with_all_beads(bench, progress) + cost_of_contracted_steps(
        bench, progress, count, samples
    )
    return cost_of_contracted_steps(bench, progress, count, steps) + of_samples


def cost_of_shortest_survey(bench: Bench, progress: Progress, count: int) -> int:
    steps = SURVEY_SAMPLES * steps_between_samples(progress, count) + _SPARE_STEPS
    return cost_of_survey(bench, progress, count, steps, SURVEY_SAMPLES)


def cost_after_twins(bench: Bench, progress: Progress, count: int) -> int:
    """Return the cost of the last trial with `count` beads, of its survey, and of the fallback."""
    trial = cost_of_contracted_steps(bench, progress, count, _trial_steps(bench))
    return trial + cost_of_shortest_survey(bench, progress, count) + cost_of_fallback(bench, progress)


def kept_for_later_rungs(bench: Bench, progress: Progress) -> float:
    return _KEPT_FOR_LATER_RUNGS * bench.budget.limit if progress.rungs else 0.0
