"""The contractions that a pilot may try, and the order in which it tries them: the cheapest first."""

from __future__ import annotations

import time
from collections.abc import Sequence

import numpy as np

from ..advice._contractible import FEWEST_FOR_PAIRS, contracted_counts
from ..reference._frame import contract
from ..reference._potential import Potential
from ._engine import SEGMENT_STEPS, Segment
from ._fitting import form_for, may_have_triplets
from ._gains import LEAST_GAIN, likely_gain
from ._groups import labels_of
from ._journal import Record, digest
from ._progress import Bench, Progress, Rung
from ._samples import of_systems

# A reference is timed this many times, and the shortest counts.
_TIMINGS = 4


def seconds_of_a_step(segments: Sequence[Segment]) -> float:
    """Return the time on the clock for one step. The median leaves out the start of a run, and a busy moment."""
    return float(np.median([segment.seconds for segment in segments])) / SEGMENT_STEPS


def rungs_by_calls(bench: Bench, progress: Progress) -> list[Rung]:
    """Return the rungs with the fewest force calls first. Pairs alone never need fewer beads than triplets."""
    counts = [
        each for each in contracted_counts(progress.state.nbeads) if likely_gain(bench, progress, each) >= LEAST_GAIN
    ]
    if may_have_triplets(bench.engine):
        return [Rung(count, True) for count in counts]
    return [Rung(count, False) for count in counts if count >= FEWEST_FOR_PAIRS]


def rungs_by_time(bench: Bench, progress: Progress, with_all_beads: float) -> list[Rung]:
    """Return the rungs that should be faster than all beads, whose step takes so many seconds. The fastest is first.

    The pilot has timed whole steps with all beads and with its present contraction. The user's forces are taken to cost
    in proportion to their beads between those two, and each form of the reference is timed on its own.
    """
    assert progress.fitted is not None and progress.firm is not None
    nbeads, present = progress.state.nbeads, progress.fitted.rung
    rungs = rungs_by_calls(bench, progress)
    rungs += [Rung(count, False) for count, triplets in rungs if triplets and count >= FEWEST_FOR_PAIRS]
    reference = {each: _seconds_of_a_reference(bench, progress, each) for each in {rung.triplets for rung in rungs}}
    without_reference = seconds_of_a_step(progress.firm.trial.segments) - reference[present.triplets]
    per_bead = max(with_all_beads - without_reference, 0.0) / (nbeads - present.nbeads)

    def seconds(rung: Rung) -> float:
        beads = nbeads / likely_gain(bench, progress, rung.nbeads) - present.nbeads  # with its audits and outputs
        return without_reference + reference[rung.triplets] + beads * per_bead

    return sorted((rung for rung in rungs if LEAST_GAIN * seconds(rung) < with_all_beads), key=seconds)


def _seconds_of_a_reference(bench: Bench, progress: Progress, triplets: bool) -> float:
    """Time a form of the reference in one step, which needs no fit. A pilot that is resumed finds the same time."""
    engine = bench.engine

    def seconds_for(index: int) -> float:
        sample = of_systems(progress.samples, [index])[-1]
        form = form_for(engine, index, [(sample.cell, sample.beads)], progress.periodic[index], triplets)
        potential, times = Potential(form, np.zeros(form.size), form.kinds_of(labels_of(engine, index))), []
        for _ in range(_TIMINGS):
            began = time.perf_counter()
            for beads in sample.beads, contract(sample.beads, FEWEST_FOR_PAIRS):
                potential(sample.cell, beads)
            times.append(time.perf_counter() - began)
        return min(times)

    def work() -> Record:
        return {"seconds": sum(map(seconds_for, range(len(engine.systems))))}

    return float(engine.journal.recall(digest(progress.state.key, "timing", triplets), work)["seconds"])
