"""The error that comes from the number of beads, and how many beads would remove it."""

from __future__ import annotations

import math
from typing import NamedTuple

from ipi.utils import nmtransform

from .._units import WAVENUMBER
from ..inputs._settings import Settings
from ..theory._beads import bead_bias, trotter_beads
from ._purpose import STATICS
from ._rules import BEAD_TOLERANCE, ECO_MARGIN, two_digits_down

# i-PI's fit of `eco` springs takes seconds beyond this frequency, in units of kT/ħ. One bead for each kT/ħ is then
# enough, so no smaller count is searched for.
_LONGEST_SEARCH = 40
# The search runs from this share of that count, which is never enough, to this many beads above it.
_SEARCH_FROM, _SEARCH_BEYOND = 0.7, 4


class BeadCount(NamedTuple):
    """The error from the beads, and the counts that would meet a tolerance, at the lowest temperature of a run.

    `eco` is i-PI's set of springs that is fitted to reach the quantum limit with fewer beads than the usual (Trotter)
    springs need.
    """

    bias: float  # of the kinetic energy, as a share of its quantum limit
    trotter: int
    eco: int | None  # None if `eco_obstacle` rules it out
    eco_wavenumber: float  # the frequency up to which `eco` should be fitted, in cm⁻¹
    eco_obstacle: str


def count_beads(
    settings: Settings,
    wavenumber: float,
    purpose: str,
    tolerance: float = BEAD_TOLERANCE,
    eco_margin: float = ECO_MARGIN,
) -> BeadCount | None:
    """Judge the beads for a fastest vibration in cm⁻¹. Return None for a classical run that names no temperature."""
    kt = min(settings.temperatures)
    if not kt > 0 or settings.closed_paths is None:
        return None
    highest = wavenumber * WAVENUMBER / kt
    fitted = two_digits_down(eco_margin * wavenumber)
    coldest = min((springs for each in settings.closed_paths.springs for springs in each), key=max)
    obstacle = _eco_obstacle(settings, purpose)
    eco = None if obstacle else _eco_beads(highest, fitted * WAVENUMBER / kt, tolerance)
    return BeadCount(bead_bias(coldest / kt, highest), trotter_beads(highest, tolerance), eco, fitted, obstacle)


def _eco_obstacle(settings: Settings, purpose: str) -> str:
    if not hasattr(nmtransform, "eco_eva"):
        return "this version of i-PI"
    if settings.eco_obstacle or purpose == STATICS:
        return settings.eco_obstacle
    return "dynamics, whose springs it would change"


def _eco_beads(highest: float, fitted: float, tolerance: float) -> int:
    """Return the fewest `eco` beads that meet the tolerance. Both frequencies are in units of kT/ħ."""
    if fitted > _LONGEST_SEARCH:
        return math.ceil(fitted)
    for nbeads in range(max(1, int(_SEARCH_FROM * fitted)), math.ceil(fitted) + _SEARCH_BEYOND):
        if abs(bead_bias(nbeads * nmtransform.eco_eva(nbeads, fitted), highest)) <= tolerance:
            break
    return nbeads
