"""Make edits in the text of an input."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

from .._errors import CayleyError
from .._names import MASSES_TAG
from .._units import FEMTOSECOND
from ..plugin._masses_tag import write_masses
from ._contraction import add_contraction, follow_batches
from ._counts import scale_counts, scale_ramps
from ._document import Document, child, inside_motions, remove, system_tags
from ._edits import Edits, Plan, write_time
from ._settings import InputFile

# The label through which each instance of a template gets its own starting file. i-PI replaces it last.
_START_LABEL = "%start%"


def write_edited(source: InputFile, target: Path, plan: Plan) -> list[str]:
    """Save the input as `target` with the edits made, and return one line for each change."""
    document = Document(source)
    document.require_suitable_name(target)
    return edit(document, plan) + document.save(target)


def edit(document: Document, plan: Plan) -> list[str]:
    """Make the edits, adapt whatever counts time steps or beads, and return one line for each change."""
    root = document.root
    changes = [line for settings, edits in plan if edits for line in edits.describe(settings.tag)]
    changes += _edit_systems(root, plan)
    changes += _follow_steps(root, plan)
    changes += _follow_beads(root, plan)
    return list(dict.fromkeys(changes))


def _ratio(old_dt: float, edits: Edits) -> float:
    return old_dt / FEMTOSECOND / edits.step_fs if edits.step_fs else 1.0


def _edit_systems(root: Any, plan: Plan) -> Iterator[str]:
    done: dict[int, Edits] = {}  # by the identity of the tag, which the instances of a template share
    for (tag, template, instance), (settings, wanted) in zip(list(system_tags(root)), plan, strict=True):
        edits = wanted or Edits()
        if template is not None and tag is not None and edits.start:
            _extend_list(instance, edits.start)
            if id(tag) not in done:
                _extend_list(child(template, "labels"), _START_LABEL)
            edits = replace(edits, start=_START_LABEL)
        if done.get(id(tag)) == edits:
            continue
        if id(tag) in done or (tag is None and edits != Edits()):
            raise CayleyError("--write cannot give the systems of this template their edits. Make them by hand.")
        done[id(tag)] = edits
        if edits == Edits():
            continue
        for dynamics in inside_motions(tag, "dynamics", "driven_dynamics"):
            _edit_dynamics(dynamics, edits)
        _edit_normal_modes(tag, edits)
        _edit_start(tag, edits, settings.nbeads)
        if edits.contraction:
            add_contraction(root, tag, settings, edits.contraction, has_outer_step=len(edits.nmts or ()) == 2)
        if edits.step_fs:
            yield from scale_ramps(tag, _ratio(settings.dt, edits))


def _follow_steps(root: Any, plan: Plan) -> Iterator[str]:
    edited = [(settings, edits) for settings, edits in plan if edits]
    if edited and edited[0][1].step_fs:
        settings, edits = edited[0]
        exact = settings.outputs.frame_strides if edits.keeps_frames else ()
        yield from scale_counts(root, settings.dt / FEMTOSECOND, _ratio(settings.dt, edits), exact)
    if len({f"{_ratio(settings.dt, edits):.3g}" for settings, edits in edited}) > 1:
        yield "the systems' steps change by different factors: the counts of steps keep the times of the first"


def _follow_beads(root: Any, plan: Plan) -> Iterator[str]:
    for settings, edits in plan:
        if edits and (served := edits.contraction.nbeads if edits.contraction else edits.nbeads):
            yield from follow_batches(root, settings, settings.nbeads, served)


def _extend_list(tag: Any, item: str) -> None:
    tag.text = f"{tag.text.removesuffix(']').rstrip()}, {item}]"
    tag.set("shape", None)


def _set_time(parent: Any, name: str, femtoseconds: float) -> None:
    tag = child(parent, name)
    tag.text = write_time(femtoseconds)
    tag.set("units", "femtosecond")


def _set_array(parent: Any, name: str, text: str) -> Any:
    tag = child(parent, name)
    tag.text = text
    tag.set("mode", None)
    tag.set("shape", None)
    return tag


def _replace_thermostat(parent: Any, mode: str) -> Any:
    thermostat = child(parent, "thermostat")
    thermostat.set("mode", mode)
    remove(thermostat, "thermostat", "A", "C", "s", "flip")
    return thermostat


def _edit_dynamics(dynamics: Any, edits: Edits) -> None:
    if edits.mode:
        dynamics.set("mode", edits.mode)
    if edits.splitting:
        dynamics.set("splitting", edits.splitting)
    if edits.step_fs:
        _set_time(dynamics, "timestep", edits.step_fs)
    if edits.nmts:
        _set_array(dynamics, "nmts", str(list(edits.nmts)))
    if edits.thermostat:
        _replace_thermostat(dynamics, edits.thermostat)
    for thermostat in dynamics.children("thermostat"):
        if edits.tau_fs:
            _set_time(thermostat, "tau", edits.tau_fs)
        for member in thermostat, *thermostat.children("thermostat"):
            if edits.pile_lambda and (member.get("mode") or "").startswith("pile"):
                child(member, "pile_lambda").text = f"{edits.pile_lambda:g}"
            if edits.nbeads:
                remove(member, "s")  # a GLE's stored momenta belong to the old beads
    for barostat in dynamics.children("barostat"):
        if edits.barostat_tau_fs:
            _set_time(barostat, "tau", edits.barostat_tau_fs)
        if edits.cell_friction_fs:
            _set_time(_replace_thermostat(barostat, "langevin"), "tau", edits.cell_friction_fs)
        if edits.barostat_tau_fs or edits.start:
            remove(barostat, "p")  # the cell's stored momentum belongs to the old mass and the old state


def _edit_normal_modes(system: Any, edits: Edits) -> None:
    for modes in system.children("normal_modes"):
        if edits.dropped_propagator:
            modes.set("propagator", None)
        if edits.drops_frequencies:
            remove(modes, "frequencies")
        if edits.masses == {}:
            remove(modes, MASSES_TAG)
    if edits.masses:
        child(child(system, "normal_modes"), MASSES_TAG).text = write_masses(edits.masses)
    if edits.eco:
        springs = _set_array(child(system, "normal_modes"), "frequencies", f"[{edits.eco:g}]")
        springs.set("style", "eco")
        springs.set("units", "inversecm")


def _edit_start(system: Any, edits: Edits, old_beads: int) -> None:
    if edits.start:
        remove(system, "beads", "cell")
        initialize = child(system, "initialize")
        initialize.set("nbeads", str(edits.nbeads or old_beads))
        file = child(initialize, "file")
        file.text = edits.start
        file.set("mode", "chk")
        for attribute in "units", "cell_units", "bead":
            file.set(attribute, None)
        remove(initialize, "positions", "velocities", "momenta", "masses", "labels", "cell", "gle")
        for surplus in reversed(initialize.children("file")[1:]):
            initialize.remove(surplus)
    if edits.nbeads:
        groups = [*system.children("forces"), *(b for e in system.children("ensemble") for b in e.children("bias"))]
        for force in (force for group in groups for force in group.children("force")):
            if int(force.get("nbeads") or 0) >= max(old_beads, 2):  # it names all beads, and so is not contracted
                force.set("nbeads", str(edits.nbeads))
