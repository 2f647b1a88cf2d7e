"""The stage that finds the cheapest contraction whose twins are within the tolerance."""

from __future__ import annotations

import math
from dataclasses import replace

from .._wording import counted
from ._cell_response import cell_responses
from ._contracted_trials import step_of_the_twins, try_as_written, wants_paired_steps
from ._costs import cost_after_twins, cost_of_twins, cost_with_all_beads, kept_for_later_rungs
from ._differences import Comparison
from ._engine import SEGMENT_STEPS, Segment
from ._fitting import add_lesson, learn, refit, rule_out
from ._gains import LEAST_GAIN, gain_in_calls
from ._progress import SAVE_TIME, Attempt, Bench, Fitted, Progress, Rung
from ._rungs import rungs_by_calls, rungs_by_time, seconds_of_a_step
from ._samples import samples_before, take_samples
from ._settle import firm_run, probe_cells
from ._slow_density import slow_density_percent
from ._survey import survey
from ._trial import AFTER_BLOW_UP
from ._twins import COMPARED_STEPS, FEWEST_PAIRS, AllBeads, Twins, lengthen, run_twins, steps_for

# Twins that have not decided go on to between these multiples of their length, and are then looked at again.
_LEAST_LENGTHENING, _MOST_LENGTHENING = 1.3, 2
# Short twins tell only roughly how long they must be. So they go on unless that is this many times the affordable.
_HOPELESS = 4
# Nor do they go on if a difference is past the tolerance by this many standard errors.
_ERRORS_TO_GIVE_UP = 1.0
# The reference is fitted again once they have grown by this factor. Until then they go on with the same one.
_GROWTH_FOR_A_NEW_FIT = 2
# The budget that is named for twins that could not decide allows this many times the steps that should be needed.
_MARGIN_OF_ADVICE = 4
# A pair of twins that disagrees with the others adds this many samples to the fit. For one count of beads that is done
# at most the second number of times. After that the disagreement only makes the error larger.
_ODD_SAMPLES, _MOST_DISAGREEMENTS = 4, 2
# One rung gets at most this many references that pass their twins and then fail. The last has no outer step.
_MOST_CANDIDATES = 3
# The clock is read on the first steps of the twin with all beads, this many of them.
_TIMED_STEPS = 3 * SEGMENT_STEPS
_NOT_FASTER = "your forces are so quick that {} would be no faster on the clock; --save calls asks for the fewest calls"


def climb(bench: Bench, progress: Progress) -> Progress:
    """Try ever costlier contractions, until twins and a trial have passed or nothing more can be saved or paid for."""
    if progress.fitted is None:
        return progress
    progress, failures = _begin_twins(bench, progress), []
    while progress.rungs and not progress.not_contracted:
        rung, progress = progress.rungs[0], replace(progress, rungs=progress.rungs[1:], failures=0)
        progress = _try(bench, progress, rung)
        if progress.final or progress.no_verdict:
            return progress
        # More beads or triplets may cure a reference that fails with one bead or with pairs, but nothing else.
        later = tuple(each for each in progress.rungs if each.offers_more_than(rung))
        progress = replace(progress, rungs=later)
        if progress.not_contracted and later and (rung.nbeads == 1 or not rung.triplets):
            failures.append(progress.not_contracted)
            progress = replace(progress, not_contracted="")
    return rule_out(progress, _refusal(bench, progress, failures))


def _try(bench: Bench, progress: Progress, rung: Rung) -> Progress:
    for candidate in range(1, _MOST_CANDIDATES + 1):
        if not progress.not_contracted:
            progress = _judge(bench, progress, rung)
        if progress.fitted is None:
            break
        is_last, before_trial = candidate == _MOST_CANDIDATES, progress.state
        progress = _without_twins_in_an_outer_step(progress, rung)
        if not is_last:
            progress = _judge_paired_steps(bench, progress)
        progress = try_as_written(bench, progress, may_learn=not is_last)
        if progress.final:
            progress = survey(bench, progress, before_trial, may_learn=not is_last)
        if progress.final or progress.no_verdict:
            break
    return _with_gains(bench, progress) if progress.final else progress


def _with_gains(bench: Bench, progress: Progress) -> Progress:
    """Note what the last trial has gained over all beads. Under `--save time` it must have been faster."""
    assert progress.all_beads is not None and progress.final is not None and progress.fitted is not None
    inner_steps = progress.reference_steps
    contracted = seconds_of_a_step(progress.final.trial.segments) / inner_steps
    with_all_beads = seconds_of_a_step(progress.all_beads.segments)
    in_calls = gain_in_calls(bench, progress.final.edits)
    # A trial has neither audits nor outputs. They add this share of the calls with all beads.
    share_beside = max(1 / in_calls - progress.fitted.rung.nbeads / (inner_steps * progress.state.nbeads), 0.0)
    gain = with_all_beads / (contracted + share_beside * with_all_beads)
    if bench.request.save == SAVE_TIME and gain < math.sqrt(LEAST_GAIN):
        reason = _NOT_FASTER.format(f"a run with {progress.fitted.rung}")
        return rule_out(replace(progress, final=None, rungs=(), state=progress.all_beads.end), reason)
    return replace(progress, gain_in_time=gain, gain_in_calls=in_calls)


def _begin_twins(bench: Bench, progress: Progress) -> Progress:
    """Choose the rungs, and run the first pairs' steps with all beads. If those blow up, the step was too long."""
    assert progress.fitted is not None and progress.firm is not None
    engine, fitted, firm = bench.engine, progress.fitted, progress.firm
    cells, rungs = probe_cells(engine, progress.state), rungs_by_calls(bench, progress)
    if not rungs:
        return rule_out(progress, "with its outputs on all beads it would save too little")
    needed = _cost_to_finish(bench, progress, fitted.rung.nbeads, FEWEST_PAIRS)
    while bench.budget.left >= needed:
        bench.budget.stage("Twins, with all beads")
        whole = [replace(each, contraction=None) for each in firm.edits]
        edits = firm_run(engine, whole, step_of_the_twins(bench, progress, firm.step_fs), cells)
        if (
            bench.request.save == SAVE_TIME
            and not (timed := engine.run(edits, progress.state, _TIMED_STEPS))[-1].failure
        ):
            rungs = rungs_by_time(bench, progress, seconds_of_a_step(timed))
            if not rungs:
                return rule_out(progress, _NOT_FASTER.format("a contracted run"))
        run, failure = lengthen(engine, AllBeads(edits, progress.state), FEWEST_PAIRS)
        if not failure:
            return _probe_the_cell(bench, replace(progress, firm=firm, state=run.end, rungs=tuple(rungs)), run)
        shorter = firm.trial._replace(step_fs=AFTER_BLOW_UP * firm.trial.step_fs)
        firm = firm._replace(step_fs=AFTER_BLOW_UP * firm.step_fs, trial=shorter)
    return _out_of_budget(bench, progress, fitted.rung.nbeads, FEWEST_PAIRS)


def _probe_the_cell(bench: Bench, progress: Progress, run: AllBeads) -> Progress:
    """Keep the twin with all beads, with the response of a barostat. A reference that blows up is fitted again."""
    progress = replace(progress, all_beads=run)
    while progress.fitted:
        found = cell_responses(bench.engine, run, progress.fitted.contractions)
        if not isinstance(found, Segment):
            return replace(progress, all_beads=run._replace(responses=found))
        count = progress.fitted.rung.nbeads
        if bench.budget.left < _cost_to_finish(bench, progress, count, run.pairs):
            return _out_of_budget(bench, progress, count, run.pairs)
        progress = learn(bench, progress, samples_before(bench.engine, progress, found), found.failure)
    return progress


def _cost_to_finish(bench: Bench, progress: Progress, count: int, pairs: int) -> int:
    """Return the force calls that are still needed to write an input, if so many pairs of twins pass."""
    steps = steps_for(pairs) - (steps_for(progress.all_beads.pairs) if progress.all_beads else 0)
    with_all_beads = steps * cost_with_all_beads(bench, progress)
    return with_all_beads + cost_of_twins(bench, progress, count, pairs) + cost_after_twins(bench, progress, count)


def _budget_for(bench: Bench, progress: Progress, count: int, pairs: int) -> int:
    """Return a budget that leaves ample room for so many pairs of twins, in round figures."""
    needed = bench.budget.spent + _cost_to_finish(bench, progress, count, _MARGIN_OF_ADVICE * pairs)
    return 100 * math.ceil(max(needed, 1.5 * bench.budget.limit) / 100)


def _out_of_budget(bench: Bench, progress: Progress, count: int, pairs: int) -> Progress:
    reason = f"the budget left no room for twins with {counted(count, 'bead')}"
    if not any(attempt.budget_to_decide for attempt in progress.attempts):
        reason += f", as --budget {_budget_for(bench, progress, count, pairs):,} would"
    return rule_out(replace(progress, rungs=()), reason)


def _judge(bench: Bench, progress: Progress, rung: Rung) -> Progress:
    """Fit for a rung and run the twins, for as long as they need. The reference is kept only if they pass."""
    engine, disagreements, fitted_on_pairs = bench.engine, 0, 0
    while not progress.not_contracted:
        run = progress.all_beads
        assert run is not None
        if bench.budget.left < _cost_to_finish(bench, progress, rung.nbeads, run.pairs):
            return _out_of_budget(bench, progress, rung.nbeads, run.pairs)
        if progress.fitted is None or run.pairs >= _GROWTH_FOR_A_NEW_FIT * fitted_on_pairs:
            progress, fitted_on_pairs = refit(bench, progress, rung), run.pairs
        if progress.fitted is None:
            break
        bench.budget.stage(f"Twins, with {rung}")
        twins = _twins(bench, run, progress.fitted, has_outer_step=False)
        if (comparison := twins.comparison) is None:
            progress = add_lesson(progress, samples_before(engine, progress, twins.runs[-1][-1]), twins.failure)
            continue
        progress = _noted(progress, Attempt(rung, comparison))
        if comparison.odd_pair is not None and disagreements < _MOST_DISAGREEMENTS:
            samples = take_samples(engine, twins.runs[comparison.odd_pair], _ODD_SAMPLES)
            progress = replace(progress, samples=progress.samples + samples, fitted=None)
            disagreements += 1
        elif comparison.passes:
            return progress
        elif comparison.fails(_ERRORS_TO_GIVE_UP) or comparison.may_drift:
            break
        else:
            progress = _lengthened(bench, progress, rung, comparison)
            if progress.all_beads is run:
                break
    return replace(progress, fitted=None)


def _twins(bench: Bench, run: AllBeads, fitted: Fitted, has_outer_step: bool) -> Twins:
    """Run the twins of a reference, but no further than to the pair after which they can no longer pass."""
    engine, contractions = bench.engine, fitted.contractions
    drift = slow_density_percent(engine, run, fitted.references, fitted.rung.nbeads)
    return run_twins(engine, run, contractions, bench.tolerance, drift, to_the_end=False, has_outer_step=has_outer_step)


def _without_twins_in_an_outer_step(progress: Progress, rung: Rung) -> Progress:
    """Forget such twins of an earlier reference on this rung, since they say nothing of the present one."""
    others = (each for each in progress.attempts if not (each.rung == rung and each.has_outer_step))
    return replace(progress, attempts=tuple(others))


def _judge_paired_steps(bench: Bench, progress: Progress) -> Progress:
    """Run the twins of a reference that has passed once more, with the costly forces in every second step only."""
    run, fitted = progress.all_beads, progress.fitted
    assert run is not None and fitted is not None
    is_affordable = bench.budget.left >= _cost_to_finish(bench, progress, fitted.rung.nbeads, run.pairs)
    if not (is_affordable and wants_paired_steps(bench, progress)):
        return progress
    bench.budget.stage("Twins, with an outer step")
    twins = _twins(bench, run, fitted, has_outer_step=True)
    return _noted(progress, Attempt(fitted.rung, twins.comparison, 0, True)) if twins.comparison else progress


def _lengthened(bench: Bench, progress: Progress, rung: Rung, comparison: Comparison) -> Progress:
    """Go on with all beads, if the twins may then decide. Otherwise note what budget that would take."""
    assert progress.all_beads is not None
    present, count = progress.all_beads.pairs, rung.nbeads
    least = math.ceil(_LEAST_LENGTHENING * present)
    wanted = max(math.ceil(comparison.steps_to_decide() / COMPARED_STEPS), least)
    affordable = _affordable_pairs(bench, progress, count, present)
    if affordable < least or wanted > _HOPELESS * affordable:
        return _noted(progress, Attempt(rung, comparison, _budget_for(bench, progress, count, wanted)))
    pairs = min(wanted, affordable, _MOST_LENGTHENING * present)
    bench.budget.stage("Twins, with all beads")
    run, failure = lengthen(bench.engine, progress.all_beads, pairs)
    if failure:
        return rule_out(replace(progress, rungs=()), f"in the twin with all beads {failure}")
    # A survey has left the states of the twins behind.
    return replace(progress, all_beads=run, state=progress.state if progress.surveys else run.end)


def _affordable_pairs(bench: Bench, progress: Progress, count: int, present: int) -> int:
    """Return the most pairs of twins that the budget allows for so many contracted beads."""
    spare = bench.budget.left - kept_for_later_rungs(bench, progress)
    pairs = present
    while _cost_to_finish(bench, progress, count, pairs + 1) <= spare:
        pairs += 1
    return pairs


def _noted(progress: Progress, attempt: Attempt) -> Progress:
    same = attempt.rung, attempt.has_outer_step
    others = (each for each in progress.attempts if (each.rung, each.has_outer_step) != same)
    return replace(progress, attempts=(*others, attempt))


def _how_far_off(comparison: Comparison) -> str:
    if comparison.may_drift:
        return f"the density may slowly drift off by {comparison.slow_density:.2f}%"
    worst = comparison.culprit
    size = f"{worst.value:+.2f} +- {worst.error:.2f}{worst.quantity.unit}"
    if worst.quantity.unit != "%":
        size += f" ({100 * worst.share:.2f}% of the kinetic energy)"
    return f"the {worst.quantity.name} is off by {size}"


def _refusal(bench: Bench, progress: Progress, failures: list[str]) -> str:
    """Return a clause that names each rung that was tried and how far it missed, and a budget that would decide."""
    clauses = []
    for attempt in progress.attempts:
        if not (attempt.comparison.passes or attempt.has_outer_step):
            clauses.append(f"with {attempt.rung} {_how_far_off(attempt.comparison)}")
    if clauses:
        tolerance = 100 * progress.attempts[0].comparison.tolerance
        clauses[0] = (
            f"twins had to show, with two standard errors to spare, that it is within {tolerance:g}%: {clauses[0]}"
        )
    clauses += failures
    if progress.not_contracted:
        clauses.append(progress.not_contracted)
    elif bench.request.save == SAVE_TIME:
        clauses.append("more beads would be no faster on the clock, though --save calls may try them")
    if undecided := [attempt for attempt in progress.attempts if attempt.budget_to_decide]:
        cheapest = min(undecided, key=lambda attempt: attempt.budget_to_decide)
        clauses.append(
            f"--budget {cheapest.budget_to_decide:,} should let them decide for {cheapest.rung}, "
            "unless the error lies close to the tolerance"
        )
    return "; ".join(clauses)
