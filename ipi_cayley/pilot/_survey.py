"""Survey a reference that has passed its twins: run on with it, and compare it with all beads on frames far apart.

The twins cover a short stretch of time, and the reference was fitted on that very stretch. So they do not show what
happens once an ion has new neighbours or a lattice has relaxed. Contracted steps are cheap, and reach such states.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from ipi.utils.units import Constants

from ..advice._contractible import families_of
from ..inputs._edits import Edits
from ..reference._frame import Frame, missed
from ..reference._gaps import KINETIC, POTENTIAL, Ring, gaps_of, weights_of_exact_states
from . import _plans as plans
from ._budget import cost_of_a_step
from ._costs import SURVEY_SAMPLES, cost_of_fallback, cost_of_samples, kept_for_later_rungs, steps_between_samples
from ._differences import Difference, gaps_on_frames
from ._engine import SEGMENT_STEPS, Engine, Segment
from ._fitting import ASTRAY, add_lesson, has_gone_astray, potential_of, rule_out, samples_of_the_twins, with_baselines
from ._groups import labels_of
from ._progress import Bench, Fitted, Progress, Sample
from ._readings import Readings, readings_of_frames
from ._samples import frames_of, of_systems, samples_before, take_samples
from ._state import State
from ._twins import subject_of

# A survey doubles its length, up to the first number of samples, until the errors pass and the standard error of each
# mean gap is within the second share of the tolerance.
_MOST_SAMPLES, _RESOLUTION = 4 * SURVEY_SAMPLES, 1 / 3


def survey(bench: Bench, progress: Progress, before_trial: State, may_learn: bool) -> Progress:
    """Correct the errors of the final candidate by a survey, and note for the audit how its reference fares there.

    If the errors no longer pass, there is no candidate and no reference, and later fits use the survey's samples. A
    reference that plainly fails gives a lesson if `may_learn`, and otherwise rules the contraction out.
    """
    assert progress.final is not None and progress.fitted is not None and progress.firm is not None
    engine, fitted, trial = bench.engine, progress.fitted, progress.final.trial
    bench.budget.stage("Surveying the contraction")
    # Dynamics has too short a step or too weak a thermostat to reach new states soon.
    as_written = plans.is_tried_as_written(bench, progress)
    edits = progress.final.edits if as_written else plans.under_pile(bench, progress, progress.firm.step_fs)
    segments, state = list(trial.segments) if as_written else [], trial.segments[-1].state
    apart = max(steps_between_samples(progress, fitted.rung.nbeads) // SEGMENT_STEPS, len(segments) // SURVEY_SAMPLES)
    at_first = _gaps(engine, fitted, _samples_of_twins(bench, progress), are_contracted=False)
    samples, wanted, sampled = tuple[Sample, ...](), SURVEY_SAMPLES, 0
    while True:
        segments += engine.run(edits, state, SEGMENT_STEPS * (sampled + wanted * apart - len(segments)))
        if failure := segments[-1].failure:
            return _failed(progress, before_trial, samples_before(engine, progress, segments[-1]), failure, may_learn)
        latest = take_samples(engine, segments[sampled:], wanted)
        if len(latest) < wanted * len(bench.systems) or has_gone_astray(engine, progress, latest):
            return _failed(progress, before_trial, latest, ASTRAY, may_learn)
        samples, sampled, state = samples + latest, len(segments), segments[-1].state
        wanted, gaps = len(samples) // len(bench.systems), _gaps(engine, fitted, samples, are_contracted=True)
        corrected = _corrected(progress, list(map(Difference.less, gaps, at_first)), segments)
        is_sharp = all(each.error_share <= _RESOLUTION * bench.tolerance for each in gaps)
        passes = corrected.final_attempt.comparison.passes
        kept = cost_of_fallback(bench, progress) + (0 if passes else kept_for_later_rungs(bench, progress))
        is_affordable = _cost(bench, progress, edits, wanted, apart) <= bench.budget.left - kept
        if (passes and is_sharp) or wanted >= _MOST_SAMPLES or not is_affordable:
            break
    if passes:
        fitted = with_baselines(engine, fitted, samples)
        return replace(corrected, fitted=fitted, state=state if as_written else progress.state)
    surveys = (*progress.surveys, _weighted(engine, fitted, samples))
    return replace(corrected, final=None, fitted=None, surveys=surveys, state=state)


def _failed(progress: Progress, sound: State, samples: Sequence[Sample], failure: str, may_learn: bool) -> Progress:
    assert progress.fitted is not None
    reason = f"with {progress.fitted.rung} {failure} in the survey"
    progress = replace(progress, final=None, state=sound)
    return add_lesson(progress, samples, failure) if may_learn else rule_out(progress, reason)


def _cost(bench: Bench, progress: Progress, edits: Sequence[Edits], samples: int, apart: int) -> int:
    """Return the force calls for so many more samples, `apart` segments from each other."""
    assert progress.fitted is not None
    steps = samples * apart * SEGMENT_STEPS * cost_of_a_step(bench.systems, edits)
    return steps + cost_of_samples(bench, progress, progress.fitted.rung.nbeads, samples)


def _samples_of_twins(bench: Bench, progress: Progress) -> list[Sample]:
    assert progress.all_beads is not None
    return [each for family in families_of(bench.systems) for each in samples_of_the_twins(progress.all_beads, family)]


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


def _gaps(engine: Engine, fitted: Fitted, samples: Sequence[Sample], are_contracted: bool) -> list[Difference]:
    """Return the mean gap of each quantity in each system, for samples of a contracted run or of one with all beads."""
    found = []
    for index, system in enumerate(engine.systems):
        kt, potential = Constants.kb * system.ensemble.temp, potential_of(engine, fitted, index)
        frames = frames_of(engine, of_systems(samples, [index]), fitted.rung.nbeads)
        contracted = _readings(frames, [frame.whole.less(missed(potential, frame)) for frame in frames], kt)
        exact = _readings(frames, [frame.whole for frame in frames], kt)
        subject = subject_of(engine, index, frames[0].whole)
        found += gaps_on_frames(subject, contracted, exact, kt if are_contracted else None)
    return found


def _readings(frames: Sequence[Frame], rings: Sequence[Ring], kt: float) -> Readings:
    return readings_of_frames([(frame.cell, frame.beads) for frame in frames], rings, kt)


def _weighted(engine: Engine, fitted: Fitted, samples: Sequence[Sample]) -> tuple[Sample, ...]:
    """Return the samples with the weights that a fit needs for their mean gaps."""
    found = []
    for index, system in enumerate(engine.systems):
        kt, potential = Constants.kb * system.ensemble.temp, potential_of(engine, fitted, index)
        kinds = fitted.references[index].form.kinds_of(labels_of(engine, index))
        own = [
            (sample, frame)
            for sample in of_systems(samples, [index])
            for frame in frames_of(engine, [sample], fitted.rung.nbeads)
        ]
        excesses = -np.array([gaps_of(frame.displacements, kinds, missed(potential, frame)) for _, frame in own])
        excesses[:, : KINETIC.start] = excesses[:, [POTENTIAL]]
        weights = weights_of_exact_states(excesses, kt)
        found += [sample._replace(gap_weights=each) for (sample, _), each in zip(own, weights, strict=True)]
    return tuple(found)
