"""Measure how a cell under a barostat responds to a pressure, since twins are too short to see all of that."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from .._units import GIGAPASCAL
from ..inputs._edits import Contraction
from ._differences import CellResponse
from ._engine import Engine, Segment
from ._twins import PAIR_STEPS, SETTLING_STEPS, AllBeads, has_flexible_cell, joined

# The cell's response is probed with a pressure which, times the volume, is this share of the kinetic energy.
_PROBING_PRESSURE = 0.03
# That probe doubles its length, at most this many times, until the response grows by less than this share.
_MOST_DOUBLINGS, _SETTLED_RESPONSE = 2, 0.15
# No probe is taken to respond more than this many times as much as twins see.
_LARGEST_LAG = 10.0
# A cell of fixed shape whose bulk modulus in the probe is below the first number may hold a liquid. That goes on
# yielding as its molecules rearrange, which no probe can follow. Water's compressibility is the second number of times
# what the probe finds, and every such cell is taken to do the same.
_SOFT, _FLOW = 20 * GIGAPASCAL, 4.0


def longest_probe() -> int:
    """Return the most contracted steps that `cell_responses` can take."""
    return 2 * PAIR_STEPS * 2**_MOST_DOUBLINGS


def cell_responses(
    engine: Engine, run: AllBeads, contractions: Sequence[Contraction]
) -> tuple[CellResponse, ...] | Segment:
    """Measure for each system how much of the cell's response to a pressure comes too late for twins.

    Two contracted runs, which are cheap, show that: they are twins but for a small extra pressure, and last until
    their volumes no longer move apart. If one blows up before anything is measured, the segment that failed is
    returned, since without a response an error in the density cannot be judged.
    """
    if not any(settings.barostat for settings in engine.settings):
        return ()
    plain, last = run.contracted(contractions), run.segments[-1]
    extras = _PROBING_PRESSURE * last.kinetic / np.linalg.det([each.cell for each in last.state.systems])
    pressed = [replace(each, extra_pressure=float(f"{extra:.3g}")) for each, extra in zip(plain, extras, strict=True)]
    responses: list[CellResponse] = []
    for steps in (PAIR_STEPS * 2**doublings for doublings in range(_MOST_DOUBLINGS + 1)):
        one = engine.run(plain, run.end, steps)
        if one[-1].failure:
            return tuple(responses) or one[-1]
        other = engine.run(pressed, run.end, steps)
        if other[-1].failure:
            return tuple(responses) or other[-1]
        responses = []
        for index, extra in enumerate(extras):
            shrinkage = np.log(np.linalg.det(joined(one, index).cells) / np.linalg.det(joined(other, index).cells))
            responses.append(_response(shrinkage, extra, has_flexible_cell(engine, index)))
        if all(each.relative_error < _SETTLED_RESPONSE for each in responses):
            break
    return tuple(responses)


def _response(shrinkage: np.ndarray, pressure: float, is_flexible: bool) -> CellResponse:
    """Read the share by which a pressure has shrunk the volume at each step. Its last growth is taken as its error."""
    steps, seen = len(shrinkage), shrinkage[SETTLING_STEPS:PAIR_STEPS].mean()
    if seen < 1e-9:  # the volume is fixed
        return CellResponse()
    earlier, later = shrinkage[3 * steps // 10 : 6 * steps // 10].mean(), shrinkage[6 * steps // 10 :].mean()
    lag = float(np.clip(later / seen, 1.0, _LARGEST_LAG))
    may_flow = bool(not is_flexible and pressure / (lag * seen) < _SOFT)
    if may_flow:
        lag *= _FLOW
    return CellResponse(lag, float(abs(later - earlier) / max(later, seen)), float(lag * seen / pressure), may_flow)
