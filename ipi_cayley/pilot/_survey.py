"""Survey a reference that has passed its twins: run on with it, and compare it with all beads on frames far apart.

The twins cover a short stretch of time, and the reference was fitted on that very stretch. So they do not show what
happens once an ion has new neighbours or a lattice has relaxed. Contracted steps are cheap, and reach such states.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

from ..advice._contractible import families_of
from ..inputs._edits import Edits
from ..reference._gaps import weights_of_gaps
from . import _plans as plans
from ._costs import SURVEY_SAMPLES, cost_of_fallback, cost_of_survey, kept_for_later_rungs, steps_between_samples
from ._differences import Difference, gaps_in_contracted_run, gaps_in_exact_run
from ._engine import SEGMENT_STEPS, Engine, Segment
from ._fitting import add_lesson, rule_out, samples_of_the_twins
from ._misses import ASTRAY, Miss, gaps_in, has_gone_astray, in_systems, kinds_in, misses_on, with_baselines
from ._progress import Bench, Fitted, Progress, Sample
from ._readings import Readings, readings_of_frames
from ._samples import samples_before, take_samples
from ._state import State
from ._twins import AllBeads, subject_of

# A survey doubles its length, up to the first number of samples, until the errors pass and the standard error of each
# mean gap is within the second share of the tolerance.
_MOST_SAMPLES, _RESOLUTION = 4 * SURVEY_SAMPLES, 1 / 3


class _Survey(NamedTuple):
    """The contracted run of a survey, as far as it has come."""

    edits: list[Edits]
    apart: int  # the segments from one sample to the next
    end: State
    segments: tuple[Segment, ...]
    nsamples: int = 0  # of each system
    misses: tuple[Miss, ...] = ()


class _Failure(NamedTuple):
    clause: str
    samples: Sequence[Sample]  # to learn from


def survey(bench: Bench, progress: Progress, before_trial: State, may_learn: bool) -> Progress:
    """Correct the errors of the final candidate by a survey, and note for the audit how its reference fares there.

    If the errors no longer pass, there is no candidate and no reference, and later fits use the survey's samples. A
    reference that plainly fails gives a lesson if `may_learn`, and otherwise rules the contraction out.
    """
    assert progress.fitted is not None and progress.all_beads is not None
    bench.budget.stage("Surveying the contraction")
    engine, fitted, run = bench.engine, progress.fitted, _begin(bench, progress)
    all_beads, at_first = progress.all_beads, _gaps_at_the_twins(bench, progress)
    while True:
        longer = _lengthened(engine, progress, run)
        if isinstance(longer, _Failure):
            progress = replace(progress, final=None, state=before_trial)
            if may_learn:
                return add_lesson(progress, longer.samples, longer.clause)
            return rule_out(progress, f"with {fitted.rung} {longer.clause} in the survey")
        run, gaps = longer, _gaps_in_the_survey(engine, all_beads, longer.misses)
        corrected = _corrected(progress, list(map(Difference.less, gaps, at_first)), run.segments)
        if not _should_double(bench, corrected, run, gaps):
            break
    if corrected.final_attempt.comparison.passes:
        state = run.end if plans.is_tried_as_written(bench, progress) else progress.state
        return replace(corrected, fitted=with_baselines(engine, fitted, run.misses), state=state)
    surveys = (*progress.surveys, _weighted(engine, fitted, run.misses))
    return replace(corrected, final=None, fitted=None, surveys=surveys, state=run.end)


def _begin(bench: Bench, progress: Progress) -> _Survey:
    """Go on from the last trial. For statics that trial counts as the survey's first part."""
    assert progress.final is not None and progress.fitted is not None and progress.firm is not None
    segments = tuple(progress.final.trial.segments)
    apart, end = steps_between_samples(progress, progress.fitted.rung.nbeads) // SEGMENT_STEPS, segments[-1].state
    if plans.is_tried_as_written(bench, progress):
        return _Survey(progress.final.edits, max(apart, len(segments) // SURVEY_SAMPLES), end, segments)
    # Dynamics has too short a step or too weak a thermostat to reach new states soon.
    return _Survey(plans.under_pile(bench, progress, progress.firm.step_fs), apart, end, ())


def _lengthened(engine: Engine, progress: Progress, run: _Survey) -> _Survey | _Failure:
    """Run on until the survey has its first samples, or twice as many as before."""
    more = run.nsamples or SURVEY_SAMPLES
    sampled = len(run.segments) if run.nsamples else 0  # the segments that lie before the latest sample
    steps = SEGMENT_STEPS * (sampled + more * run.apart - len(run.segments))
    segments = (*run.segments, *engine.run(run.edits, run.end, steps))
    if segments[-1].failure:
        return _Failure(segments[-1].failure, samples_before(engine, progress, segments[-1]))
    samples = take_samples(engine, segments[sampled:], more)
    if len(samples) < more * len(engine.systems):
        return _Failure(ASTRAY, samples)
    misses = misses_on(engine, progress, samples)
    if has_gone_astray(engine, progress, misses):
        return _Failure(ASTRAY, samples)
    return _Survey(run.edits, run.apart, segments[-1].state, segments, run.nsamples + more, (*run.misses, *misses))


def _should_double(bench: Bench, corrected: Progress, run: _Survey, gaps: Sequence[Difference]) -> bool:
    assert corrected.fitted is not None
    passes = corrected.final_attempt.comparison.passes
    is_sharp = all(each.error_share <= _RESOLUTION * bench.tolerance for each in gaps)
    if (passes and is_sharp) or run.nsamples >= _MOST_SAMPLES:
        return False
    kept = cost_of_fallback(bench, corrected) + (0 if passes else kept_for_later_rungs(bench, corrected))
    steps = run.nsamples * run.apart * SEGMENT_STEPS
    cost = cost_of_survey(bench, corrected, corrected.fitted.rung.nbeads, steps, run.nsamples)
    return cost <= bench.budget.left - kept


def _corrected(progress: Progress, changes: Sequence[Difference], segments: Sequence[Segment]) -> Progress:
    """Add to the errors of the present reference how its mean gaps have changed since its twins."""
    assert progress.fitted is not None
    attempts = [
        each._replace(comparison=each.comparison.with_changes(changes, SEGMENT_STEPS * len(segments)))
        if each.rung == progress.fitted.rung
        else each
        for each in progress.attempts
    ]
    return replace(progress, attempts=tuple(attempts))


def _gaps_at_the_twins(bench: Bench, progress: Progress) -> list[Difference]:
    """Return the mean gap of each quantity in each system, on the frames of the twin with all beads."""
    assert progress.all_beads is not None
    engine, families = bench.engine, families_of(bench.systems)
    samples = [each for family in families for each in samples_of_the_twins(progress.all_beads, family)]
    misses, gaps = misses_on(engine, progress, samples), []
    for index in range(len(engine.systems)):
        gaps += gaps_in_exact_run(subject_of(engine, progress.all_beads, index), *_readings(engine, misses, index))
    return gaps


def _gaps_in_the_survey(engine: Engine, all_beads: AllBeads, misses: Sequence[Miss]) -> list[Difference]:
    """Return the mean gap of each quantity in each system, as a run with all beads would have it in these states."""
    gaps = []
    for index in range(len(engine.systems)):
        subject = subject_of(engine, all_beads, index)
        gaps += gaps_in_contracted_run(subject, *_readings(engine, misses, index), engine.kt(index))
    return gaps


def _readings(engine: Engine, misses: Sequence[Miss], index: int) -> tuple[Readings, Readings]:
    """Read the frames of one system with the contracted forces and with those on all beads."""
    own, kt = in_systems(misses, [index]), engine.kt(index)
    structures = [(miss.frame.cell, miss.frame.beads) for miss in own]
    contracted = readings_of_frames(structures, [miss.frame.whole.less(miss.ring) for miss in own], kt)
    exact = readings_of_frames(structures, [miss.frame.whole for miss in own], kt)
    return contracted, exact


def _weighted(engine: Engine, fitted: Fitted, misses: Sequence[Miss]) -> tuple[Sample, ...]:
    """Return the samples with the weights that a fit needs for their mean gaps."""
    found = []
    for index in range(len(engine.systems)):
        own = in_systems(misses, [index])
        weights = weights_of_gaps(gaps_in(own, kinds_in(engine, fitted, index)), engine.kt(index))
        found += [miss.sample._replace(gap_weights=each) for miss, each in zip(own, weights, strict=True)]
    return tuple(found)
