"""The trials of the input with all beads. It is written if no contraction has passed, or if it is the faster one.

A poor reference can make heat of its own. So all beads may hold a longer step than the contraction has held.
"""

from __future__ import annotations

from dataclasses import replace

from . import _plans as plans
from ._budget import cost_of_a_step
from ._costs import cost_of_fallback
from ._fitting import rule_out
from ._progress import SAVE_TIME, Bench, Progress
from ._search import LAUNCH_STEPS, Search, launch, rounded, search
from ._trial import FEWEST_TO_PASS

# So many steps with all beads are enough to search for their step anew.
_AMPLE_STEPS = 330
_NOT_TRIED = (
    "a contraction did not hold a longer one, and the budget left no room to try that with all beads, as --exact does"
)


def try_all_beads(bench: Bench, progress: Progress) -> Progress:
    """Find the step of the uncontracted input, unless a contraction has held that it cannot beat at any step."""
    if progress.final is None:
        return _find_step(bench, progress)
    assert progress.fitted is not None and progress.all_beads is not None
    gain = progress.gain_in_time if bench.request.save == SAVE_TIME else progress.gain_in_calls
    break_even_fs = gain * progress.final.step_fs / progress.reference_steps
    if break_even_fs >= plans.rounded_written_step(bench, progress, plans.first_step(bench, progress)):
        return progress
    reason = f"all beads hold so much longer a step than {progress.fitted.rung} that nothing would be saved"
    rival = rule_out(replace(progress, final=None, firm=None, state=progress.all_beads.end), reason)
    rival = _find_step(bench, rival, shortest_fs=break_even_fs)
    if rival.final and rival.final.step_fs > break_even_fs:
        return rival
    return replace(progress, trials=rival.trials)


def _find_step(bench: Bench, progress: Progress, shortest_fs: float = 0.0) -> Progress:
    """Search for the step of the written input. Below `shortest_fs`, if that is given, none is of any use."""
    per_step = cost_of_a_step(bench.systems, plans.under_pile(bench, progress, 1.0))
    reserve = LAUNCH_STEPS * per_step if bench.has_constant_energy else 0
    # A step that a contraction has held is a guess for when the budget is tight, once all beads have run at it too.
    if progress.all_beads is None or bench.budget.left - reserve >= _AMPLE_STEPS * per_step:
        progress = replace(progress, firm=None)
    elif progress.firm:
        progress = _try_longer_steps(bench, progress)
        if progress.final:
            return progress
    if progress.firm is None and not plans.is_tried_as_written(bench, progress):
        plan = _first_search(bench, progress)._replace(reserve=reserve + FEWEST_TO_PASS * per_step)
        found = search(bench, progress, plan)
        progress = replace(found.progress, firm=found.held, no_verdict=found.failure)
        if progress.no_verdict:
            return progress
    first_fs = plans.step_below_the_limit(bench, progress) if progress.firm else plans.first_step(bench, progress)
    found = search(bench, progress, Search("candidate", plans.written, first_fs, shortest_fs, reserve))
    return launch(bench, replace(found.progress, final=found.held, no_verdict=found.failure), progress.state)


def _first_search(bench: Bench, progress: Progress) -> Search:
    """Return the search for the longest step that holds under a firm thermostat, which for statics is the input's."""
    first_fs = plans.first_firm_step(bench, progress)
    if plans.is_tried_as_written(bench, progress):
        return Search("candidate", plans.written, first_fs)
    return Search("thermostatted", plans.under_pile, first_fs)


def _try_longer_steps(bench: Bench, progress: Progress) -> Progress:
    """Try the steps above the one that the contraction has held, as long as there is room left for a trial of that."""
    assert progress.firm is not None
    plan, held_fs = _first_search(bench, progress), progress.firm.trial.tested_fs
    if bench.keeps_step or rounded(bench, progress, plan, plan.first_fs) <= rounded(bench, progress, plan, held_fs):
        return progress
    found = search(bench, progress, plan._replace(shortest_fs=held_fs, reserve=cost_of_fallback(bench, progress)))
    if found.held is None:
        is_untried = len(found.progress.trials) == len(progress.trials)
        return replace(found.progress, step_cut=_NOT_TRIED if is_untried else "")
    if plans.is_tried_as_written(bench, progress):
        return replace(found.progress, final=found.held)
    return replace(found.progress, firm=found.held)
