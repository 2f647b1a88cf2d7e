"""Tell the data in the comment line of an xyz file from its prose."""

from __future__ import annotations

import re

from ase.data import atomic_numbers

# Under this key, a structure's `info` quotes words that may or may not give its total charge or spin.
UNCLEAR = "unclear_comment"
_STATE = re.compile(r"""(?ix) \b((?:total_|spin_)?(?:charge|spin|multiplicity|mult))
    (\s*[=:]\s*) "? ([-+]?\d+(?:\.\d*)?) (?![\w.])""")
# ASE knows the keys and the columns of extended xyz only in these spellings.
_SPELLINGS = {name.lower(): name for name in ("Lattice", "Properties", "pbc", "species", "pos", "Z", "numbers")}
_SPELLINGS |= {name: name for name in ("initial_charges", "initial_magmoms")}
_KEYS = re.compile(rf"(?i)\b({'|'.join(_SPELLINGS)})(?=\s*=|:[SRIL]:)")
# Each key of extended xyz, with what its value must be.
_EXTENDED = {
    "Lattice": r"""["'\[{][\s\[]*[-+.\d]""",
    "Properties": r"\"?\w+:[SRIL]:\d",
    "pbc": r"""["'\[{]?\s*(?i:t|f|true|false)\b""",
}


def extended_part(comment: str) -> str:
    """Return the comment as ASE's reader of extended xyz needs it, or an empty string if it is none."""
    comment = _KEYS.sub(lambda found: _SPELLINGS[found[0].lower()], comment)
    for key, value in _EXTENDED.items():
        comment = re.sub(rf"\b{key}\s*=(?!\s*{value})", "", comment)
    return comment if re.search(rf"\b({'|'.join(_EXTENDED)})\s*=", comment) else ""


def stated_electrons(comment: str) -> dict[str, float | str]:
    """Return the total charge and the spin that a comment states, by their names in lower case.

    A whole number counts if its name begins a clause, or is written as in `charge=1`. After another word, as in
    "H charge = 1", it may be that of one atom, and is returned as `UNCLEAR`. A fraction there is prose.
    """
    found: dict[str, float | str] = {}
    for match in _STATE.finditer(comment):
        name, sign, value = match.groups()
        before = comment[max(match.start() - 40, 0) : match.start()].rstrip().rpartition(" ")[2]
        follows_a_word = before.isalpha() and before.lower() not in ("total", "net", "spin", "and", "with")
        if not follows_a_word or (sign == "=" and before not in atomic_numbers and float(value).is_integer()):
            found[name.lower()] = float(value)
        elif float(value).is_integer():
            found[UNCLEAR] = match[0]
    return found
