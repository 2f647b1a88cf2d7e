"""Find the parts of an input that keep time by counting steps, and whose counts we cannot scale."""

from __future__ import annotations

import re
from collections.abc import Collection
from pathlib import Path
from typing import Any

from .._files import open_text

# Parameters of an in-process potential with such a name are taken to repeat the time step.
_CLOCK_PARAMETER = re.compile(r"(?i)(\w+_)?(dt|time_?step|delta_?t)(_\w+)?")
# With one of these words, a PLUMED input changes its bias as the steps go by, or includes a file that might.
_PLUMED_CLOCK = re.compile(
    r"\b(PACE|STEP0|PERIOD|UPDATE_FROM|UPDATE_UNTIL|TIME|EXTENDED_LAGRANGIAN|ABMD|DRR|OPT_\w+|INCLUDE)\b"
)


def foreign_clock(parsed: Any, folder: Path) -> str:
    """Name the first such part of a parsed simulation, or return an empty string if it has none."""
    for name, tag in parsed.extra:
        if name in ("ffdmd", "ffcavphsocket"):
            return f"<{name}>"
        if name == "ffdirect":
            for key in filter(_CLOCK_PARAMETER.fullmatch, tag.parameters.fetch()):
                return f"the parameter '{key}' of the potential '{tag.name.value}'"
        if name == "ffplumed" and _plumed_keeps_time(folder / plumed_input(tag)):
            return f"PLUMED's input {plumed_input(tag)}"
        if name == "system" and any(member.mode.value == "planetary" for _, member in tag.motion.extra):
            return "the planetary motion"
    return ""


def counts_calls(parsed: Any, forcefields: Collection[str]) -> bool:
    """Say whether one of these force fields takes each call for a time step."""
    used = [(name, tag) for name, tag in parsed.extra if name.startswith("ff") and tag.name.value in forcefields]
    parameters = [key for name, tag in used if name == "ffdirect" for key in tag.parameters.fetch()]
    return any(name == "ffcavphsocket" for name, _ in used) or any(map(_CLOCK_PARAMETER.fullmatch, parameters))


def plumed_input(tag: Any) -> str:
    """Return the name of PLUMED's own input file, from a parsed <ffplumed>."""
    return (tag.plumed_dat if hasattr(tag, "plumed_dat") else tag.plumeddat).fetch()


def _plumed_keeps_time(path: Path) -> bool:
    try:
        with open_text(path) as stream:
            text = stream.read()
    except OSError:
        return True  # what cannot be read might
    return _PLUMED_CLOCK.search(re.sub("#.*", "", text)) is not None
