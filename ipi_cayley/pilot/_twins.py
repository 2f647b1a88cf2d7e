"""Run twins: the contracted input and the one with all beads, from one state and on the same random numbers.

Under a firm thermostat twins stay close, so the thermal noise cancels in their difference. That difference starts at
the gap of one frame, and settles on the true error of the contraction within some tens of steps.

There is one unbroken run with all beads, since that is the costly one. Contracted twins branch off it at intervals, so
that none drifts far, and they overlap so that every step with all beads is compared once.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from ipi.utils.depend import dstrip

from ..inputs._edits import Contraction, Edits, with_contractions
from ..step._parts import barostat_components, dynamics_of
from ..theory._splitting import PAIRED_STEPS
from ._differences import CellResponse, Comparison, Subject, compare, worst_of
from ._engine import SEGMENT_STEPS, Engine, Segment
from ._estimators import FRAMES_OF_A_PAIR, estimator_series, judged_estimators
from ._groups import groups_of, labels_of
from ._readings import Readings
from ._state import State

# A pair of twins runs the first number of steps while its difference settles, and is compared on the second.
SETTLING_STEPS, COMPARED_STEPS = 20, 50
PAIR_STEPS = SETTLING_STEPS + COMPARED_STEPS
# A verdict needs at least this many pairs.
FEWEST_PAIRS = 2


class AllBeads(NamedTuple):
    """The twin with all beads."""

    edits: list[Edits]
    start: State
    segments: tuple[Segment, ...] = ()
    responses: tuple[CellResponse, ...] = ()  # of each system; empty without a barostat

    @property
    def end(self) -> State:
        return self.segments[-1].state if self.segments else self.start

    @property
    def pairs(self) -> int:
        """How many pairs of twins it serves."""
        return max((SEGMENT_STEPS * len(self.segments) - SETTLING_STEPS) // COMPARED_STEPS, 0)

    def contracted(self, contractions: Sequence[Contraction], has_outer_step: bool = False) -> list[Edits]:
        """Return the edits of a contracted twin. With an outer step, its inner steps are the steps of this run."""
        edits = with_contractions(self.edits, contractions)
        if has_outer_step:
            return [replace(each, nmts=PAIRED_STEPS, step_fs=2 * (each.step_fs or 0)) for each in edits]
        return edits


class Twins(NamedTuple):
    """The contracted twins of a run with all beads."""

    runs: list[list[Segment]]  # if the last segment of the last one has failed, no more were run
    comparison: Comparison | None  # None if one has failed

    @property
    def failure(self) -> str:
        return self.runs[-1][-1].failure


def steps_for(pairs: int) -> int:
    """Return how many steps with all beads serve so many pairs."""
    return SETTLING_STEPS + pairs * COMPARED_STEPS


def lengthen(engine: Engine, run: AllBeads, pairs: int) -> tuple[AllBeads, str]:
    """Go on with all beads until they serve so many pairs. If they blow up, return the run as it was, and a clause."""
    more = engine.run(run.edits, run.end, steps_for(pairs) - SEGMENT_STEPS * len(run.segments))
    if more and more[-1].failure:
        return run, more[-1].failure
    return run._replace(segments=(*run.segments, *more)), ""


def run_twins(
    engine: Engine,
    run: AllBeads,
    contractions: Sequence[Contraction],
    tolerance: float,
    slow_density: float,
    to_the_end: bool,
    has_outer_step: bool = False,
) -> Twins:
    """Run the contracted twins, and compare them. Unless `to_the_end`, stop as soon as they can no longer pass.

    `slow_density` is how far a liquid's density may drift after the twins, in percent. It is part of their verdict.
    """
    states, edits = [run.start, *(each.state for each in run.segments)], run.contracted(contractions, has_outer_step)
    runs, pairs, comparison = [], [], None
    stride = 2 if has_outer_step else 1
    for pair in range(run.pairs):
        first = pair * COMPARED_STEPS // SEGMENT_STEPS
        runs.append(engine.run(edits, states[first], PAIR_STEPS // stride))
        if runs[-1][-1].failure:
            return Twins(runs, None)
        exact = run.segments[first : first + PAIR_STEPS // SEGMENT_STEPS]
        frames = [_estimators(engine, edits, runs[-1], stride), _estimators(engine, run.edits, exact, 1)]
        pairs.append(_Pair(runs[-1], exact, stride, list(zip(*frames, strict=True))))
        comparison = worst_of([_compare(engine, run, pairs, index, tolerance) for index in range(len(edits))])
        comparison = comparison._replace(slow_density=slow_density)
        has_failed = comparison.may_drift or (comparison.fails() and comparison.odd_pair is None)
        if has_failed and not to_the_end:
            break
    return Twins(runs, comparison)


class _Pair(NamedTuple):
    contracted: Sequence[Segment]
    exact: Sequence[Segment]
    stride: int  # the steps with all beads in one contracted step
    frames: list[tuple[Any, ...]]  # in each, what `_estimators` gives for the contracted twin and for the other

    def readings(self, index: int) -> tuple[Readings, Readings]:
        """Return what one system has shown in both twins, on the steps that are compared."""
        # An outer step is read at its end, and that reading counts for both of its inner steps.
        steps = np.arange(SETTLING_STEPS, PAIR_STEPS) // self.stride
        return joined(self.contracted, index, steps), joined(self.exact, index, self.stride * (steps + 1) - 1)


def _estimators(engine: Engine, edits: list[Edits], segments: Sequence[Segment], stride: int) -> list[Any]:
    """Return, for a few of a twin's compared steps, the numbers of each system's further estimators."""
    entries = [[each.entry for each in judged_estimators(settings)] for settings in engine.settings]
    if not any(entries):
        return []
    apart = COMPARED_STEPS // FRAMES_OF_A_PAIR
    steps = range(SETTLING_STEPS + apart, PAIR_STEPS + 1, apart)
    return [engine.printed(edits, segments[step // (stride * SEGMENT_STEPS) - 1].state, entries) for step in steps]


def _compare(engine: Engine, run: AllBeads, pairs: Sequence[_Pair], index: int, tolerance: float) -> Comparison:
    readings = [pair.readings(index) for pair in pairs]
    frames = [(own[index], exact[index]) for pair in pairs for own, exact in pair.frames]
    kinetic = float(np.mean([exact.kinetic.sum(axis=1) for _, exact in readings]))
    estimators = estimator_series(judged_estimators(engine.settings[index]), frames, kinetic)
    return compare(subject_of(engine, run, index), readings, tolerance, estimators)


def joined(segments: Sequence[Segment], index: int, steps: np.ndarray | slice = np.s_[:]) -> Readings:
    parts = zip(*(segment.readings[index] for segment in segments), strict=True)
    return Readings(*(np.concatenate(part)[steps] for part in parts))


def subject_of(engine: Engine, run: AllBeads, index: int) -> Subject:
    """Describe a system for a comparison."""
    system, settings = engine.systems[index], engine.settings[index]
    labels, has_stress = tuple(labels_of(engine, index)), bool(run.segments[0].rings[index].virial.any())
    atoms = tuple(atom for atom in settings.outputs.atoms if atom < len(labels))
    subject = Subject(labels, groups_of(engine, index), atoms, has_stress)
    if not settings.barostat:
        return subject
    pressure = np.trace(dstrip(system.ensemble.stressext)) / 3 if settings.mode == "nst" else system.ensemble.pext
    is_flexible = has_flexible_cell(engine, index)
    return subject._replace(pressure=float(pressure), is_flexible=is_flexible, response=run.responses[index])


def has_flexible_cell(engine: Engine, index: int) -> bool:
    """Say whether a system has a barostat that also changes the shape of its cell."""
    dynamics = dynamics_of(engine.systems[index].motion)[0]
    return bool(engine.settings[index].barostat) and barostat_components(dynamics) > 1
