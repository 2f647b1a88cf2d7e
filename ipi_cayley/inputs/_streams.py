"""Read what an output of i-PI holds: its quantities, and the atoms and beads that their arguments pick."""

from __future__ import annotations

import inspect
import re
from typing import Any

from ipi.engine.properties import Properties, Trajectories, getall

from .._names import TEMPERATURE_PROPERTY
from ..plugin._notices import VELOCITIES, output_names
from ._settings import Stream

# The names under which outputs and force codes give the quantities that spectra are taken from.
_RESPONSES = {
    "dipoles": r"(?i)dipol|polari[sz]ation|\b(mu|apt|bec[xyz]?)\b",
    "polarizabilities": r"(?i)polari|raman|suscept|\b(alpha|pol)\b",
}


def stream_of(output: Any) -> Stream:
    """Describe one of i-PI's output objects, which need not be bound."""
    is_trajectory = hasattr(output, "what")
    names = set(output_names([output]) - {""})
    atoms, labels, beads = set(), set(), {getattr(output, "ibead", -1), -1}
    known = Trajectories().traj_dict if is_trajectory else Properties().property_dict
    for entry in [output.what] if is_trajectory else output.outlist:
        name, indices = _indices(str(entry), known)
        _, _, positional, by_keyword = getall(str(entry))
        labels |= {*positional, *by_keyword.values()}
        if name == "potential" and indices:  # whether its first argument picks a bead depends on the version of i-PI
            names.add("potential of one bead")
        elif "atom" in indices:
            atoms.add(indices["atom"])
        beads.add(indices.get("bead", -1))
    has_extras = bool(names & {"extras", "extras_component_raw"})
    content = " ".join([*names, output.extra_type if has_extras else ""])
    return Stream(
        names=frozenset(names),
        stride=output.stride,
        is_trajectory=is_trajectory,
        velocities=min(names & set(VELOCITIES), default=""),
        response=next((name for name, pattern in _RESPONSES.items() if re.search(pattern, content)), ""),
        has_extras=has_extras,
        highest_bead=max(beads),
        atoms=frozenset(atoms),
        labels=frozenset(labels),
    )


def _indices(entry: str, known: dict[str, Any]) -> tuple[str, dict[str, int]]:
    """Return the name of a quantity, and those of its arguments that are indices, by the names that i-PI gives them.

    The entry is split by i-PI's own parser and matched to i-PI's own function, so every spelling is read as in a run.
    """
    name, _, positional, by_keyword = getall(entry)
    listed = known.get("temperature" if name == TEMPERATURE_PROPERTY else name)
    parameters = inspect.signature(listed["func"]).parameters if listed else {}
    indices = {}
    for parameter, text in (dict(zip(parameters, positional, strict=False)) | by_keyword).items():
        try:
            index = int(text)
        except ValueError:  # a label, or a number of another kind
            continue
        if index >= 0:
            indices[parameter] = index
    return name, indices
