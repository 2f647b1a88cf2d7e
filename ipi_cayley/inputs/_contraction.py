"""Add our contraction to the text of an input, or take it out again."""

from __future__ import annotations

from collections.abc import Collection, Iterator, Sequence
from typing import Any

from .._errors import CayleyError
from .._names import REFERENCE_PES
from ._document import Document, child, inside_motions, remove, system_tags
from ._edits import Contraction
from ._forces import cheap_forcefields, with_cheap
from ._read import reread
from ._settings import Force, InputFile, Settings
from ._templates import REFERENCE_LABEL, drop_label

_BATCHED = ("ffdirect", "ffsocket", "ffmpi")  # the force fields that can have a <batch_size>


def reference_name(index: int, systems: int) -> str:
    """Return the name of the force field through which one of so many systems reads its reference."""
    return REFERENCE_PES if systems == 1 else f"{REFERENCE_PES}_{index}"


def add_reference(root: Any, name: str, contraction: Contraction, settings: Settings) -> None:
    """Add the force field of one system's reference. Systems that share a file each keep their own neighbours."""
    forcefield = root.add("ffdirect")
    for attribute, value in ("name", name), ("pbc", "false"), ("threaded", "false"):
        forcefield.set(attribute, value)
    forcefield.add("pes").text = REFERENCE_PES
    parameters = {
        "file": contraction.file,
        "checksum": contraction.checksum,
        "cheap": "; ".join(settings.cheap_forcefields),
    }
    given = ", ".join(f"{key}: {value}" for key, value in parameters.items() if value)
    forcefield.add("parameters").text = f"{{{given}}}"


def contract_forces(system: Any, settings: Settings, reference: str, nbeads: int, has_outer_step: bool) -> None:
    """Put the costly forces on `nbeads` beads, less the reference there, and add the reference on all beads."""
    forces = child(system, "forces")
    for tag, force in zip(forces.children("force"), settings.forces, strict=True):
        if force.is_costly:
            tag.set("nbeads", str(nbeads))
        if has_outer_step:
            _set_levels(tag, [force.level_weight, 0])
    subtracted = forces.add("force")
    for name, value in ("forcefield", reference), ("weight", "-1"), ("nbeads", str(nbeads)):
        subtracted.set(name, value)
    on_all_beads = forces.add("force")
    on_all_beads.set("forcefield", reference)
    if has_outer_step:
        _set_levels(subtracted, [1, 0])
        _set_levels(on_all_beads, [0, 1])
    _forget_weights(system)


def without_contraction(source: InputFile) -> tuple[InputFile, list[str]]:
    """Return the input without a contraction that `tune` gave it, and the lines that say so."""
    systems = [system[0] for system in source.systems]
    references = {force.forcefield for settings in systems for force in settings.forces if force.is_reference}
    if not references:
        return source, []
    document, changes = Document(source), ["removed: the contraction of the input, and its reference"]
    root, done = document.root, set()
    for forcefield in reversed(root.children("ffdirect")):
        if forcefield.get("name") in references:
            root.remove(forcefield)
    for (tag, template, _), settings in zip(list(system_tags(root)), systems, strict=True):
        if not settings.has_reference or id(tag) in done:
            continue
        if tag is None:
            raise CayleyError(f"the template of {source.path} cannot be edited. Take its reference out by hand.")
        done.add(id(tag))
        _restore_forces(tag, settings)
        if template is not None:
            drop_label(template, REFERENCE_LABEL)
        changes += follow_batches(root, settings.costly_forces, settings.costly_forces[0].nbeads, settings.nbeads)
    return with_cheap(reread(source, str(document)), cheap_forcefields(source)), list(dict.fromkeys(changes))


def _restore_forces(system: Any, settings: Settings) -> None:
    """Evaluate the costly forces on all beads again, at every step."""
    forces = child(system, "forces")
    for index, force in reversed(list(enumerate(settings.forces))):
        tag = forces.children("force")[index]
        if force.is_reference:
            forces.remove(tag)
            continue
        _set_levels(tag, [force.level_weight])
        if force.is_costly:
            tag.set("nbeads", None)
    for dynamics in inside_motions(system, "dynamics"):
        remove(dynamics, "nmts")
    _forget_weights(system)


def follow_batches(root: Any, forces: Sequence[Force], old_beads: int, new_beads: int) -> Iterator[str]:
    """Keep the size of each batch a divisor of the beads that its force field serves, or i-PI would wait for ever."""
    served = {force.forcefield for force in forces if force.nbeads == old_beads}
    for forcefield in _members(root, served):
        for batch in forcefield.children("batch_size"):
            old = int(batch.text)
            new = new_beads if old == old_beads > 1 else _dividing_batch(new_beads, old)
            if new != old:
                batch.text = str(new)
                yield f"in <{forcefield.name}>: <batch_size> from {old} to {new}"


def _members(root: Any, names: Collection[str]) -> Iterator[Any]:
    """Yield the tags of the force fields with these names, and of the members of committees and rotation averages."""
    for forcefield in root.children(*_BATCHED, "ffcommittee", "ffrotations"):
        if forcefield.get("name") in names:
            yield from [forcefield, *forcefield.children(*_BATCHED)]


def _dividing_batch(count: int, largest: int) -> int:
    """Return the largest size of a batch, up to `largest`, with which `count` structures fill whole batches."""
    return next(size for size in range(min(count, largest), 0, -1) if count % size == 0)


def _set_levels(force: Any, weights: list[float]) -> None:
    """Give a force its weight in each level of the time step. A single weight of 1 is i-PI's default."""
    remove(force, "mts_weights")
    if weights != [1]:
        force.add("mts_weights").text = f"[{', '.join(f'{weight:.15g}' for weight in weights)}]"


def _forget_weights(system: Any) -> None:
    """Remove the weights that a checkpoint lists, one for each force. They are all 1 where we contract."""
    for ensemble in system.children("ensemble"):
        remove(ensemble, "hamiltonian_weights")
