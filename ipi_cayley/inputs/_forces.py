"""Read the <forces> of a system, and tell the costly ones from the cheap ones and from our fitted reference."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import replace
from typing import Any

import numpy as np

from .._names import cheap_names
from ._objections import reference_files
from ._settings import Force, InputFile

# These kinds of force field, and these potentials of <ffdirect>, are simple formulas.
_CHEAP_TAGS, _CHEAP_POTENTIALS = ("ffdebye", "fflj", "ffplumed", "ffdmd"), ("harmonic",)


def forces_of(parsed: Any, components: list[Any], nbeads: int) -> tuple[Force, ...]:
    """Describe i-PI's force components of one system of a parsed simulation."""
    references = reference_files(parsed)
    forces = tuple(
        Force(
            forcefield=each.ffield,
            nbeads=min(each.nbeads or nbeads, nbeads),
            levels=tuple(map(int, np.flatnonzero(each.weight * each.mts_weights))),
            weight=float(each.weight),
            level_weight=float(each.mts_weights.sum()),
            reference_file=references.get(each.ffield),
            fourth_order_share=0.5 if each.epsilon > 0 else 1.0,
        )
        for each in components
    )
    direct = [tag for name, tag in parsed.extra if name == "ffdirect"]
    own = [tag for tag in direct if tag.name.value in {force.forcefield for force in forces if force.is_reference}]
    if own:  # then `tune` has listed the cheap ones
        return _marked(forces, {name for tag in own for name in cheap_names(tag.parameters.fetch().get("cheap", ""))})
    cheap = {tag.name.value for name, tag in parsed.extra if name in _CHEAP_TAGS}
    return _marked(forces, cheap | {tag.name.value for tag in direct if tag.pes.fetch() in _CHEAP_POTENTIALS})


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
