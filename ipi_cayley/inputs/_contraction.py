"""Add our contraction to the text of an input that has one system, or take it out again."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

from .._errors import CayleyError
from .._names import REFERENCE_PES
from ..watch._evaluator import dividing_batch
from ._document import Document, child, inside_motions, remove
from ._edits import Contraction
from ._read import reread
from ._settings import InputFile, Settings


def add_contraction(root: Any, system: Any, settings: Settings, contraction: Contraction, has_outer_step: bool) -> None:
    """Put the costly forces on the contracted beads, less the reference there, and add the reference on all beads."""
    forcefield = root.add("ffdirect")
    for name, value in ("name", REFERENCE_PES), ("pbc", "false"), ("threaded", "false"):
        forcefield.set(name, value)
    forcefield.add("pes").text = REFERENCE_PES
    forcefield.add("parameters").text = f"{{file: {contraction.file}}}"
    forces = child(system, "forces")
    subtracted = forces.add("force")
    for name, value in ("forcefield", REFERENCE_PES), ("weight", "-1"):
        subtracted.set(name, value)
    weights = [*(force.level_weight for force in settings.forces), 1.0]
    for force, weight in zip(forces.children("force"), weights, strict=True):
        force.set("nbeads", str(contraction.nbeads))
        if has_outer_step:
            _set_levels(force, [weight, 0])
    on_all_beads = forces.add("force")
    on_all_beads.set("forcefield", REFERENCE_PES)
    if has_outer_step:
        _set_levels(on_all_beads, [0, 1])
    _forget_weights(system)


def without_contraction(source: InputFile) -> tuple[InputFile, list[str]]:
    """Return the input without a contraction that `tune` gave it, and the lines that say so."""
    if not any(settings.has_reference for system in source.systems for settings in system):
        return source, []
    if len(source.systems) > 1 or source.systems[0][0].is_template:
        raise CayleyError(f"in {source.path} several systems share a fitted reference. Take it out by hand.")
    document = Document(source)
    changes = _remove_contraction(document, source.systems[0][0])
    return reread(source, str(document)), changes


def _remove_contraction(document: Document, settings: Settings) -> list[str]:
    """Evaluate the costly forces on all beads again, at every step. Return a line for the list of changes."""
    root = document.root
    references = {force.forcefield for force in settings.forces if force.is_reference}
    for forcefield in reversed(root.children("ffdirect")):
        if forcefield.get("name") in references:
            root.remove(forcefield)
    (system,) = root.children("system")
    forces = child(system, "forces")
    for force in reversed(forces.children("force")):
        if force.get("forcefield") in references:
            forces.remove(force)
    costly = [force for force in settings.forces if not force.is_reference]
    for tag, force in zip(forces.children("force"), costly, strict=True):
        tag.set("nbeads", None)
        _set_levels(tag, [force.level_weight])
    for dynamics in inside_motions(system, "dynamics"):
        remove(dynamics, "nmts")
    _forget_weights(system)
    batches = list(follow_batches(root, settings, costly[0].nbeads, settings.nbeads))
    return ["removed: the contraction of the input, and its reference", *batches]


def follow_batches(root: Any, settings: Settings, old_beads: int, new_beads: int) -> Iterator[str]:
    """Keep the size of each batch a divisor of the beads that its force field serves, or i-PI would wait for ever."""
    served = {force.forcefield for force in settings.forces if force.nbeads == old_beads}
    for forcefield in root.children("ffdirect", "ffsocket", "ffmpi"):
        for batch in forcefield.children("batch_size") if forcefield.get("name") in served else []:
            old = int(batch.text)
            new = new_beads if old == old_beads > 1 else dividing_batch(new_beads, old)
            if new != old:
                batch.text = str(new)
                yield f"in <{forcefield.name}>: <batch_size> from {old} to {new}"


def _set_levels(force: Any, weights: list[float]) -> None:
    """Give a force its weight in each level of the time step. A single weight of 1 is i-PI's default."""
    remove(force, "mts_weights")
    if weights != [1]:
        force.add("mts_weights").text = f"[{', '.join(f'{weight:.15g}' for weight in weights)}]"


def _forget_weights(system: Any) -> None:
    """Remove the weights that a checkpoint lists, one for each force. They are all 1 where we contract."""
    for ensemble in system.children("ensemble"):
        remove(ensemble, "hamiltonian_weights")
