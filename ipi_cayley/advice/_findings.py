"""The analysis behind `ipi_cayley.check` and `i-pi-cayley check`."""

from __future__ import annotations

import io
from contextlib import redirect_stdout
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from .._errors import CayleyError
from ._recommend import Advice, takes_masses
from ._report import assess
from ._scheme import Scheme, Spectrum
from ._schemes import read_schemes
from ._table import DYNAMICS, STATICS


class Findings(NamedTuple):
    """The first three have one item for each system."""

    schemes: list[Scheme]
    advice: list[Advice | None]
    entries: list[dict[str, Any]]
    objections: list[str]


def examine(
    path: Path,
    wavenumber: float,
    purpose: str | None = None,
    measuring: bool = False,
    sockets_prefix: str | None = None,
) -> Findings:
    """A system with several dynamics is judged by its worst."""
    if not 1e-3 <= wavenumber <= 1e9:
        raise CayleyError(f"the frequency is {wavenumber:g}. Give a positive number of cm-1, such as 3600.")
    systems, objections, folder = read_schemes(path)
    purposes = [purpose or (DYNAMICS if any(s.dynamics_sign for s in schemes) else STATICS) for schemes in systems]
    measured: list[Spectrum | None] = [None] * len(systems)
    if measuring and any(schemes[0].mode for schemes in systems):
        from ._measure import measure

        pairs = zip(systems, purposes, strict=True)
        wanted = [takes_masses(schemes[0], each) if schemes[0].mode else None for schemes, each in pairs]
        measured = measure(path, folder, wanted, sockets_prefix)
    findings = Findings([], [], [], [f"i-pi would refuse {path}: {objection}." for objection in objections])
    for schemes, taken, spectrum in zip(systems, purposes, measured, strict=True):
        spectrum = spectrum or Spectrum(float(wavenumber), wavenumber * schemes[0].slowing())
        with np.errstate(all="ignore"), redirect_stdout(io.StringIO()):  # i-PI logs its `eco` fits
            results = [assess(scheme, spectrum, taken, purpose is not None) for scheme in schemes]
        worst = max(results, key=lambda each: (len(each[2]["hazards"]), abs(each[2]["kinetic_bias"]["virial"] or 0)))
        findings.schemes.append(worst[0])
        findings.advice.append(worst[1])
        findings.entries.append(worst[2])
    return findings
