"""Turn a Suzuki-Chin input into one with the plain (Trotter) path integral, which needs more beads."""

from __future__ import annotations

import re
from collections.abc import Iterator
from typing import Any

from ..host._outputs import TROTTER_COUNTERPARTS, WITHOUT_TROTTER_COUNTERPART
from ..host._tags import inside_motions, system_tags
from ..inputs._document import Document
from ..inputs._forces import cheap_forcefields, with_cheap
from ..inputs._read import reread
from ..inputs._settings import InputFile, Settings

_MODES = {"sc": "nvt", "scnpt": "npt"}


def is_suzuki_chin(settings: Settings) -> bool:
    return settings.mode in _MODES


def outputs_without_counterpart(settings: Settings) -> list[str]:
    return sorted(settings.outputs.names & WITHOUT_TROTTER_COUNTERPART)


def as_trotter(source: InputFile) -> tuple[InputFile, list[str]]:
    """Return the input without Suzuki-Chin, and one line for each change. It stays as it is if that cannot be done."""
    systems = [settings for system in source.systems for settings in system]
    if not all(map(is_suzuki_chin, systems)) or outputs_without_counterpart(systems[0]):
        return source, []
    document = Document(source)
    changes = list[str]()
    for tag, _, _ in system_tags(document.root):
        for dynamics in inside_motions(tag, "dynamics") if tag else ():
            changes += _edit_dynamics(dynamics)
    if not changes:
        return source, []
    for section in document.root.children("output"):
        for output in section.children("properties", "trajectory"):
            changes += _edit_output(output)
    return with_cheap(reread(source, str(document)), cheap_forcefields(source)), list(dict.fromkeys(changes))


def _edit_dynamics(dynamics: Any) -> Iterator[str]:
    if mode := _MODES.get(dynamics.get("mode")):
        dynamics.set("mode", mode)
        yield f'in <dynamics>: mode="{mode}", since more beads replace Suzuki-Chin'
    for barostat in dynamics.children("barostat"):
        if barostat.get("mode") == "sc-isotropic":
            barostat.set("mode", "isotropic")
            yield 'in <barostat>: mode="isotropic"'


def _edit_output(output: Any) -> Iterator[str]:
    for old, new in TROTTER_COUNTERPARTS.items():
        text, count = re.subn(rf"\b{old}\b", new, output.text)
        if count:
            output.text = text
            yield f"in <{output.name}>: {new} in place of {old}"
