"""Add our contraction to the text of an input that has one system, or take it out again."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

from .._names import REFERENCE_PES
from ..watch._evaluator import dividing_batch
from ._document import Document, child, inside_motions, remove
from ._edits import Contraction
from ._settings import Settings


def add_contraction(root: Any, system: Any, contraction: Contraction, has_outer_step: bool) -> None:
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
    for force in forces.children("force"):
        force.set("nbeads", str(contraction.nbeads))
        _set_levels(force, "[1, 0]" if has_outer_step else None)
    on_all_beads = forces.add("force")
    on_all_beads.set("forcefield", REFERENCE_PES)
    _set_levels(on_all_beads, "[0, 1]" if has_outer_step else None)
    _forget_weights(system)


def remove_contraction(document: Document, settings: Settings) -> list[str]:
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
    for force in forces.children("force"):
        force.set("nbeads", None)
        _set_levels(force, None)
    for dynamics in inside_motions(system, "dynamics"):
        remove(dynamics, "nmts")
    _forget_weights(system)
    costly = next(force for force in settings.forces if not force.is_reference)
    batches = list(follow_batches(root, settings, costly.nbeads, settings.nbeads))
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


def _set_levels(force: Any, weights: str | None) -> None:
    remove(force, "mts_weights")
    if weights:
        force.add("mts_weights").text = weights


def _forget_weights(system: Any) -> None:
    """Remove the weights that a checkpoint lists, one for each force. They are all 1 where we contract."""
    for ensemble in system.children("ensemble"):
        remove(ensemble, "hamiltonian_weights")
