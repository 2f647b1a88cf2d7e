"""What the coming stages of a pilot will cost, in force calls, so that the earlier ones leave them room."""

from __future__ import annotations

import math

from ..advice._candidate import firm_edits
from ._budget import cost_of_a_step
from ._estimators import cost_of_estimators
from ._progress import Bench, Progress
from ._search import LAUNCH_STEPS
from ._trial import FEWEST_TO_PASS
from ._twins import COMPARED_STEPS, PAIR_STEPS

# The last trial gives the audit its baseline, from this many samples.
BASELINE_SAMPLES = 12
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
    steps = _OTHER_FRAMES + pairs * (_FRAMES_OF_A_PAIR + PAIR_STEPS + 1)
    estimators = pairs * cost_of_estimators(bench.systems, progress.state.nbeads)
    return cost_of_contracted_steps(bench, progress, count, steps) + estimators


def cost_after_twins(bench: Bench, progress: Progress, count: int) -> int:
    """Return the cost of the last trial with `count` beads, of its samples, and of the fallback."""
    trial = cost_of_contracted_steps(bench, progress, count, _trial_steps(bench))
    return trial + 2 * BASELINE_SAMPLES * cost_with_all_beads(bench, progress) + cost_of_fallback(bench, progress)
