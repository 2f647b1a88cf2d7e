"""The analysis behind `ipi_cayley.check` and `i-pi-cayley check`."""

from __future__ import annotations

from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from .._errors import CayleyError
from ._report import Scheme, assess
from ._schemes import read_schemes


class Findings(NamedTuple):
    schemes: list[Scheme]
    entries: list[dict[str, Any]]
    objections: list[str]


def examine(path: Path, wavenumber: float) -> Findings:
    """A system with several dynamics is judged by its worst."""
    if not 1e-3 <= wavenumber <= 1e9:
        raise CayleyError(f"the frequency is {wavenumber:g}. Give a positive number of cm-1, such as 3600.")
    systems, objections = read_schemes(path)
    findings = Findings([], [], [f"i-pi would refuse {path}: {objection}." for objection in objections])
    for schemes in systems:
        with np.errstate(all="ignore"):
            pairs = [(scheme, assess(scheme, float(wavenumber))) for scheme in schemes]
        scheme, entry = max(
            pairs, key=lambda pair: (len(pair[1]["hazards"]), abs(pair[1]["kinetic_bias"]["virial"] or 0))
        )
        findings.schemes.append(scheme)
        findings.entries.append(entry)
    return findings
