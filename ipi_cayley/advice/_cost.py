"""Count the force calls of an input. One call is one evaluation of one costly force on one bead, in one orientation.

A bias, a cheap force such as a restraint, and our fitted reference are not counted.
"""

from __future__ import annotations

import math
from collections.abc import Collection, Sequence
from dataclasses import replace
from itertools import combinations
from typing import NamedTuple

from .._units import FEMTOSECOND
from ..inputs._counts import scaled_strides
from ..inputs._edits import Edits
from ..inputs._settings import Force, Outputs, Settings
from ..inputs._trotter import is_suzuki_chin
from ..watch._audit import steps_between_audits
from ..watch._printed import FOURTH_ORDER, MORE_EVALUATIONS, ONCE_FOR_EACH_ATOM, Printed, audit_interval

# An output keeps the gain of a contraction if it adds at most this share to the calls of the steps.
_HARMLESS_SHARE = 0.2


class OutputCost(NamedTuple):
    """What one quantity would cost if nothing else were printed."""

    printed: Printed
    calls_per_ps: float
    harmless_stride: int  # the shortest stride at which it would keep the gain


def _beads_of(force: Force, settings: Settings, edits: Edits) -> int:
    if edits.contraction and force.is_costly:
        return edits.contraction.nbeads
    if not edits.nbeads:
        return force.nbeads
    return edits.nbeads if force.nbeads == settings.nbeads else min(force.nbeads, edits.nbeads)


def calls_per_step(settings: Settings, edits: Edits) -> int:
    """Return the force calls of one time step of a system, once these edits are made, without outputs and audits."""
    nmts, total = edits.nmts or settings.nmts, 0.0
    for force in settings.costly_forces:
        if force.levels:
            evaluations = force.orientations * (1 + force.fourth_order_share if is_suzuki_chin(settings) else 1)
            total += evaluations * _beads_of(force, settings, edits) * math.prod(nmts[: max(force.levels) + 1])
    return round(total)


def edited(settings: Settings, edits: Edits) -> Settings:
    """Return the settings that these edits will give, as far as the force calls depend on them."""
    ratio, outputs = edits.step_ratio(settings), settings.outputs
    exact = outputs.frame_strides if edits.keeps_frames else ()
    strides = scaled_strides([stream.stride for stream in outputs.streams], ratio, exact)
    streams = (
        each._replace(printed=tuple(own._replace(stride=strides[each.stride]) for own in each.printed))
        for each in outputs.streams
    )
    forces = [force._replace(nbeads=_beads_of(force, settings, edits)) for force in settings.forces]
    if edits.contraction:
        forces.append(Force("", edits.nbeads or settings.nbeads, (), 1.0, 1.0, edits.contraction.file))
    return replace(
        settings,
        nbeads=edits.nbeads or settings.nbeads,
        dt=edits.step_fs * FEMTOSECOND if edits.step_fs else settings.dt,
        nmts=edits.nmts or settings.nmts,
        forces=tuple(forces),
        outputs=Outputs(tuple(streams)),
    )


def _share_of_steps(strides: Collection[int]) -> float:
    """Return the share of all steps that are a multiple of any of these strides."""
    own = [stride for stride in set(strides) if not any(stride % other == 0 for other in set(strides) - {stride})]
    groups = (group for count in range(1, len(own) + 1) for group in combinations(own, count))
    return sum(-((-1) ** len(group)) / math.lcm(*group) for group in groups)


def displaced_rings(settings: Settings, printed: Printed) -> int:
    """Return on how many displaced ring polymers a quantity evaluates the forces, each time that it is printed."""
    if printed.name not in ONCE_FOR_EACH_ATOM:
        return MORE_EVALUATIONS.get(printed.name, 0)
    labels, picked = settings.labels or [], printed.arguments.get("atom", "")
    return 1 if printed.number("atom") >= 0 else labels.count(picked) if picked else len(labels)


def _calls_beside_the_steps(settings: Settings, printed: Sequence[Printed], has_audits: bool) -> float:
    """Return the force calls of these outputs and of the audits, as a mean for one step."""
    own = [force for force in settings.forces if not force.is_reference]
    costly = [index for index, force in enumerate(own) if force.is_costly and force.levels]
    printed = [each for each in printed if each.stride > 0]
    if any(force.is_cheap and force.nbeads < settings.nbeads for force in own):
        printed = [each._replace(single_bead=-1) for each in printed]
    rings = sum(displaced_rings(settings, each) / each.stride for each in printed)
    if not is_suzuki_chin(settings):
        rings += _share_of_steps([each.stride for each in printed if each.name in FOURTH_ORDER])
    if not settings.has_reference:
        return rings * sum(own[index].nbeads * own[index].orientations for index in costly)
    strides = [{each.stride for each in printed if each.reads_all_beads(i, len(costly) == 1)} for i in costly]
    if has_audits and costly:
        wanted = steps_between_audits(settings.nbeads, min(own[index].nbeads for index in costly))
        strides = [each | {audit_interval(wanted, set.intersection(*strides))} for each in strides]
    beads = {each.single_bead for each in printed} - {-1}
    single = sum(_share_of_steps([each.stride for each in printed if each.single_bead == bead]) for bead in beads)
    structures = [settings.nbeads * (rings + _share_of_steps(each)) + single for each in strides]
    return sum(own[index].orientations * count for index, count in zip(costly, structures, strict=True))


def calls_per_ps(settings: Settings) -> float:
    """Return the force calls in one ps of a run, with those of its outputs and its audits."""
    if not settings.mode:
        return 0.0
    beside = _calls_beside_the_steps(settings, settings.outputs.printed, has_audits=True)
    return 1000 * (calls_per_step(settings, Edits()) + beside) / settings.step_fs


def output_costs(settings: Settings) -> list[OutputCost]:
    """Return the quantities that take force calls of their own, the costliest first."""
    found = []
    for printed in settings.outputs.printed:
        if calls := _calls_beside_the_steps(settings, [printed], has_audits=False):
            stride = math.ceil(calls * printed.stride / (_HARMLESS_SHARE * calls_per_step(settings, Edits())) - 1e-9)
            found.append(OutputCost(printed, 1000 * calls / settings.step_fs, stride))
    return sorted(found, key=lambda cost: -cost.calls_per_ps)
