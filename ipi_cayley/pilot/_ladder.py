"""The stage that finds the fewest contracted beads whose twins are within the tolerance."""

from __future__ import annotations

import math
from dataclasses import replace

from ..advice._contractible import contracted_counts
from ._contracted_trials import try_as_written
from ._costs import cost_after_twins, cost_of_twins, cost_with_all_beads
from ._differences import Comparison
from ._fitting import add_lesson, refit, rule_out, samples_before, take_samples
from ._progress import Attempt, Bench, Progress
from ._settle import firm_run, probe_cells
from ._trial import AFTER_BLOW_UP
from ._twins import COMPARED_STEPS, FEWEST_PAIRS, AllBeads, lengthen, run_twins, steps_for, with_cell_lag

# Twins that have not decided go on to at least this many times their length.
_LEAST_LENGTHENING = 1.3
# That may take this share of what the budget has to spare, so that more contracted beads keep their chance.
_SHARE_FOR_LENGTHENING = 0.4
# The budget that is named for twins that could not decide allows this many times the steps that should be needed.
_MARGIN_OF_ADVICE = 4
# A pair of twins that disagrees with the others adds this many samples to the fit. For one count of beads that is done
# at most the second number of times. After that the disagreement only makes the error larger.
_ODD_SAMPLES, _MOST_DISAGREEMENTS = 4, 2


def climb(bench: Bench, progress: Progress) -> Progress:
    """Try ever more contracted beads, until twins and a trial have passed or nothing more can be saved or paid for."""
    if progress.fitted is None:
        return progress
    progress = _begin_twins(bench, progress)
    for count in contracted_counts(progress.state.nbeads):
        for may_learn in True, False:
            if not progress.not_contracted:
                progress = _judge(bench, progress, count)
            if progress.fitted is None:
                break
            progress = try_as_written(bench, progress, may_learn)
            if progress.final or progress.no_verdict:
                return progress
    return rule_out(progress, _refusal(progress))


def _begin_twins(bench: Bench, progress: Progress) -> Progress:
    """Run the first pairs' steps with all beads. If they blow up, the step was too long for the true forces."""
    assert progress.fitted is not None and progress.firm is not None
    engine, contraction, firm = bench.engine, progress.fitted.contraction, progress.firm
    cells = probe_cells(engine, progress.state)
    needed = _cost_to_finish(bench, progress, contraction.nbeads, FEWEST_PAIRS)
    while bench.budget.left >= needed:
        bench.budget.stage("Twins, with all beads")
        edits = firm_run(engine, [replace(each, contraction=None) for each in firm.edits], firm.step_fs, cells)
        run, failure = lengthen(engine, AllBeads(edits, progress.state), FEWEST_PAIRS)
        if not failure:
            return replace(progress, firm=firm, all_beads=with_cell_lag(engine, run, contraction), state=run.end)
        shorter = firm.trial._replace(step_fs=AFTER_BLOW_UP * firm.trial.step_fs)
        firm = firm._replace(step_fs=AFTER_BLOW_UP * firm.step_fs, trial=shorter)
    return _out_of_budget(bench, progress, contraction.nbeads, FEWEST_PAIRS)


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
    reason = f"the budget left no room for twins with {count} beads"
    if not any(attempt.budget_to_decide for attempt in progress.attempts):
        reason += f", as --budget {_budget_for(bench, progress, count, pairs):,} would"
    return rule_out(progress, reason)


def _judge(bench: Bench, progress: Progress, count: int) -> Progress:
    """Fit for `count` beads and run the twins, for as long as they need. The reference is kept only if they pass."""
    engine, disagreements = bench.engine, 0
    while not progress.not_contracted:
        run = progress.all_beads
        assert run is not None
        if bench.budget.left < _cost_to_finish(bench, progress, count, run.pairs):
            return _out_of_budget(bench, progress, count, run.pairs)
        progress = refit(bench, progress, count)
        if progress.fitted is None:
            break
        bench.budget.stage(f"Twins, with {count} beads")
        twins = run_twins(engine, run, progress.fitted.contraction, progress.fitted.reference.tolerance, False)
        if (comparison := twins.comparison) is None:
            progress = add_lesson(progress, samples_before(engine, progress, twins.runs[-1][-1]), twins.failure)
            continue
        progress = _noted(progress, Attempt(count, comparison))
        if comparison.odd_pair is not None and disagreements < _MOST_DISAGREEMENTS:
            samples = take_samples(engine, twins.runs[comparison.odd_pair], _ODD_SAMPLES)
            progress, disagreements = replace(progress, samples=progress.samples + samples), disagreements + 1
        elif comparison.passes:
            return progress
        elif comparison.fails(errors=0):
            break
        else:
            progress = _lengthened(bench, progress, count, comparison)
            if progress.all_beads is run:
                break
    return replace(progress, fitted=None)


def _lengthened(bench: Bench, progress: Progress, count: int, comparison: Comparison) -> Progress:
    """Go on with all beads for as long as twins should need to decide, or else note what budget that would take."""
    assert progress.all_beads is not None
    present = progress.all_beads.pairs
    pairs = max(math.ceil(comparison.steps_to_decide() / COMPARED_STEPS), math.ceil(_LEAST_LENGTHENING * present))
    kept = cost_after_twins(bench, progress, count)
    share = _SHARE_FOR_LENGTHENING if count + 2 in contracted_counts(progress.state.nbeads) else 1.0
    if _cost_to_finish(bench, progress, count, pairs) - kept > share * (bench.budget.left - kept):
        return _noted(progress, Attempt(count, comparison, _budget_for(bench, progress, count, pairs)))
    bench.budget.stage("Twins, with all beads")
    run, failure = lengthen(bench.engine, progress.all_beads, pairs)
    if failure:
        return rule_out(progress, f"in the twin with all beads {failure}")
    return replace(progress, all_beads=run, state=run.end)


def _noted(progress: Progress, attempt: Attempt) -> Progress:
    others = (each for each in progress.attempts if each.nbeads != attempt.nbeads)
    return replace(progress, attempts=(*others, attempt))


def _refusal(progress: Progress) -> str:
    """Return a clause that names each count that was tried and how far it missed, and a budget that would decide."""
    clauses = []
    for attempt in progress.attempts:
        if not attempt.comparison.passes:
            worst = attempt.comparison.worst
            size = f"{worst.value:+.2f} +- {worst.error:.2f}{worst.quantity.unit}"
            if worst.quantity.unit != "%":
                size += f" ({100 * worst.share:.2f}% of the kinetic energy)"
            clauses.append(f"with {attempt.nbeads} beads the {worst.quantity.name} is off by {size}")
    if clauses:
        tolerance = 100 * progress.attempts[0].comparison.tolerance
        clauses[0] = (
            f"twins had to show, with two standard errors to spare, that it is within {tolerance:g}%: {clauses[0]}"
        )
    if progress.not_contracted:
        clauses.append(progress.not_contracted)
    if undecided := [attempt for attempt in progress.attempts if attempt.budget_to_decide]:
        cheapest = min(undecided, key=lambda attempt: attempt.budget_to_decide)
        clauses.append(f"--budget {cheapest.budget_to_decide:,} should let them decide for {cheapest.nbeads} beads")
    return "; ".join(clauses)
