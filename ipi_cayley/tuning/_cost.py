"""Count the force calls of an input. One call is one evaluation of one costly force on one bead, in one orientation.

A bias, a cheap force such as a restraint, and the surrogate are not counted.
"""

from __future__ import annotations

import math
from collections.abc import Collection, Sequence
from itertools import combinations
from typing import NamedTuple

from ..checking._estimator_advice import picked_atoms
from ..host._outputs import FOURTH_ORDER, MORE_EVALUATIONS, ONCE_FOR_EACH_ATOM, Printed
from ..inputs._edits import Edits
from ..inputs._settings import Force, Settings
from ._trotter import is_suzuki_chin

# An output keeps most of the gain if it adds at most this share to the calls of the steps.
_HARMLESS_SHARE = 0.2


class OutputCost(NamedTuple):
    """What one quantity would cost if nothing else were printed."""

    printed: Printed
    calls: float  # as a mean for one step
    harmless_stride: int  # the shortest stride at which it would keep most of the gain


def _beads_of(force: Force, settings: Settings, edits: Edits) -> int:
    if not edits.nbeads:
        return force.nbeads
    return edits.nbeads if force.nbeads == settings.nbeads else min(force.nbeads, edits.nbeads)


def calls_per_step(settings: Settings, edits: Edits) -> int:
    """Return the force calls of one time step with these edits, without outputs, and with the fewest sampled beads."""
    nmts = edits.nmts or settings.nmts
    total = 0.0
    for force in settings.costly_forces:
        if force.levels:
            evaluations = force.orientations * (1 + force.fourth_order_share if is_suzuki_chin(settings) else 1)
            beads = _beads_of(force, settings, edits)
            beads = min(edits.sampled_beads or force.sampled_beads or beads, beads)
            total += evaluations * beads * math.prod(nmts[: max(force.levels) + 1])
    return round(total)


def _share_of_steps(strides: Collection[int]) -> float:
    """Return the share of all steps that are a multiple of any of these strides."""
    own = [stride for stride in set(strides) if not any(stride % other == 0 for other in set(strides) - {stride})]
    groups = (group for count in range(1, len(own) + 1) for group in combinations(own, count))
    return sum(-((-1) ** len(group)) / math.lcm(*group) for group in groups)


def _displaced_rings(settings: Settings, printed: Printed) -> int:
    """Return on how many displaced ring polymers a quantity evaluates the forces, each time that it is printed."""
    if printed.name not in ONCE_FOR_EACH_ATOM:
        return MORE_EVALUATIONS.get(printed.name, 0)
    return 1 if printed.number("atom") >= 0 else len(picked_atoms(printed, settings.labels or []))


def _calls_of_outputs(settings: Settings, printed: Sequence[Printed]) -> float:
    """Return the force calls of these outputs, as a mean for one step."""
    printed = [each for each in printed if each.stride > 0]
    total = 0.0
    rings = sum(_displaced_rings(settings, each) / each.stride for each in printed)
    if not is_suzuki_chin(settings):
        rings += _share_of_steps([each.stride for each in printed if each.name in FOURTH_ORDER])
    for index, force in enumerate(settings.forces):
        if force.is_costly:
            strides = [each.stride for each in printed if each.reads_all_beads(index, bool(force.levels))]
            evaluated = min(force.sampled_beads or force.nbeads, force.nbeads) if force.levels else 0  # by the step
            structures = (force.nbeads - evaluated) * _share_of_steps(strides)
            total += force.orientations * (structures + (force.nbeads * rings if force.levels else 0))
    return total


def _calls_of_exchanges(settings: Settings) -> float:
    """Return the force calls that the exchanges of replicas take beside sampled beads, as a mean for one step."""
    forces = [force for force in settings.costly_forces if force.sampled_beads and force.levels]
    return settings.exchange_chance * sum(f.orientations * max(f.nbeads - f.sampled_beads, 0) for f in forces)


def calls_per_ps(settings: Settings, over_the_fewest: float = 1.0) -> float:
    """Return the force calls in one ps of a run. Its steps sample `over_the_fewest` times the fewest beads."""
    if not settings.mode:
        return 0.0
    beside = _calls_of_outputs(settings, settings.outputs.printed) + _calls_of_exchanges(settings)
    return 1000 * (over_the_fewest * calls_per_step(settings, Edits()) + beside) / settings.step_fs


def output_costs(settings: Settings) -> list[OutputCost]:
    """Return the quantities that take force calls of their own, the costliest first."""
    found = []
    for printed in settings.outputs.printed:
        if calls := _calls_of_outputs(settings, [printed]):
            stride = math.ceil(calls * printed.stride / (_HARMLESS_SHARE * calls_per_step(settings, Edits())) - 1e-9)
            found.append(OutputCost(printed, calls, stride))
    return sorted(found, key=lambda cost: -cost.calls)
