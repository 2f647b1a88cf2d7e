"""List what one of i-PI's parsed tags says, as texts that are equal whenever the tags mean the same.

So units, layout and spelled-out defaults make no difference, and neither do the digits that a checkpoint drops.
"""

from __future__ import annotations

import hashlib
import re
from collections.abc import Collection, Iterator
from pathlib import Path
from typing import Any

import numpy as np
from ipi.utils.inputvalue import InputArray, InputAttribute
from ipi.utils.units import unit_to_internal, unit_to_user

from .._files import file_digest, open_text

# For each dimension: i-PI's name of the unit in which we show it, and its symbol.
_SHOWN_IN = {
    "time": ("femtosecond", "fs"),
    "temperature": ("kelvin", "K"),
    "pressure": ("megapascal", "MPa"),
    "frequency": ("inversecm", "cm-1"),
    "length": ("angstrom", "angstrom"),
}
# A longer list of numbers is replaced by its hash.
_MOST_NUMBERS = 9
# A potential reads only its atoms from a file with one of these endings, and independent runs start from different
# ones.
_STRUCTURES = (".xyz", ".extxyz", ".pdb", ".cif", ".traj")
# These lines of PLUMED's input change no bias.
_PLUMED_OUTPUT = re.compile(r"(?im)#.*|^\s*(PRINT|DUMP\w*|FLUSH|RESTART)\b.*")
_PLUMED_FILE = re.compile(r"(?i)\b(?:REFERENCE\d*|MODEL|FILE)=\{?([^\s{}]+)")


def as_stored(numbers: Any) -> np.ndarray:
    """Round numbers to the nine digits that a checkpoint keeps."""
    return np.array([float(f"{number:.8e}") + 0.0 for number in np.ravel(numbers)])


def _short_hash(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()[:8]


def shown(value: Any, dimension: str = "") -> str:
    """Return the text for a value, or for an array of them. Numbers with a `dimension` are given in atomic units."""
    if isinstance(value, str):
        return value.strip()
    values = np.ravel(value)
    symbol = ""
    if not len(values):
        return ""
    if values.dtype.kind == "f":
        values = as_stored(values)
        if dimension in _SHOWN_IN:
            unit, symbol = _SHOWN_IN[dimension]
            values = values * unit_to_user(dimension, unit, 1.0)
    text = ", ".join(f"{item:.6g}" if isinstance(item, float) else str(item) for item in values.tolist())
    if len(values) > _MOST_NUMBERS:
        return f"with the hash {_short_hash(text)}"
    return f"{f'[{text}]' if len(values) > 1 else text} {symbol}".strip()


def values_in(tag: Any, left_out: Collection[str], path: str = "") -> Iterator[tuple[str, str]]:
    """Yield the path and the text of each value below a tag that is not its default.

    Tags and attributes whose names are in `left_out` are passed over. Files are looked for in the current folder.
    """
    names = [*tag.attribs, *tag.instancefields]
    if isinstance(tag, InputAttribute):
        yield from _own_value(tag, path)
        names = [name for name in names if name not in ("units", "shape")]
        names = [name for name in names if name != "mode" or not isinstance(tag, InputArray)]
    children = [(name, vars(tag)[name]) for name in names if name not in left_out]
    children += [(f"{name} {number}", child) for number, (name, child) in enumerate(tag.extra, 1)]
    for name, child in children:
        if not _is_at_its_default(child):
            yield from values_in(child, left_out, f"{path}.{name}" if path else name)


def _is_at_its_default(tag: Any) -> bool:
    """Say whether i-PI would leave a whole tag out of a checkpoint. A single value is judged where it is read."""
    if isinstance(tag, InputAttribute):
        return tag.value is None
    return tag._default is not None and tag.write("%%NAME%%") == tag._defwrite


def _own_value(tag: Any, path: str) -> Iterator[tuple[str, str]]:
    value = tag.value
    dimension = getattr(tag, "_dimension", "undefined")
    name = path.rpartition(".")[2]
    if isinstance(value, dict):
        for key in sorted(value.keys() - {"verbosity"}):  # i-PI adds that one itself
            if not (text := str(value[key]).strip()).lower().endswith(_STRUCTURES):
                yield f"{path}.{key}", _parameter(text)
    elif name in ("plumed_dat", "plumeddat"):
        yield path, _plumed_input(Path(value.strip()))
    elif name == "pes_path":
        yield from [(path, _parameter(value.strip()))] if value.strip() else ()
    else:
        if dimension != "undefined":
            value = np.multiply(value, unit_to_internal(dimension, tag.units.value, 1.0))
        text = shown(value, dimension)
        default = tag._default
        if isinstance(default, str | float | int | np.ndarray) and tag.type is float:
            default = np.asarray(default, float)
        if text and not (isinstance(default, str | float | int | np.ndarray) and text == shown(default, dimension)):
            yield path, text


def _parameter(text: str) -> str:
    """Return a parameter of a potential. A file counts by what it holds, and a number however it is spelled."""
    try:
        return f"{float(text):.12g}"
    except ValueError:
        digest = file_digest(Path(text))
        return f"a file with the hash {digest[:8]}" if digest else text


def _plumed_input(path: Path) -> str:
    if not path.is_file():
        return str(path)
    with open_text(path) as stream:
        text = " ".join(_PLUMED_OUTPUT.sub("", stream.read()).split())
    # The file of hills grows as the run goes on. Every other one is something that the bias is made from.
    named = [] if "PACE=" in text.upper() else _PLUMED_FILE.findall(text)
    return f"a file with the hash {_short_hash(text + ''.join(file_digest(Path(name)) for name in named))}"
