"""Read and write the tag `<sampling_masses>`, which gives the masses that atoms move with, in dalton by label."""

from __future__ import annotations

import math
import re
from typing import Any

from ipi.utils.inputvalue import InputValue

from .._errors import CayleyError
from .._names import MASSES_TAG

_ENTRY = re.compile(r"""["']?([^\s,;"'][^\s,;]*?)["']*\s*[:=]\s*["']?([^\s,;:="']*)["']?(?:[\s,;]+|$)""")
_EXAMPLE = "Write it as {H: 6, O: 6}, in dalton."


def read_masses(text: str) -> dict[str, float]:
    """Read a dictionary of masses as people type it: with or without braces, quotes and commas."""
    body = text.strip()
    if body[:1] + body[-1:] in ("{}", "[]", "()"):
        body = body[1:-1].strip()
    masses = {}
    position = 0
    while position < len(body):
        entry = _ENTRY.match(body, position)
        if entry is None:
            raise CayleyError(f"<{MASSES_TAG}> cannot be read from '{body[position:][:30]}' on. {_EXAMPLE}")
        label, typed = entry.groups()
        position = entry.end()
        try:
            mass = float(typed)
        except ValueError:
            mass = math.nan
        if not 0 < mass < math.inf:
            raise CayleyError(f"<{MASSES_TAG}> gives {label} the mass '{typed}', not a positive number. {_EXAMPLE}")
        if label in masses:
            raise CayleyError(f"<{MASSES_TAG}> lists {label} twice. Keep one.")
        masses[label] = mass
    return masses


def write_masses(masses: dict[str, float]) -> str:
    return "{" + ", ".join(f"{label}: {mass:.15g}" for label, mass in masses.items()) + "}" if masses else ""


class InputMasses(InputValue):
    """The tag in i-PI's parser, which holds it as text. A JSON object arrives as a tag with one
    child for each label.
    """

    def parse(self, xml: Any = None, text: str = "") -> None:
        if xml.attribs.get("units", "dalton").strip().lower() not in ("dalton", "automatic"):
            raise CayleyError(f"<{MASSES_TAG}> are always in dalton. Remove units='{xml.attribs['units']}'.")
        pieces = [
            field if name == "_text" else f" {name}: {''.join(str(part) for _, part in field.fields)},"
            for name, field in xml.fields
        ]
        self.store(write_masses(read_masses("".join(pieces))))
