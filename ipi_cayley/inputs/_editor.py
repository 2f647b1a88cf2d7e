"""Make edits in the text of an input."""

from __future__ import annotations

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import groupby
from pathlib import Path
from typing import Any

from .._errors import CayleyError
from .._files import write_new
from .._names import MASSES_TAG
from .._units import FEMTOSECOND
from ..host._masses_tag import write_masses
from ..host._tags import child, inside, inside_motions, remove, system_tags
from ._batches import follow_batches
from ._bead_indices import follow_bead_indices, replace_properties
from ._counts import scale_counts, scale_ramps
from ._document import Document
from ._edits import Edits, Plan, write_time
from ._forces import cheap_forcefields, with_cheap
from ._read import reread
from ._sampling import mark_forces
from ._settings import InputFile, Settings
from ._templates import START_LABEL, set_label
from ._verify import require_as_meant


def write_edited(
    source: InputFile, target: Path, plan: Plan, companions: Mapping[Path, str] | None = None
) -> list[str]:
    """Save the input as `target` with the edits made, and any files that it needs. Return one line for each change."""
    document = Document(source)
    document.require_suitable_name(target)
    changes = edit(document, plan)
    text = str(document)
    require_as_meant(source, text, plan)
    texts = {**(companions or {}), target: text.replace("\n", source.newline)}
    write_new({path: each.encode() for path, each in texts.items()})
    return changes + ["replaced: the characters that were not UTF-8"] * ("\ufffd" in text)


def settings_after(source: InputFile, edits: Sequence[Edits]) -> list[Settings]:
    """Return what each system would run with its edits, as far as its force calls depend on that."""
    document = Document(source)
    before = [system[0] for system in source.systems]
    edit(document, [(settings, replace(own, start="none")) for settings, own in zip(before, edits, strict=True)])
    after = with_cheap(reread(source, str(document)), cheap_forcefields(source)).systems
    return [replace(new[0], labels=old.labels) for old, new in zip(before, after, strict=True)]


def edit(document: Document, plan: Plan) -> list[str]:
    """Make the edits, adapt whatever counts time steps or beads, and return one line for each change."""
    root = document.root
    changes = [line for settings, edits in plan if edits for line in edits.describe(settings.tag)]
    changes += _edit_systems(root, plan)
    changes += _follow_steps(root, plan)
    changes += _follow_beads(root, plan)
    changes += _set_differences(root, plan)
    return list(dict.fromkeys(changes))


def _edit_systems(root: Any, plan: Plan) -> Iterator[str]:
    """Edit each <system> tag once. The instances of a template share one, and differ only through its labels."""
    tags = list(system_tags(root))
    first = 0
    for _, group in groupby(tags, key=lambda each: id(each[0] if each[1] is None else each[1])):
        members = list(group)
        tag, template, _ = members[0]
        own = plan[first : first + len(members)]
        first += len(members)
        wanted = [edits or Edits() for _, edits in own]
        if all(edits == Edits() for edits in wanted):
            continue
        if tag is None or any(_shared_part(edits) != _shared_part(wanted[0]) for edits in wanted):
            raise CayleyError("--write cannot give the systems of this template their edits. Make them by hand.")
        edits = wanted[0]
        if template is not None and edits.start:
            set_label(template, START_LABEL, [each.start or "" for each in wanted])
            edits = replace(edits, start=START_LABEL)
        yield from _edit_system(tag, own[0][0], edits)


def _shared_part(edits: Edits) -> tuple[object, ...]:
    """Return what must agree between the instances of a template."""
    return replace(edits, start=None), edits.start is None


def _edit_system(tag: Any, settings: Settings, edits: Edits) -> Iterator[str]:
    for dynamics in inside_motions(tag, "dynamics", "driven_dynamics"):
        _edit_dynamics(dynamics, edits)
    _edit_normal_modes(tag, edits)
    _edit_start(tag, edits, settings)
    if edits.sampled_beads:
        mark_forces(tag, settings, edits.sampled_beads)
    if edits.step_ratio(settings) != 1:
        yield from scale_ramps(tag, edits.step_ratio(settings))


def _follow_steps(root: Any, plan: Plan) -> Iterator[str]:
    edited = [(settings, edits) for settings, edits in plan if edits]
    if not edited:
        return
    # The systems share their counts of steps, so the one that needs the most sets them.
    settings, edits = max(edited, key=lambda each: each[1].step_ratio(each[0]))
    if (slowdown := settings.slowdown(edits.masses)).factor > 1:
        yield (
            f"the sampling masses slow {slowdown.label} {slowdown.factor:.2g}-fold, so the counts of steps and the "
            "intervals below are for its motion"
        )
    if edits.step_ratio(settings) != 1:
        exact = settings.outputs.frame_strides if edits.keeps_frames else ()
        yield from scale_counts(root, settings.dt / FEMTOSECOND, edits.step_ratio(settings), exact)
    if len({f"{edits.step_ratio(settings):.3g}" for settings, edits in edited}) > 1:
        yield "the systems' steps change by different factors: the counts of steps are such that none runs less"


def _follow_beads(root: Any, plan: Plan) -> Iterator[str]:
    (first, its_edits), done = plan[0], set[str]()  # systems share their outputs and their force fields
    if its_edits and its_edits.nbeads:
        yield from follow_bead_indices(root, first.outputs, first.nbeads, its_edits.nbeads)
    for settings, edits in plan:
        for force in settings.forces:
            sampled_beads = edits.sampled_beads if edits and force.is_costly else None
            if edits and (edits.nbeads or sampled_beads) and force.nbeads == settings.nbeads:
                if force.forcefield not in done:
                    beads = settings.nbeads, edits.nbeads or settings.nbeads, sampled_beads or 0
                    yield from follow_batches(root, force.forcefield, *beads)
                done.add(force.forcefield)


def _set_differences(root: Any, plan: Plan) -> Iterator[str]:
    """Give each `scaledcoords` the largest finite difference that any system needs, since they share their outputs."""
    differences = dict(sorted(pair for _, edits in plan if edits for pair in edits.differences))
    entries = {
        entry: re.sub(r"^\w+\s*(\(.*\))?", f"scaledcoords({step:g})", entry) for entry, step in differences.items()
    }
    yield from replace_properties(root, entries)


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


def _start_from(system: Any, checkpoint: str, settings: Settings) -> None:
    remove(system, "beads", "cell")
    initialize = child(system, "initialize")
    initialize.set("nbeads", str(settings.nbeads))
    remove(initialize, "positions", "velocities", "momenta", "masses", "labels", "cell", "gle")
    for surplus in reversed(initialize.children("file")[1:]):
        initialize.remove(surplus)
    file = child(initialize, "file")
    file.text = checkpoint
    for attribute, value in ("mode", "chk"), ("units", None), ("cell_units", None), ("bead", None):
        file.set(attribute, value)


def _edit_start(system: Any, edits: Edits, settings: Settings) -> None:
    old_beads = settings.nbeads
    if edits.start:
        _start_from(system, edits.start, settings)
    if edits.nbeads:
        child(system, "initialize").set("nbeads", str(edits.nbeads))
        biases = [force for each in system.children("ensemble") for force in inside(each, "bias", "force")]
        for force in inside(system, "forces", "force") + biases:
            if int(force.get("nbeads") or 0) >= max(old_beads, 2):  # it names all beads, and so is not contracted
                force.set("nbeads", str(edits.nbeads))
