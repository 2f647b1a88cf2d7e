"""From the settings of a system and its fastest vibration to the edits that we recommend."""

from __future__ import annotations

import math
from dataclasses import dataclass

from .._names import CAPPED_BCOCB
from .._units import FEMTOSECOND
from ..inputs._edits import Edits
from ..inputs._settings import Settings
from ..theory._maps import CAPPED_CAYLEY
from ..theory._splitting import has_thermostat
from . import _rules as rules
from ._purpose import DYNAMICS, STATICS, Purpose
from ._vibration import Vibration


@dataclass(frozen=True)
class Recommendation:
    step_fs: float  # also where the input has this step already
    edits: Edits
    masses: dict[str, float]  # the sampling masses to run with, in dalton by label
    gain: float  # the factor by which they slow the fastest vibration
    needs_firm_thermostat: bool  # whether the step is so long that a weak thermostat would bias averages


def recommend(settings: Settings, vibration: Vibration, purpose: Purpose) -> Recommendation:
    masses, moving = _choose_masses(settings, vibration, purpose)
    slowed, nmts = vibration._replace(moving=moving), _choose_nmts(settings.nmts)
    inner = math.prod(nmts)
    step_fs = rules.two_digits_down(inner * _innermost_step(settings, slowed, purpose, inner))
    shortest, longest = leeway(vibration, bool(masses))
    step_is_right = shortest <= settings.dt / FEMTOSECOND / step_fs <= longest
    contradicts = settings.names_propagator and settings.propagator != CAPPED_CAYLEY
    firm = needs_firm_thermostat(slowed, step_fs / inner)
    shortens_tau = firm and has_weak_centroid_thermostat(settings, vibration)
    edits = Edits(
        splitting=None if settings.is_capped_bcocb else CAPPED_BCOCB,
        dropped_propagator=settings.propagator if contradicts else None,
        masses=None if masses == settings.sampling_masses else masses,
        nmts=None if nmts == settings.nmts else nmts,
        thermostat="pile_l" if firm and settings.thermostat.only_rescales else None,
        tau_fs=rules.two_digits_down(rules.TAU * vibration.period) if shortens_tau else None,
        step_fs=None if step_is_right else step_fs,
    )
    return Recommendation(step_fs, edits, masses, vibration.physical / moving, firm)


def statics_step(settings: Settings, vibration: Vibration) -> float:
    """Return the longest innermost step that the benchmarks support for static averages, in fs."""
    has_gain = vibration.physical >= rules.LEAST_GAIN * vibration.moving
    step = rules.MASSES_STEP if has_gain else rules.STATICS_STEP
    return step * rules.OH_STRETCH / vibration.moving * _lightness(settings)


def leeway(vibration: Vibration, has_masses: bool) -> tuple[float, float]:
    """Return the least and the greatest multiple of the recommended step that need no edit."""
    if vibration.measured:
        return rules.LEEWAY_MEASURED
    return rules.LEEWAY_ESTIMATED if has_masses else rules.LEEWAY_EXACT


def needs_firm_thermostat(vibration: Vibration, inner_fs: float) -> bool:
    """Say whether the step is so long that stiff modes take energy from soft ones, unless a thermostat prevents it."""
    return inner_fs > rules.ROUNDING * rules.WEAK_THERMOSTAT_STEP * rules.OH_STRETCH / vibration.moving


def has_weak_centroid_thermostat(settings: Settings, vibration: Vibration) -> bool:
    tau = settings.thermostat.tau
    if tau is None or settings.mode == "nvt-cc":  # a centroid that is held fixed needs no thermostat
        return False
    return tau / FEMTOSECOND > rules.WEAK_TAU * vibration.period


def takes_masses(settings: Settings, purpose: Purpose) -> bool:
    """Say whether the input is of a kind in which we have run sampling masses, so that we may recommend them."""
    is_plain = settings.inner_steps == 1 and settings.style in ("rpmd", "eco") and not settings.thermostat.caps_friction
    return purpose.name == STATICS and is_plain and settings.mode in ("nvt", "npt", "nst")


def _lightness(settings: Settings) -> float:
    """Return the factor on the step for CMD, where a mode that is lighter than its atom vibrates faster."""
    paths = filter(None, (settings.closed_paths, settings.open_paths))
    return math.sqrt(min(each.mass_factors.min() for each in paths))


def _choose_masses(settings: Settings, vibration: Vibration, purpose: Purpose) -> tuple[dict[str, float], float]:
    """Return the sampling masses to recommend, and the fastest vibration under them in cm⁻¹.

    The input's own masses stay unless others are clearly better.
    """
    if purpose.name == DYNAMICS:
        return {}, vibration.physical
    own = settings.sampling_masses, vibration.moving
    if not (vibration.measured and takes_masses(settings, purpose)):
        return own
    best = min([own, *vibration.tried], key=lambda pair: pair[1])
    if vibration.physical < rules.LEAST_GAIN * best[1]:
        return {}, vibration.physical
    return own if settings.sampling_masses and own[1] < rules.CLEARLY_BETTER * best[1] else best


def _choose_nmts(nmts: tuple[int, ...]) -> tuple[int, ...]:
    """Return the counts of a multiple time step as we have run them: only the innermost level repeats."""
    if math.prod(nmts) == 1:
        return nmts
    if len(nmts) == 1:  # it repeats all forces alike, which is only a shorter step
        return (1,)
    return (1,) * (len(nmts) - 1) + (rules.INNER_STEPS,)


def _innermost_step(settings: Settings, vibration: Vibration, purpose: Purpose, inner: int) -> float:
    """Return the step to recommend, in fs, for the innermost of `inner` steps."""
    is_thermostatted, longest = has_thermostat(settings.mode), statics_step(settings, vibration)
    not_run_at_long_steps = not is_thermostatted or settings.mode in ("nvt-cc", "eda-nvt")
    if settings.mode == "nve" and not settings.outputs.has_dipoles:
        step = rules.RPMD_STEP * vibration.period * _lightness(settings)
    elif purpose.name == DYNAMICS or not_run_at_long_steps:
        step = min(rules.SPECTRA_STEP * vibration.period, longest)
    else:
        step = longest
    if inner == 1:
        return step
    # The slow forces limit the outer step, and sampling masses do not slow them.
    limit = rules.OUTER_STEP / inner if is_thermostatted else rules.SPECTRA_STEP
    return min(step, limit * vibration.period)
