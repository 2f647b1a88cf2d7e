"""Read the <forces> of a system, and tell the costly ones from the cheap ones."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import replace
from typing import Any

import numpy as np
from ipi.utils import mathtools

from .._names import sampled_beads_of
from ._settings import Force, InputFile

# These kinds of force field, and these potentials of <ffdirect>, are simple formulas.
_CHEAP_TAGS, _CHEAP_POTENTIALS = ("ffdebye", "fflj", "ffplumed", "ffdmd"), ("harmonic",)


def forces_of(parsed: Any, components: list[Any], nbeads: int) -> tuple[Force, ...]:
    """Describe i-PI's force components of one system of a parsed simulation."""
    tags = {tag.name.value: (name, tag) for name, tag in parsed.extra if name.startswith("ff")}
    forces = tuple(
        Force(
            forcefield=each.ffield,
            nbeads=min(each.nbeads or nbeads, nbeads),
            levels=tuple(map(int, np.flatnonzero(each.weight * each.mts_weights))),
            weight=float(each.weight),
            level_weight=float(each.mts_weights.sum()),
            sampled_beads=sampled_beads_of(each),
            fourth_order_share=0.5 if each.epsilon > 0 else 1.0,
            orientations=_orientations(*tags.get(each.ffield, ("", None))),
        )
        for each in components
    )
    if sampled := {force.forcefield for force in forces if force.sampled_beads}:  # the user has told them apart
        return _marked(forces, {force.forcefield for force in forces} - sampled)
    return _marked(forces, {own_name for own_name, (name, tag) in tags.items() if _is_formula(name, tag)})


def _is_formula(name: str, tag: Any) -> bool:
    return name in _CHEAP_TAGS or (name == "ffdirect" and tag.pes.fetch() in _CHEAP_POTENTIALS)


def _orientations(name: str, tag: Any) -> int:
    """Return in how many orientations the force field with this tag evaluates each structure."""
    if name != "ffrotations":
        return 1
    grid = getattr(mathtools, f"get_rotation_quadrature_{tag.grid_mode.fetch()}")(tag.grid_order.fetch())
    return len(grid) * (2 if tag.inversion.fetch() else 1)


def _marked(forces: tuple[Force, ...], cheap: Collection[str]) -> tuple[Force, ...]:
    """Mark the forces of these force fields as cheap, unless that would leave none that is costly."""
    marked = tuple(force._replace(is_cheap=force.is_cheap or force.forcefield in cheap) for force in forces)
    return marked if any(force.is_costly for force in marked) else forces


def with_cheap(source: InputFile, cheap: Collection[str]) -> InputFile:
    """Return the input with these force fields marked as cheap too."""
    systems = [[replace(each, forces=_marked(each.forces, cheap)) for each in system] for system in source.systems]
    return source._replace(systems=systems)


def cheap_forcefields(source: InputFile) -> set[str]:
    """Return the force fields that are cheap in every system that uses them."""
    forces = [force for system in source.systems for force in system[0].forces]
    return {force.forcefield for force in forces if force.is_cheap} - {f.forcefield for f in forces if f.is_costly}
