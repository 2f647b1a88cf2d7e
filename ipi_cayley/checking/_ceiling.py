"""How far `check` may lengthen a step. It tries nothing, so it goes only as far as our benchmarks vouch for."""

from __future__ import annotations

import math
from typing import NamedTuple

from .._units import GIGAPASCAL, KELVIN
from ..inputs._settings import Settings
from ..theory._limits import REDUCED_UNITS_FROM
from . import _rules as rules
from ._vibration import Vibration, has_no_bonds, may_be_water


class Ceiling(NamedTuple):
    step_fs: float  # the longest time step to recommend
    reason: str  # a sentence for the user, to be shown if the ceiling holds the step back


NO_CEILING = Ceiling(math.inf, "")


def is_hot(settings: Settings) -> bool:
    """Say whether a run is so hot that collisions, and not its vibrations, limit its step."""
    return rules.HOTTEST < max(settings.temperatures) / KELVIN < REDUCED_UNITS_FROM / KELVIN


def extreme_conditions(settings: Settings) -> str:
    """Name the heat or the pressure that takes a run beyond our benchmarks, or return an empty string."""
    kelvin = max(settings.temperatures) / KELVIN
    if is_hot(settings):
        return f"{kelvin:.4g} K"
    if settings.barostat and settings.barostat.pressure / GIGAPASCAL > rules.HIGHEST_PRESSURE:
        return f"{settings.barostat.pressure / GIGAPASCAL:.3g} GPa" if kelvin < REDUCED_UNITS_FROM / KELVIN else ""
    return ""


def untried_ceiling(settings: Settings, vibration: Vibration) -> Ceiling:
    """Return the longest step that is known to be safe without a trial. The input's own step is taken to be."""
    own_fs = settings.step_fs
    spectra_fs = rules.two_digits_down(rules.SPECTRA_STEP * vibration.period * settings.inner_steps)
    cure = "`i-pi-cayley tune` tries a longer one on your forces."
    if conditions := extreme_conditions(settings):
        return Ceiling(own_fs, f"The step is not lengthened, since at {conditions} collisions set its limit. {cure}")
    if vibration.is_default and not may_be_water(settings):
        return Ceiling(max(own_fs, spectra_fs), f"The step is kept short, since the system is not water. {cure}")
    if settings.mode == "nve" and (settings.start.is_inline or settings.start.kind == "given"):
        reason = "The step is kept short, since the momenta in this input do not fit a long one."
        return Ceiling(max(own_fs, spectra_fs), f"{reason} A checkpoint under <initialize> is fitted to any step.")
    if has_no_bonds(settings):
        safe_fs = rules.two_digits_down(rules.COLLISION_SHARE * rules.STATICS_STEP * vibration.period)
        return Ceiling(max(own_fs, safe_fs), f"The step is kept short, since collisions set its limit here. {cure}")
    return NO_CEILING
