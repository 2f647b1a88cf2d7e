"""Fit a reference on the samples that a pilot has gathered, and learn from those where a reference has failed."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from itertools import chain

import numpy as np

from ..advice._contractible import FEWEST_FOR_PAIRS, families_of
from ..inputs._edits import Contraction
from ..reference._file import Baseline, Reference, reference_text
from ..reference._fit import fit
from ..reference._form import Form
from ..reference._frame import Frame
from ..reference._gaps import scales_of
from ..reference._layout import MOST_ELEMENTS_FOR_TRIPLETS, Structure, choose_form, seen_intervals
from ..reference._neighbours import Periodic
from ..reference._potential import Potential
from ._engine import SEGMENT_STEPS, Engine
from ._groups import elements_of, labels_of
from ._journal import digest
from ._progress import Bench, Fitted, Progress, Rung, Sample
from ._samples import frames_of, free_samples, of_systems
from ._twins import SETTLING_STEPS, AllBeads

# A fit uses at most the first number of frames of the twin with all beads, and the second of the latest others.
_MOST_TYPICAL, _MOST_SAMPLES = 44, 12
# A pilot gives up on a rung after so many failures of its references. While it settles it begins with pairs alone,
# which are quick to fit, and adds triplets after the second number of failures.
_MOST_LESSONS, _LESSONS_FOR_PAIRS = 6, 1


def may_have_triplets(engine: Engine) -> bool:
    elements = (set(elements_of(engine, index).values()) for index in range(len(engine.systems)))
    return max(map(len, elements)) <= MOST_ELEMENTS_FOR_TRIPLETS


def form_for(engine: Engine, index: int, structures: Sequence[Structure], periodic: Periodic, triplets: bool) -> Form:
    return choose_form(elements_of(engine, index), labels_of(engine, index), structures, periodic, triplets)


def potential_of(engine: Engine, fitted: Fitted, index: int) -> Potential:
    return fitted.references[index].potential(labels_of(engine, index))


def latest_samples(progress: Progress, systems: Sequence[int]) -> list[Sample]:
    """Return the newest samples of some systems that were taken from sound runs."""
    return of_systems(progress.samples, systems)[-max(_MOST_SAMPLES, 2 * len(systems)) :]


def _samples_to_fit(progress: Progress, family: Sequence[int]) -> tuple[Sequence[Sample], Sequence[Sample]]:
    """Return the samples of some systems whose mean gaps a fit removes, and the others that it uses."""
    latest = latest_samples(progress, family)
    lessons = of_systems([sample for each in progress.lessons for sample in each], family)
    if progress.all_beads is None:
        return latest, lessons
    return samples_of_the_twins(progress.all_beads, family), [*lessons, *latest]


def samples_of_the_twins(run: AllBeads, family: Sequence[int]) -> list[Sample]:
    """Return samples of a family's systems that are spread over the twin with all beads."""
    segments = run.segments[SETTLING_STEPS // SEGMENT_STEPS // 2 :]
    count = min(len(segments), max(_MOST_TYPICAL // len(family), 2))
    chosen = np.linspace(0, len(segments) - 1, count).round().astype(int)
    return of_systems(free_samples([segments[index] for index in chosen]), family)


def refit(bench: Bench, progress: Progress, rung: Rung) -> Progress:
    """Fit the references for a rung. The first time, each sample costs a force call for each contracted bead."""
    bench.budget.stage(f"Fitting for {rung}")
    by_system, count = dict[int, tuple[Contraction, Reference]](), 0
    for family in families_of(bench.systems):
        typical, others = (frames_of(bench.engine, each, rung.nbeads) for each in _samples_to_fit(progress, family))
        if not typical:
            return rule_out(progress, f"the forces fail on a contraction to {rung}")
        surveys = [frames_of(bench.engine, of_systems(each, family), rung.nbeads) for each in progress.surveys]
        periodic, frames = progress.periodic[family[0]], [*others, *chain(*surveys), *typical]
        reference = _fit_reference(bench, family[0], periodic, rung, typical, others, surveys)
        identity = digest(rung, periodic, len(typical), *(np.round(frame.beads, 6) + 0.0 for frame in frames))
        path = bench.scratch / f"{identity}.json"
        path.write_text(reference_text(reference))
        by_system |= dict.fromkeys(family, (Contraction(rung.nbeads, identity, str(path)), reference))
        count += len(frames)
    contractions, references = zip(*(by_system[index] for index in sorted(by_system)), strict=True)
    return replace(progress, fitted=Fitted(contractions, references, count, rung))


def _fit_reference(
    bench: Bench,
    index: int,
    periodic: Periodic,
    rung: Rung,
    typical: Sequence[Frame],
    others: Sequence[Frame],
    surveys: Sequence[Sequence[Frame]],
) -> Reference:
    engine, labels, frames = bench.engine, labels_of(bench.engine, index), [*others, *chain(*surveys), *typical]
    structures = [structure for frame in frames for structure in frame.structures[::-1]]
    form = form_for(engine, index, structures, periodic, rung.triplets)
    kinds, ones = form.kinds_of(labels), np.ones(len(form.kinds))
    no_gaps = np.zeros(len(scales_of(ones)))
    return Reference(
        form=form,
        coefficients=fit(form, kinds, typical, others, surveys),
        temperature=engine.systems[index].ensemble.temp,
        tolerance=bench.tolerance,
        natoms=len(labels),
        seen=seen_intervals(form, kinds, [(frame.cell, frame.beads) for frame in frames]),
        # No run of the pilot is audited. The reference that is written gets its baseline from its survey.
        baseline=Baseline(0, ones, no_gaps, no_gaps, ones),
    )


def rule_out(progress: Progress, reason: str) -> Progress:
    """Give up on contraction, for a reason that is given as a clause."""
    return replace(progress, fitted=None, not_contracted=reason)


def add_lesson(progress: Progress, samples: Sequence[Sample], failure: str) -> Progress:
    """Drop a reference that has failed as the clause says, and keep samples of that run for all later fits."""
    assert progress.fitted is not None
    if progress.failures == _MOST_LESSONS:
        reason = f"with {progress.fitted.rung} {failure}, even after {_MOST_LESSONS} fits on such failures"
        return rule_out(progress, reason)
    return replace(progress, fitted=None, lessons=(*progress.lessons, tuple(samples)), failures=progress.failures + 1)


def settling_rung(engine: Engine, progress: Progress) -> Rung:
    """Return the contraction with which the pilot settles and finds its step, before any twins have run."""
    return Rung(FEWEST_FOR_PAIRS, progress.failures > _LESSONS_FOR_PAIRS and may_have_triplets(engine))


def learn(bench: Bench, progress: Progress, samples: Sequence[Sample], failure: str) -> Progress:
    """Replace a reference that has failed before any twins by one that is also fitted on samples of that run."""
    progress = add_lesson(progress, samples, failure)
    return progress if progress.not_contracted else refit(bench, progress, settling_rung(bench.engine, progress))
