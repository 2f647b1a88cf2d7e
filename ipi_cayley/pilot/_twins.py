"""Run twins: the contracted input and the one with all beads, from one state and on the same random numbers.

Under a firm thermostat twins stay close, so the thermal noise cancels in their difference. That difference starts at
the gap of one frame, and settles on the true error of the contraction within some tens of steps.

There is one unbroken run with all beads, since that is the costly one. Contracted twins branch off it at intervals, so
that none drifts far, and they overlap so that every step with all beads is compared once.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from ipi.utils.depend import dstrip

from ..inputs._edits import Contraction, Edits
from ..step._parts import barostat_components, dynamics_of
from ..theory._splitting import PAIRED_STEPS
from ._differences import Comparison, Subject, compare
from ._engine import STRETCH, Engine, Stretch
from ._groups import groups_of, labels_of
from ._readings import Readings
from ._state import State

# A pair of twins runs the first number of steps while its difference settles, and is compared on the second.
SETTLING_STEPS, COMPARED_STEPS = 20, 50
PAIR_STEPS = SETTLING_STEPS + COMPARED_STEPS
# A verdict needs at least this many pairs.
FEWEST_PAIRS = 2
# The cell's response is probed with a pressure which, times the volume, is this share of the kinetic energy.
_PROBING_PRESSURE = 0.03
# That probe doubles its length, at most this many times, until the response grows by less than this share.
_MOST_DOUBLINGS, _SETTLED_RESPONSE = 2, 0.15
# No cell is taken to respond more than this many times as much as twins see.
_LARGEST_LAG = 10.0


class AllBeads(NamedTuple):
    """The twin with all beads."""

    edits: list[Edits]
    start: State
    stretches: tuple[Stretch, ...] = ()
    cell_lag: tuple[float, float] = (1.0, 0.0)  # as in `Subject`

    @property
    def end(self) -> State:
        return self.stretches[-1].state if self.stretches else self.start

    @property
    def pairs(self) -> int:
        """How many pairs of twins it serves."""
        return max((STRETCH * len(self.stretches) - SETTLING_STEPS) // COMPARED_STEPS, 0)

    def contracted(self, contraction: Contraction, has_outer_step: bool = False) -> list[Edits]:
        """Return the edits of a contracted twin. With an outer step, its inner steps are the steps of this run."""
        edits = [replace(each, contraction=contraction) for each in self.edits]
        if has_outer_step:
            return [replace(each, nmts=PAIRED_STEPS, step_fs=2 * (each.step_fs or 0)) for each in edits]
        return edits


class Twins(NamedTuple):
    """The contracted twins of a run with all beads."""

    runs: list[list[Stretch]]  # if the last stretch of the last one has failed, no more were run
    comparison: Comparison | None  # None if one has failed

    @property
    def failure(self) -> str:
        return self.runs[-1][-1].failure


def steps_for(pairs: int) -> int:
    """Return how many steps with all beads serve so many pairs."""
    return SETTLING_STEPS + pairs * COMPARED_STEPS


def lengthen(engine: Engine, run: AllBeads, pairs: int) -> tuple[AllBeads, str]:
    """Go on with all beads until they serve so many pairs. If they blow up, return the run as it was, and a clause."""
    more = engine.run(run.edits, run.end, steps_for(pairs) - STRETCH * len(run.stretches))
    if more and more[-1].failure:
        return run, more[-1].failure
    return run._replace(stretches=(*run.stretches, *more)), ""


def run_twins(
    engine: Engine,
    run: AllBeads,
    contraction: Contraction,
    tolerance: float,
    to_the_end: bool,
    has_outer_step: bool = False,
) -> Twins:
    """Run the contracted twins, and compare them. Unless `to_the_end`, stop as soon as they have clearly failed."""
    states, subject = [run.start, *(stretch.state for stretch in run.stretches)], _subject(engine, run)
    runs, pairs, comparison, stride = [], [], None, 2 if has_outer_step else 1
    # An outer step is read at its end, and that reading counts for both of its inner steps.
    compared = np.arange(SETTLING_STEPS, PAIR_STEPS) // stride
    for pair in range(run.pairs):
        first = pair * COMPARED_STEPS // STRETCH
        runs.append(engine.run(run.contracted(contraction, has_outer_step), states[first], PAIR_STEPS // stride))
        if runs[-1][-1].failure:
            return Twins(runs, None)
        exact = run.stretches[first : first + PAIR_STEPS // STRETCH]
        pairs.append((_joined(runs[-1], compared), _joined(exact, stride * (compared + 1) - 1)))
        comparison = compare(subject, pairs, tolerance)
        if not to_the_end and comparison.fails() and comparison.odd_pair is None:
            break
    return Twins(runs, comparison)


def _joined(stretches: Sequence[Stretch], steps: np.ndarray | slice = np.s_[:]) -> Readings:
    parts = zip(*(stretch.readings[0] for stretch in stretches), strict=True)
    return Readings(*(np.concatenate(part)[steps] for part in parts))


def _subject(engine: Engine, run: AllBeads) -> Subject:
    system, settings = engine.systems[0], engine.settings[0]
    labels = tuple(labels_of(engine))
    atoms = tuple(atom for atom in settings.outputs.atoms if atom < len(labels))
    subject = Subject(labels, groups_of(engine), atoms, has_stress=bool(run.stretches[0].rings[0].virial.any()))
    if not settings.barostat:
        return subject
    pressure = np.trace(dstrip(system.ensemble.stressext)) / 3 if settings.mode == "nst" else system.ensemble.pext
    is_flexible = barostat_components(dynamics_of(system.motion)[0]) > 1
    return subject._replace(pressure=float(pressure), is_flexible=is_flexible, cell_lag=run.cell_lag)


def longest_lag_probe() -> int:
    """Return the most contracted steps that `with_cell_lag` can take."""
    return 2 * PAIR_STEPS * 2**_MOST_DOUBLINGS


def with_cell_lag(engine: Engine, run: AllBeads, contraction: Contraction) -> AllBeads:
    """Measure how much of the cell's response to a pressure comes too late for twins, if there is a barostat.

    A crystal has responded within the first steps, but a liquid goes on flowing. Two contracted runs, which are cheap,
    show that: they are twins but for a small extra pressure, and last until their volumes no longer move apart.
    """
    if not engine.settings[0].barostat:
        return run
    plain, last = run.contracted(contraction), run.stretches[-1]
    extra = _PROBING_PRESSURE * last.kinetic[0] / np.linalg.det(last.state.systems[0].cell)
    pressed = [replace(each, extra_pressure=float(f"{extra:.3g}")) for each in plain]
    lag = (1.0, 1.0)  # if the probe blows up at once, the response is unknown
    for steps in (PAIR_STEPS * 2**doublings for doublings in range(_MOST_DOUBLINGS + 1)):
        one = engine.run(plain, run.end, steps)
        if one[-1].failure:
            break
        other = engine.run(pressed, run.end, steps)
        if other[-1].failure:
            break
        response = np.log(np.linalg.det(_joined(one).cells) / np.linalg.det(_joined(other).cells))
        seen = response[SETTLING_STEPS:PAIR_STEPS].mean()
        if seen < 1e-9:  # the barostat holds the volume fixed
            return run
        earlier, later = response[3 * steps // 10 : 6 * steps // 10].mean(), response[6 * steps // 10 :].mean()
        growth = abs(later - earlier) / max(later, seen)
        lag = float(np.clip(later / seen, 1.0, _LARGEST_LAG)), float(growth)
        if growth < _SETTLED_RESPONSE:
            break
    return run._replace(cell_lag=lag)
