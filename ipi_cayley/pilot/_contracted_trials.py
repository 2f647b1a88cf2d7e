"""The two trials of a contracted input: the first finds the step, and the last tries what is to be written."""

from __future__ import annotations

from dataclasses import replace

from ..advice import _rules as rules
from ..advice._candidate import may_take_outer_step
from . import _plans as plans
from ._costs import cost_of_fallback, cost_of_shortest_survey, cost_with_all_beads
from ._fitting import add_lesson, learn, rule_out
from ._gains import why_outputs_leave_no_gain
from ._misses import ASTRAY, has_gone_astray, is_new_ground, misses_on
from ._preparation import why_all_beads
from ._progress import Bench, Progress, Rung
from ._samples import samples_before, take_samples
from ._search import LONGEST_TRIAL, Found, Search, launch, rounded, search
from ._trial import steps_for_a_verdict
from ._twins import FEWEST_PAIRS, steps_for

# The first trial adds this many samples to the fit, and takes at most this many steps.
_TRIAL_SAMPLES, _LONGEST_FIRST_TRIAL = 4, 400
# An outer step is worth its error if it is at least this many times the single step.
_LEAST_OUTER_GAIN = 1.5
# A reference that needs a step below this share of the one that has held before is at fault.
_SHORTEST_SHARE = 0.6
# For statics an outer step is this many times the single step that has held. Twice that step made too much heat in
# water and in two crystals. Once twins have judged it, its trial may shorten it to the second share, and no more.
_PAIRED_GAIN, _SHORTEST_JUDGED_SHARE = 1.7, 0.8


def find_contracted_step(bench: Bench, progress: Progress) -> Progress:
    """Find, with the contraction that has settled, the longest step that holds under PILE. The twins will run at it."""
    if progress.fitted is None:
        return rule_out(progress, why_all_beads(bench, progress))
    if reason := why_outputs_leave_no_gain(bench, progress):
        return rule_out(progress, reason)
    rung, first_fs = progress.fitted.rung, plans.first_firm_step(bench, progress)
    as_written = plans.is_tried_as_written(bench, progress)
    plan = Search(
        kind="contracted" if as_written else "thermostatted",
        edits_at=plans.written if as_written else plans.under_pile,
        first_fs=first_fs,
        shortest_fs=first_fs * rung.nbeads / progress.state.nbeads,  # a shorter step would save nothing
        reserve=cost_of_fallback(bench, progress) + steps_for(FEWEST_PAIRS) * cost_with_all_beads(bench, progress),
        most_steps=min(steps_for_a_verdict(bench.engine), _LONGEST_FIRST_TRIAL),
        mend=_learn_from_trial,
    )
    while progress.fitted:
        found = search(bench, progress, plan)
        if found.held is None:
            return rule_out(found.progress, found.progress.not_contracted or _why_none_held(bench, rung, found))
        samples = take_samples(bench.engine, found.held.trial.segments, _TRIAL_SAMPLES)
        if not has_gone_astray(bench.engine, found.progress, misses_on(bench.engine, found.progress, samples)):
            return replace(found.progress, firm=found.held, samples=progress.samples + samples)
        progress = learn(bench, replace(found.progress, state=progress.state), samples, ASTRAY)
        plan = plan._replace(first_fs=found.held.trial.tested_fs)
    return progress


def _learn_from_trial(bench: Bench, progress: Progress) -> Progress | None:
    """Fit again if the latest trial has exploded, or has heated in structures that the reference does not know."""
    _, trial = progress.trials[-1]
    if trial.blown_up:
        return learn(bench, progress, samples_before(bench.engine, progress, trial.blown_up), trial.failure)
    samples = take_samples(bench.engine, trial.segments, _TRIAL_SAMPLES)
    if is_new_ground(bench.engine, progress, misses_on(bench.engine, progress, samples)):
        return learn(bench, progress, samples, trial.failure)
    return None


def _drop_if_exploded(bench: Bench, progress: Progress) -> Progress | None:
    _, trial = progress.trials[-1]
    if trial.blown_up is None:
        return None
    return add_lesson(progress, samples_before(bench.engine, progress, trial.blown_up), trial.failure)


def _why_none_held(bench: Bench, rung: Rung, found: Found) -> str:
    if found.is_out_of_budget:
        return f"with {rung} the budget ran out in the trials; --budget {2 * bench.budget.limit:,} may do"
    return f"with {rung} no trial was healthy"


def try_as_written(bench: Bench, progress: Progress, may_learn: bool) -> Progress:
    """Try the input with a reference that has passed its twins.

    If it holds, `final` is set. If the reference fails and `may_learn`, there is a new lesson and no reference, so the
    twins must judge a new one. Any other failure rules the contraction out.
    """
    assert progress.fitted is not None
    fitted, start = progress.fitted, progress.state
    for plan in _last_searches(bench, progress):
        if may_learn and plan.edits_at is not plans.with_paired_steps:
            plan = plan._replace(mend=_drop_if_exploded)
        found = search(bench, progress, plan)
        progress = found.progress
        if found.held or progress.fitted is None:
            break
    if progress.fitted is None:
        return progress
    rung = fitted.rung
    if found.held is None:
        return rule_out(progress, _why_none_held(bench, rung, found))
    return launch(bench, replace(progress, final=found.held), start)


def wants_paired_steps(bench: Bench, progress: Progress) -> bool:
    """Say whether the costly forces might act in every second step. We have run that for statics in a fixed cell."""
    return plans.is_tried_as_written(bench, progress) and all(each.mode == "nvt" for each in bench.systems)


def step_of_the_twins(bench: Bench, progress: Progress, held_fs: float) -> float:
    """Return the step that has held, or else the inner step of the outer step that the twins are also to judge."""
    return rules.two_digits_down(_PAIRED_GAIN * held_fs) / 2 if wants_paired_steps(bench, progress) else held_fs


def _last_searches(bench: Bench, progress: Progress) -> list[Search]:
    """Return the ways to run the contracted input, the fastest first."""
    assert progress.fitted is not None
    step_fs = plans.step_below_the_limit(bench, progress)
    single = Search(
        kind="contracted",
        edits_at=plans.written,
        first_fs=step_fs,
        reserve=cost_of_fallback(bench, progress)
        + cost_of_shortest_survey(bench, progress, progress.fitted.rung.nbeads),
        most_steps=min(2 * steps_for_a_verdict(bench.engine), LONGEST_TRIAL),
    )
    single = single._replace(shortest_fs=_SHORTEST_SHARE * rounded(bench, progress, single, step_fs))
    if (judged := progress.attempts[-1]).has_outer_step and judged.comparison.passes:
        assert progress.all_beads is not None
        outer_fs = 2 * (progress.all_beads.edits[0].step_fs or 0.0)
        paired = Search("outer", plans.with_paired_steps, outer_fs, _SHORTEST_JUDGED_SHARE * outer_fs)
        return [paired._replace(reserve=single.reserve, most_steps=single.most_steps), single]
    outer = single._replace(
        kind="outer",
        edits_at=plans.with_outer_step,
        first_fs=rules.INNER_STEPS * step_fs,
        shortest_fs=_LEAST_OUTER_GAIN * step_fs,
    )
    is_worth_it = rounded(bench, progress, outer, outer.first_fs) >= outer.shortest_fs
    is_allowed = all(map(may_take_outer_step, bench.systems, progress.purposes))
    return [outer, single] if is_worth_it and is_allowed else [single]
