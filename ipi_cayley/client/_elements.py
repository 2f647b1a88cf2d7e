"""Turn the labels of a structure file into elements. A label that could mean two elements is never guessed."""

from __future__ import annotations

import re
from collections.abc import Iterable, Mapping

from ase.data import atomic_names, chemical_symbols

from .._errors import CayleyError

_KNOWN = {symbol: symbol for symbol in chemical_symbols} | dict.fromkeys(("D", "T", "Mu"), "H")
_SPELLED_OUT = {name.upper(): symbol for name, symbol in zip(atomic_names, chemical_symbols, strict=True) if name}
# Force fields name their atoms by these letters and a second one. The pairs here are elements all the same.
_ORGANIC, _NO_ATOM_TYPE = "HCNOSP", ("CL", "CU", "NI", "PT", "SI")


def _letters(label: str) -> str:
    """Return a label without the numbers and marks of an isotope, a count or a charge."""
    found = re.match(r"\d*([A-Za-z]*)", label)
    return found[1] if found else ""


def readings(label: str) -> list[str]:
    """Return the elements that a label may mean. An element of one letter comes first."""
    letters = _letters(label)
    upper = letters.upper()
    if known := _KNOWN.get(upper if len(letters) == 1 else letters) or _SPELLED_OUT.get(upper):
        return [known]
    is_organic = upper[:1] in _ORGANIC and letters not in _NO_ATOM_TYPE
    first = {"DW": "H"}.get(upper, upper[:1] if is_organic else "")
    pair = upper[:2].capitalize() if upper[:2].capitalize() in chemical_symbols else ""
    if len(letters) > 2 and (pair or first not in ("H", "O")):
        return []  # SOD is sodium, and POT potassium
    return [symbol for symbol in (first, pair) if symbol]


def pdb_readings(line: str, aligned: bool) -> list[str]:
    """Return the elements that one ATOM record of a PDB file may mean.

    The element stands in columns 77 and 78. Without that it ends in column 14, if the file's names are `aligned` as the
    standard asks.
    """
    if (element := line[76:78].strip().capitalize()) in _KNOWN:
        return [_KNOWN[element]]
    name = line[12:16]
    letters = _letters(line[12:16].strip())
    if letters == line[17:20].strip() and letters.capitalize() in chemical_symbols:  # an ion is its own residue
        return [letters.capitalize()]
    found = readings(name.strip())
    if not (aligned and letters.isupper()) or len(letters) < 2 or name[1] == " ":
        return found
    if name[0] == "H" and name[3] != " ":  # a long name of a hydrogen starts in column 13
        return ["H"]
    by_column = name[:2].strip(" 0123456789").capitalize()
    if by_column not in chemical_symbols or len(letters) > 2:
        return found
    if len(found) != 1 or found == [by_column]:
        return [by_column]
    return found if name[0] != " " else [by_column, *found]


def settle(labelled: Iterable[tuple[str, list[str]]], chosen: Mapping[str, str]) -> list[str]:
    """Return one element for each pair of a label and its readings. The user's `chosen` elements override them."""
    pairs = list(labelled)
    if unused := set(chosen) - {label for label, _ in pairs}:
        raise CayleyError(f"--element names {', '.join(sorted(unused))}, which no atom of the structure is called.")
    if unclear := {label: found for label, found in pairs if label not in chosen and len(found) != 1}:
        shown = list(unclear.items())[:6]
        doubts = "; ".join(f"{label} could be {' or '.join(found) or 'anything'}" for label, found in shown)
        label, found = shown[0]
        raise CayleyError(f"which element? {doubts}. Say it for each, as in --element {label}={[*found, 'H'][0]}.")
    return [chosen.get(label) or found[0] for label, found in pairs]
