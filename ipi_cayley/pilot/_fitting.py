"""Fit a reference on the samples that a pilot has gathered, and learn from those where a reference has failed."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from itertools import chain

import numpy as np
from ipi.utils.units import Constants

from ..advice._contractible import FEWEST_FOR_PAIRS, families_of
from ..inputs._edits import Contraction
from ..reference._file import Baseline, Reference, reference_text
from ..reference._fit import fit
from ..reference._form import Form
from ..reference._frame import Frame, missed
from ..reference._gaps import PRESSURE, SHEAR, force_sizes, gaps_of, kinetic_energies, scales_of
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
# A reference has gone astray in a frame if the force that it misses on some atom is this many times the largest that
# contraction drops in a typical frame. A bond can break in that way without any heat.
_ASTRAY = 1.5
# A frame is new ground for a reference if it misses this many times as much there as in a typical frame of its fit.
_NEW_GROUND = 3.0
# A pilot gives up on a rung after so many failures of its references. While it settles it begins with pairs alone,
# which are quick to fit, and adds triplets after the second number of failures.
_MOST_LESSONS, _LESSONS_FOR_PAIRS = 6, 1
ASTRAY = "the atoms went astray"


def may_have_triplets(engine: Engine) -> bool:
    elements = (set(elements_of(engine, index).values()) for index in range(len(engine.systems)))
    return max(map(len, elements)) <= MOST_ELEMENTS_FOR_TRIPLETS


def form_for(engine: Engine, index: int, structures: Sequence[Structure], periodic: Periodic, triplets: bool) -> Form:
    return choose_form(elements_of(engine, index), labels_of(engine, index), structures, periodic, triplets)


def potential_of(engine: Engine, fitted: Fitted, index: int) -> Potential:
    return fitted.references[index].potential(labels_of(engine, index))


def _latest(progress: Progress, systems: Sequence[int]) -> list[Sample]:
    return of_systems(progress.samples, systems)[-max(_MOST_SAMPLES, 2 * len(systems)) :]


def _samples_to_fit(progress: Progress, family: Sequence[int]) -> tuple[Sequence[Sample], Sequence[Sample]]:
    """Return the samples of some systems whose mean gaps a fit removes, and the others that it uses."""
    latest = _latest(progress, family)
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


def _forces(engine: Engine, fitted: Fitted, samples: Sequence[Sample], index: int) -> list[tuple[np.ndarray, ...]]:
    """Return, for each sample of one system, the force that contraction drops and the part of it that is missed."""
    potential = potential_of(engine, fitted, index)
    frames = frames_of(engine, of_systems(samples, [index]), fitted.rung.nbeads)
    return [(frame.dropped.forces, missed(potential, frame).forces) for frame in frames]


def _on_the_worst_atom(forces: np.ndarray) -> float:
    return float(np.sqrt((forces**2).mean(axis=(0, 2))).max())


def _misses_more(engine: Engine, progress: Progress, samples: Sequence[Sample], times: float, of_dropped: bool) -> bool:
    """Say whether a reference misses, on an atom of any sample, so many times what is usual in its sound samples.

    What is usual is the force that contraction drops if `of_dropped`, and otherwise the force that is missed.
    """
    assert progress.fitted is not None
    for index in sorted({sample.system for sample in samples}):
        sound = _forces(engine, progress.fitted, _latest(progress, [index]), index)
        limit = times * np.median([_on_the_worst_atom(dropped if of_dropped else miss) for dropped, miss in sound])
        if any(_on_the_worst_atom(miss) > limit for _, miss in _forces(engine, progress.fitted, samples, index)):
            return True
    return False


def has_gone_astray(engine: Engine, progress: Progress, samples: Sequence[Sample]) -> bool:
    """Say whether the present reference is plainly wrong for an atom in any of these samples."""
    return _misses_more(engine, progress, samples, _ASTRAY, of_dropped=True)


def is_new_ground(engine: Engine, progress: Progress, samples: Sequence[Sample]) -> bool:
    """Say whether the present reference does much worse in any of these samples than in those of its fit."""
    return _misses_more(engine, progress, samples, _NEW_GROUND, of_dropped=False)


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


def with_baselines(engine: Engine, fitted: Fitted, samples: Sequence[Sample]) -> Fitted:
    """Note in each reference how it fares on samples of a contracted run that it was not fitted on, for the audit.

    It gets one baseline for each temperature that its systems have.
    """
    references = list(fitted.references)
    for family in families_of(engine.settings):
        temperatures = {index: float(engine.systems[index].ensemble.temp) for index in family}
        baselines = []
        for temperature in dict.fromkeys(temperatures.values()):
            own = of_systems(samples, [index for index in family if temperatures[index] == temperature])
            baselines.append((temperature, _baseline(engine, fitted, own, temperature)))
        for index in family:
            references[index] = references[index]._replace(
                baseline=baselines[0][1], other_temperatures=tuple(baselines[1:])
            )
    return fitted._replace(references=tuple(references))


def _baseline(engine: Engine, fitted: Fitted, samples: Sequence[Sample], temperature: float) -> Baseline:
    index, frames = samples[0].system, frames_of(engine, samples, fitted.rung.nbeads)
    potential = potential_of(engine, fitted, index)
    kinds = fitted.references[index].form.kinds_of(labels_of(engine, index))
    kt = Constants.kb * temperature
    kinetic = np.mean(
        [kinetic_energies(frame.displacements, kinds, frame.whole.forces, kt) for frame in frames], axis=0
    )
    misses = [missed(potential, frame) for frame in frames]
    shares = np.array([gaps_of(frame.displacements, kinds, miss) for frame, miss in zip(frames, misses, strict=True)])
    shares /= scales_of(kinetic)
    if not any(frame.whole.virial.any() for frame in frames):  # a force code need not give a stress
        shares[:, PRESSURE : SHEAR.stop] = 0.0
    residuals = np.sqrt(np.mean([force_sizes(kinds, miss.forces) ** 2 for miss in misses], axis=0))
    scatter = shares.std(axis=0, ddof=1)
    return Baseline(len(frames), kinetic / np.bincount(kinds), shares.mean(axis=0), scatter, residuals)
