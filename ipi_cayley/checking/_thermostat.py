"""The one policy for thermostats, which `check` advises by and `tune` writes by.

| The input has | It gets |
| --- | --- |
| Real dynamics, or something that keeps time by the step | The thermostat that it has |
| Static averages at a short step | The same, with a time constant that follows new sampling masses |
| Static averages at a long step | PILE with strong friction on the internal modes, and a firm time constant |
| A coloured thermostat (PIGLET) that more beads replace | `pile_l` for static averages, and `pile_g` for dynamics |
"""

from __future__ import annotations

from dataclasses import replace

from .._units import FEMTOSECOND
from ..inputs._edits import Edits
from ..inputs._settings import Settings
from ..theory._limits import STRONG_FRICTION, WEAK_OVER_FIRM
from . import _rules as rules
from ._purpose import STATICS, Purpose
from ._vibration import Vibration

# The thermostats that have nothing but a time constant. For static averages PILE replaces them.
_PLAIN_THERMOSTATS = ("ThermoLangevin", "ThermoSVR", "ThermoFFL")
# A time constant below this share of the recommended one slows the sampling down.
_SHORTEST_TAU = 0.25
# For dynamics, `pile_g` gets this many times the time constant for static averages.
_TAU_FOR_DYNAMICS = 10


def needs_firm_thermostat(vibration: Vibration, inner_fs: float) -> bool:
    """Say whether the step is so long that stiff modes take energy from soft ones, unless a thermostat prevents it."""
    return inner_fs > rules.ROUNDING * rules.WEAK_THERMOSTAT_STEP * rules.OH_STRETCH / vibration.moving


def has_weak_centroid_thermostat(settings: Settings, vibration: Vibration) -> bool:
    tau = settings.thermostat.tau
    if tau is None or settings.mode == "nvt-cc":  # a centroid that is held fixed needs no thermostat
        return False
    slowdown = settings.slowdown_from_physical(settings.sampling_masses)
    return tau / FEMTOSECOND > rules.WEAK_TAU * vibration.period * slowdown


def gets_pile(settings: Settings, purpose: Purpose) -> bool:
    """Say whether PILE replaces the input's thermostat at a long step."""
    thermostat = settings.thermostat
    is_plain = thermostat.tau is not None and thermostat.kinds[0] in _PLAIN_THERMOSTATS
    return thermostat.is_coloured or (purpose.name == STATICS and is_plain and not settings.clock)


def with_thermostat(
    edits: Edits, settings: Settings, vibration: Vibration, purpose: Purpose, masses: dict[str, float], is_long: bool
) -> Edits:
    """Add the edits of the thermostat for a run with these sampling masses. `is_long` says whether its step is."""
    thermostat = settings.thermostat
    slowed_fs = _slowed_tau(settings, masses)
    if not is_long:
        return replace(edits, tau_fs=slowed_fs)

    usual_fs = rules.two_digits_down(rules.TAU * vibration.period * settings.slowdown_from_physical(masses))
    if thermostat.is_coloured and purpose.name != STATICS:
        return replace(edits, thermostat="pile_g", tau_fs=_TAU_FOR_DYNAMICS * usual_fs, pile_lambda=STRONG_FRICTION)
    if gets_pile(settings, purpose):
        return replace(edits, thermostat="pile_l", tau_fs=usual_fs, pile_lambda=STRONG_FRICTION)
    if purpose.name != STATICS or settings.clock:  # the thermostat is part of the dynamics
        return edits

    if any("PILE" in kind for kind in thermostat.kinds) and thermostat.pile_lambda < STRONG_FRICTION:
        edits = replace(edits, pile_lambda=STRONG_FRICTION)
    if thermostat.tau is None or settings.mode == "nvt-cc":
        return edits
    kept_fs = slowed_fs or thermostat.tau / FEMTOSECOND
    is_suitable = _SHORTEST_TAU <= kept_fs / usual_fs <= WEAK_OVER_FIRM
    return replace(edits, tau_fs=slowed_fs if is_suitable else usual_fs)


def _slowed_tau(settings: Settings, masses: dict[str, float]) -> float | None:
    """Return the time constant, in fs, that damps no atom harder under these masses. None stands for the input's."""
    factor = settings.slowdown(masses).factor
    tau = settings.thermostat.tau
    return rules.two_digits_up(factor * tau / FEMTOSECOND) if tau and factor > rules.ROUNDING else None
