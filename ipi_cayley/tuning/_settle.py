"""Bring the systems from whatever start they have to a thermal state, in as few force calls as possible.

A start is often a lattice with collapsed ring polymers, or a strained structure, and tells little about the run. The
settling begins at the user's own step under a firm thermostat, and lengthens the step as the forces and the heat allow.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._errors import CayleyError
from .._units import FEMTOSECOND
from ..checking._recommend import choose_nmts
from ..inputs._edits import Edits
from ._candidate import firm_edits, scaled_step
from ._engine import SEGMENT_STEPS, Engine, Segment
from ._heat import weigh_heat
from ._probe import CellProbe, probe_cell
from ._state import State

# The step aims to turn the vibration that the forces show by this angle, in radians. For water that is 1.1 fs.
_TURN = 0.55
# With a multiple time step, the outer step may turn it by at most this many times that.
_OUTER_TURNS = 1.5
# From one segment to the next the step grows at most by the first factor, and in all at most by the second.
_GROWTH, _MOST_GROWTH = 2.0, 256.0
# A change of the step or of the barostat costs a force call on all beads, so smaller changes than this are not made.
_LEAST_CHANGE = 1.2
# After a blow-up, and after too much heat, the step stays below these shares of what it was.
_AFTER_BLOW_UP, _AFTER_HEAT = 0.5, 0.8
# The settling gives up after so many blow-ups.
_MOST_BLOW_UPS = 5
# The settled state need not be exact, so it may take this many times the heat that a trial allows.
_HEAT_OVER_TRIAL = 3.0
# The time constant of the thermostats, in steps.
_FRICTION_STEPS = 10
# While a cell is far from its size it may still stiffen. So it turns by less in a step than `CELL_TURN` allows later.
_UNSETTLED_CELL_TURN = 0.3
# It may change its edges by this share in one step.
_STRAIN_PER_STEP = 0.004
# Drifts and heat are judged over windows of this many segments. The cell is probed once in each.
_WINDOW = 4
# The systems are settled if, from one window to the next, the potential energy moves by less than this share of the
# kinetic energy, beyond its own noise, and the volume by less than this share.
_STEADY_ENERGY, _STEADY_VOLUME = 0.03, 0.02
# That is asked only after so many windows at the full step.
_FEWEST_WINDOWS = 4


class Settled(NamedTuple):
    state: State
    base: Sequence[Edits]  # what every run from here has: the beads, their springs, and whether they are sampled
    frequencies: np.ndarray  # for each system, a lower estimate of its fastest vibration, in atomic units
    step_fs: float  # of the first system, at the end
    is_steady: bool  # whether the drifts had died down


def settle(
    engine: Engine, state: State, base: Sequence[Edits], most_steps: int, step_fs: float = 0.0, until: float = math.inf
) -> Settled:
    """Run until the potential energy and the volume are steady, for at most `most_steps` steps.

    `base` are edits that all runs keep, and `step_fs` is the step to begin with, if not the input's own. It also ends
    once the pilot has spent `until` force calls.
    """
    own_fs = engine.settings[0].dt / FEMTOSECOND
    step_fs = step_fs or own_fs
    ceiling_fs = _MOST_GROWTH * own_fs
    blow_ups = 0
    start = state
    done = list[Segment]()
    at_full_step = 0
    since_change = 0
    edits = list[Edits]()
    physical = [replace(each, masses={}) for each in base]
    for count in range(max(most_steps // SEGMENT_STEPS, 1)):
        if count % _WINDOW == 0:
            cells = _probe_cells(engine, state)
        if _differs(wanted := _firm_run(engine, physical, step_fs, cells), edits):
            edits = wanted
            since_change = 0
        step_fs = edits[0].step_fs or step_fs
        segment = engine.advance(edits, state)
        if segment.failure:
            blow_ups += 1
            if blow_ups == _MOST_BLOW_UPS:
                break
            done = done[:-1]  # its atoms may be hot already
            state = done[-1].state if done else start
            step_fs = ceiling_fs = _AFTER_BLOW_UP * step_fs
            continue
        state = segment.state
        since_change = since_change + 1
        done = [*done[-2 * _WINDOW :], segment]
        # The first segments release the strain of the start, with a heat that says nothing of the step.
        if since_change >= _WINDOW and len(done) >= 2 * _WINDOW:
            heat = weigh_heat(engine, state, [each.readings for each in done[-_WINDOW:]])
            if heat.is_over(_HEAT_OVER_TRIAL, errors=2):
                ceiling_fs = _AFTER_HEAT * step_fs
        target_fs = min(_step_for(engine, _frequencies(done[-2:])), ceiling_fs)
        if target_fs < _LEAST_CHANGE * step_fs:
            at_full_step += 1
        step_fs = min(target_fs, _GROWTH * step_fs)
        if (at_full_step >= _FEWEST_WINDOWS * _WINDOW and _is_steady(done)) or engine.journal.spent >= until:
            break
    if not done or blow_ups == _MOST_BLOW_UPS:
        raise CayleyError(
            f"even at {step_fs:.2g} fs {segment.failure}. Check the structure, its units (i-PI reads bohr unless "
            "told), its cell, and the force code."
        )
    return Settled(state, base, _frequencies(done[-_WINDOW:]), step_fs, _is_steady(done))


def _frequencies(segments: list[Segment]) -> np.ndarray:
    return np.mean([segment.of_systems("frequency") for segment in segments], axis=0)


def _step_for(engine: Engine, frequencies: np.ndarray) -> float:
    """Return the longest step of the first system, in fs, at which no system's vibration turns by too much."""
    longest = math.inf
    for settings, frequency in zip(engine.settings, frequencies, strict=True):
        turn = _TURN * (_OUTER_TURNS if math.prod(choose_nmts(settings)) > 1 else 1)
        if frequency > 0:
            longest = min(longest, turn / frequency / FEMTOSECOND * engine.settings[0].dt / settings.dt)
    return longest


def _probe_cells(engine: Engine, state: State) -> list[CellProbe]:
    """Probe the cell of each system that has a barostat."""
    return [probe_cell(engine, state, index) for index, each in enumerate(engine.settings) if each.barostat]


def _firm_run(engine: Engine, base: Sequence[Edits], step_fs: float, probes: Sequence[CellProbe]) -> list[Edits]:
    """Return `base` as a run with firm thermostats, whose barostat is as quick as is safe."""
    tau_in_steps = max(
        (
            max(c.stiffness / _UNSETTLED_CELL_TURN, math.sqrt(c.imbalance * _FRICTION_STEPS / _STRAIN_PER_STEP))
            for c in probes
        ),
        default=0.0,
    )
    found = []
    for settings, edits in zip(engine.settings, base, strict=True):
        own_fs = scaled_step(settings, engine.settings[0], float(f"{step_fs:.3g}"))
        edits = firm_edits(settings, edits, own_fs, _FRICTION_STEPS * own_fs)
        if settings.barostat and settings.barostat.has_inertia:
            tau_fs = float(f"{tau_in_steps * own_fs:.3g}")
            edits = replace(edits, barostat_tau_fs=tau_fs, cell_friction_fs=_FRICTION_STEPS * own_fs)
        elif settings.barostat:
            edits = replace(edits, barostat_tau_fs=settings.barostat.tau * max(own_fs / settings.dt, 1 / FEMTOSECOND))
        found.append(edits)
    return found


def _differs(wanted: list[Edits], present: list[Edits]) -> bool:
    if not present:
        return True
    pairs = [(wanted[0].step_fs, present[0].step_fs)]
    pairs += [(new.barostat_tau_fs, old.barostat_tau_fs) for new, old in zip(wanted, present, strict=True)]
    return any(max(new / old, old / new) >= _LEAST_CHANGE for new, old in pairs if new and old)


def _is_steady(done: list[Segment]) -> bool:
    if len(done) < 2 * _WINDOW:
        return False
    recent = done[-2 * _WINDOW :]
    potentials = np.array([segment.of_systems("potential") for segment in recent])
    volumes = np.log([[abs(np.linalg.det(each.cell)) for each in segment.state.systems] for segment in recent])
    kinetic = np.mean([segment.of_systems("kinetic") for segment in recent], axis=0)

    def is_flat(series: np.ndarray, allowed: np.ndarray | float) -> bool:
        drift = series[_WINDOW:].mean(axis=0) - series[:_WINDOW].mean(axis=0)
        noise = np.diff(series, axis=0).std(axis=0)
        return bool((np.abs(drift) <= allowed + noise).all())

    return is_flat(potentials, _STEADY_ENERGY * kinetic) and is_flat(volumes, _STEADY_VOLUME)
