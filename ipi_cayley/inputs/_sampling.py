"""Give the costly forces of an input sampled beads, or take those out again."""

from __future__ import annotations

from typing import Any

from .._errors import CayleyError
from .._names import SAMPLED_BEADS, STATE_TAG
from ..host._tags import inside, inside_motions, remove, system_tags
from ._document import Document
from ._forces import cheap_forcefields, with_cheap
from ._read import reread
from ._settings import InputFile, Settings


def mark_forces(system: Any, settings: Settings, count: int) -> None:
    for tag, force in zip(inside(system, "forces", "force"), settings.forces, strict=True):
        if force.is_costly:
            tag.set(SAMPLED_BEADS, str(count))


def without_sampling(source: InputFile) -> InputFile:
    """Return the input with all forces on all beads, once in each of its time steps."""
    systems = [system[0] for system in source.systems]
    if not any(each.is_sampled for each in systems):
        return source
    document = Document(source)
    for (tag, _, _), settings in zip(list(system_tags(document.root)), systems, strict=True):
        if settings.is_sampled:
            if tag is None:
                raise CayleyError(f"the template of {source.path} cannot be edited. Remove {SAMPLED_BEADS} by hand.")
            _unmark(tag, settings)
    return with_cheap(reread(source, str(document)), cheap_forcefields(source))


def _unmark(system: Any, settings: Settings) -> None:
    remove(system, STATE_TAG)
    for tag, force in zip(inside(system, "forces", "force"), settings.forces, strict=True):
        tag.set(SAMPLED_BEADS, None)
        remove(tag, "mts_weights")
        if force.level_weight != 1:
            tag.add("mts_weights").text = f"[{force.level_weight:.15g}]"
    for dynamics in inside_motions(system, "dynamics"):
        remove(dynamics, "nmts")
