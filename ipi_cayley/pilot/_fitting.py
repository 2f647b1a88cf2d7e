"""Fit a reference on the samples that a pilot has gathered, and gather more where a reference has failed."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from ipi.utils.units import Constants

from ..advice._contractible import FEWEST_FOR_PAIRS
from ..inputs._edits import Contraction
from ..reference._file import Baseline, Reference, reference_text
from ..reference._fit import fit
from ..reference._form import Form
from ..reference._frame import Frame, contract, missed
from ..reference._gaps import PRESSURE, SHEAR, force_sizes, gaps_of, kinetic_energies, scales_of
from ..reference._layout import MOST_ELEMENTS_FOR_TRIPLETS, Structure, choose_form, seen_intervals
from ..reference._neighbours import Periodic
from ..reference._potential import Potential
from ._engine import STRETCH, Engine, Stretch
from ._groups import elements_of, labels_of
from ._journal import digest
from ._progress import Bench, Fitted, Progress, Rung, Sample
from ._twins import SETTLING_STEPS

# A fit uses at most the first number of frames of the twin with all beads, and the second of the latest others.
_MOST_TYPICAL, _MOST_SAMPLES = 44, 12
# A reference has gone astray in a frame if the force that it misses on some atom is this many times the largest that
# contraction drops in a typical frame. A bond can break in that way without any heat.
_ASTRAY = 1.5
# A frame is new ground for a reference if it misses this many times as much there as in a typical frame of its fit.
_NEW_GROUND = 3.0
# A ring polymer that has spread this many times as far as any sound one is kept from the force code.
_WIDEST_SPREAD = 2.0
# A pilot gives up on a rung after so many failures of its references. While it settles it begins with pairs alone,
# which are quick to fit, and adds triplets after the second number of failures.
_MOST_LESSONS, _LESSONS_FOR_PAIRS = 6, 1


def may_have_triplets(engine: Engine) -> bool:
    return len(set(elements_of(engine).values())) <= MOST_ELEMENTS_FOR_TRIPLETS


def form_for(engine: Engine, structures: Sequence[Structure], periodic: Periodic, triplets: bool) -> Form:
    return choose_form(elements_of(engine), labels_of(engine), structures, periodic, triplets)


def potential_of(engine: Engine, reference: Reference) -> Potential:
    return reference.potential(labels_of(engine))


def free_samples(stretches: Sequence[Stretch]) -> tuple[Sample, ...]:
    """Return the samples at the ends of stretches with all beads, which cost no force call."""
    return tuple(Sample(each.state.systems[0].cell, each.state.systems[0].beads, each.rings[0]) for each in stretches)


def take_samples(engine: Engine, stretches: Sequence[Stretch], count: int) -> tuple[Sample, ...]:
    """Evaluate all beads at the ends of `count` stretches, which are spread evenly and include the last."""
    indices = np.unique(np.ceil(np.linspace(0, len(stretches), count + 1)[1:]).astype(int) - 1)
    states = [stretches[index].state.systems[0] for index in indices]
    return _evaluated(engine, [(state.beads, state.cell) for state in states])


def _evaluated(engine: Engine, structures: Sequence[tuple[np.ndarray, np.ndarray]]) -> tuple[Sample, ...]:
    """Return a sample for each pair of positions and cell on which the forces do not fail."""
    found = ((cell, beads, engine.evaluate(cell, beads)) for beads, cell in structures)
    return tuple(Sample(cell, beads, whole.as_ring()) for cell, beads, whole in found if whole is not None)


def _frames(engine: Engine, samples: Sequence[Sample], count: int) -> list[Frame]:
    found = ((sample, engine.evaluate(sample.cell, contract(sample.beads, count))) for sample in samples)
    return [Frame(*sample, contracted.as_ring()) for sample, contracted in found if contracted is not None]


def _samples_to_fit(progress: Progress) -> tuple[Sequence[Sample], Sequence[Sample]]:
    """Return the samples whose mean gaps a fit removes, and the others that it uses."""
    latest, lessons = progress.samples[-_MOST_SAMPLES:], [sample for each in progress.lessons for sample in each]
    if progress.all_beads is None:
        return latest, lessons
    typical = free_samples(progress.all_beads.stretches[SETTLING_STEPS // STRETCH // 2 :])
    chosen = np.linspace(0, len(typical) - 1, min(len(typical), _MOST_TYPICAL)).round().astype(int)
    return [typical[index] for index in chosen], [*lessons, *latest]


def refit(bench: Bench, progress: Progress, rung: Rung) -> Progress:
    """Fit a reference for a rung. The first time, each sample costs a force call for each contracted bead."""
    engine, labels, system = bench.engine, labels_of(bench.engine), bench.engine.systems[0]
    bench.budget.stage(f"Fitting for {rung}")
    typical, others = (_frames(engine, samples, rung.nbeads) for samples in _samples_to_fit(progress))
    if not typical:
        return rule_out(progress, f"the forces fail on a contraction to {rung}")
    frames = [*others, *typical]
    structures = [structure for frame in frames for structure in frame.structures[::-1]]
    form = form_for(engine, structures, progress.periodic, rung.triplets)
    kinds, ones = form.kinds_of(labels), np.ones(len(form.kinds))
    no_gaps = np.zeros(len(scales_of(ones)))
    reference = Reference(
        form=form,
        coefficients=fit(form, kinds, typical, others),
        temperature=system.ensemble.temp,
        tolerance=bench.request.tolerance or 0.0,
        natoms=len(labels),
        seen=seen_intervals(form, kinds, [(frame.cell, frame.beads) for frame in frames]),
        # No run of the pilot is audited. The reference that is written gets its baseline from its last trial.
        baseline=Baseline(0, ones, no_gaps, no_gaps, ones),
    )
    identity = digest(rung, progress.periodic, len(typical), *(np.round(frame.beads, 6) + 0.0 for frame in frames))
    path = bench.scratch / f"{identity}.json"
    path.write_text(reference_text(reference))
    contraction = Contraction(rung.nbeads, identity, str(path))
    return replace(progress, fitted=Fitted(contraction, reference, len(frames), rung))


def rule_out(progress: Progress, reason: str) -> Progress:
    """Give up on contraction, for a reason that is given as a clause."""
    return replace(progress, fitted=None, not_contracted=reason)


def _forces(engine: Engine, progress: Progress, samples: Sequence[Sample]) -> list[tuple[np.ndarray, np.ndarray]]:
    """Return, for each sample, the force that contraction drops and the part of it that the reference misses."""
    assert progress.fitted is not None
    potential = potential_of(engine, progress.fitted.reference)
    frames = _frames(engine, samples, progress.fitted.contraction.nbeads)
    return [(frame.dropped.forces, missed(potential, frame).forces) for frame in frames]


def _on_the_worst_atom(forces: np.ndarray) -> float:
    return float(np.sqrt((forces**2).mean(axis=(0, 2))).max())


def has_gone_astray(engine: Engine, progress: Progress, samples: Sequence[Sample]) -> bool:
    """Say whether the present reference is plainly wrong for an atom in any of these samples."""
    sound = _forces(engine, progress, progress.samples[-_MOST_SAMPLES:])
    limit = _ASTRAY * np.median([_on_the_worst_atom(dropped) for dropped, _ in sound])
    return any(_on_the_worst_atom(miss) > limit for _, miss in _forces(engine, progress, samples))


def is_new_ground(engine: Engine, progress: Progress, samples: Sequence[Sample]) -> bool:
    """Say whether the present reference does much worse in any of these samples than in those of its fit."""
    sound = _forces(engine, progress, progress.samples[-_MOST_SAMPLES:])
    limit = _NEW_GROUND * np.median([_on_the_worst_atom(miss) for _, miss in sound])
    return any(_on_the_worst_atom(miss) > limit for _, miss in _forces(engine, progress, samples))


def samples_before(engine: Engine, progress: Progress, blown_up: Stretch) -> tuple[Sample, ...]:
    """Return samples from just before a contracted run blew up: the start of that stretch, and its last sound steps."""
    start = blown_up.state.systems[0]
    widest = _WIDEST_SPREAD * max(_spread(sample.beads) for sample in progress.samples)
    steps = [(beads, cell) for beads, cell in blown_up.before_failure if _spread(beads) < widest]
    return _evaluated(engine, [(start.beads, start.cell), *steps[-2:]])


def _spread(beads: np.ndarray) -> float:
    return float(np.linalg.norm(beads - beads.mean(axis=0), axis=2).max())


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


def with_baseline(engine: Engine, fitted: Fitted, samples: Sequence[Sample]) -> Fitted:
    """Note in a reference how it fares on samples of a contracted run that it was not fitted on, for the audit."""
    reference, frames = fitted.reference, _frames(engine, samples, fitted.contraction.nbeads)
    potential, kinds = potential_of(engine, reference), reference.form.kinds_of(labels_of(engine))
    kt = Constants.kb * reference.temperature
    kinetic = np.mean([kinetic_energies(frame.spread, kinds, frame.whole.forces, kt) for frame in frames], axis=0)
    misses = [missed(potential, frame) for frame in frames]
    shares = np.array([gaps_of(frame.spread, kinds, miss) for frame, miss in zip(frames, misses, strict=True)])
    shares /= scales_of(kinetic)
    if not any(frame.whole.virial.any() for frame in frames):  # a force code need not give a stress
        shares[:, PRESSURE : SHEAR.stop] = 0.0
    residuals = np.sqrt(np.mean([force_sizes(kinds, miss.forces) ** 2 for miss in misses], axis=0))
    scatter = shares.std(axis=0, ddof=1)
    baseline = Baseline(len(frames), kinetic / np.bincount(kinds), shares.mean(axis=0), scatter, residuals)
    return fitted._replace(reference=reference._replace(baseline=baseline))
