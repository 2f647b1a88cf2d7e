"""From the settings of a system and its fastest vibration to the edits that we recommend."""

from __future__ import annotations

import math
from dataclasses import dataclass

from .._names import CAPPED_BCOCB
from .._units import FEMTOSECOND
from ..inputs._edits import Edits
from ..inputs._settings import Settings
from ..theory._limits import CELL_TURN
from ..theory._maps import CAPPED_CAYLEY
from ..theory._splitting import has_thermostat
from . import _rules as rules
from ._ceiling import Ceiling
from ._purpose import STATICS, Purpose
from ._thermostat import needs_firm_thermostat, with_thermostat
from ._vibration import Vibration, may_be_water


@dataclass(frozen=True)
class Recommendation:
    step_fs: float  # also where the input has this step already
    edits: Edits
    masses: dict[str, float]  # the sampling masses to run with, in dalton by label
    gain: float  # the factor by which they slow the fastest vibration
    needs_firm_thermostat: bool  # whether the step is so long that a weak thermostat would bias averages
    held_back: str  # why the step is shorter than our rules for water allow; empty if it is not


def recommend(settings: Settings, vibration: Vibration, purpose: Purpose, ceiling: Ceiling) -> Recommendation:
    own_fs = settings.step_fs
    nmts = choose_nmts(settings)
    masses, moving = choose_masses(settings, vibration, purpose)
    step_fs = rules.two_digits_down(ideal_step(settings, vibration._replace(moving=moving), purpose))
    if settings.clock:
        ceiling = Ceiling(own_fs, f"The step stays, since {settings.clock} keeps time by it.")
        step_fs = math.inf
    held_back = ceiling.reason if step_fs > rules.ROUNDING * ceiling.step_fs else ""
    if held_back:
        step_fs = ceiling.step_fs
        nmts = settings.nmts
        if purpose.name == STATICS:  # new masses would gain nothing
            masses = settings.sampling_masses
            moving = vibration.moving
    # An output at every step asks for all that there is, and not for one interval.
    keeps_frames = purpose.name != STATICS and min(settings.outputs.frame_strides, default=1) > 1
    if keeps_frames:
        step_fs = dividing_step(settings, step_fs)

    shortest, longest = leeway(vibration, bool(masses))
    step_is_right = shortest <= own_fs / step_fs <= longest
    firm = purpose.name == STATICS and needs_firm_thermostat(
        vibration._replace(moving=moving), step_fs / math.prod(nmts)
    )
    edits = Edits(
        **flag_edits(settings),
        masses=None if masses == settings.sampling_masses else masses,
        nmts=None if nmts == settings.nmts else nmts,
        barostat_tau_fs=slower_barostat(settings, vibration, own_fs if step_is_right else step_fs),
        step_fs=None if step_is_right else step_fs,
        keeps_frames=keeps_frames and not step_is_right,
    )
    is_long = firm and not settings.thermostat.is_coloured  # only `tune`, which adds beads, replaces PIGLET
    edits = with_thermostat(edits, settings, vibration, purpose, masses, is_long)
    return Recommendation(step_fs, edits, masses, vibration.physical / moving, firm, held_back)


def flag_edits(settings: Settings) -> dict:
    """Return the fields of `Edits` that select `capped_bcocb`."""
    contradicts = settings.names_propagator and settings.propagator != CAPPED_CAYLEY
    return {
        "splitting": None if settings.is_capped_bcocb else CAPPED_BCOCB,
        "dropped_propagator": settings.propagator if contradicts else None,
    }


def ideal_step(settings: Settings, vibration: Vibration, purpose: Purpose) -> float:
    """Return the time step, in fs, that our rules for water give for this vibration and purpose."""
    inner = math.prod(choose_nmts(settings))
    is_thermostatted = has_thermostat(settings.mode)
    longest = statics_step(settings, vibration)
    not_run_at_long_steps = not is_thermostatted or settings.mode in ("nvt-cc", "eda-nvt")
    if settings.mode == "nve" and not purpose.needs_spectra:
        step = rules.RPMD_STEP * vibration.period * _lightness(settings)
    elif purpose.name != STATICS or not_run_at_long_steps:
        step = min(rules.SPECTRA_STEP * vibration.period, longest)
    else:
        step = longest
    if settings.is_sampled:
        return min(inner * step, sampled_outer_step(settings, vibration))
    if inner == 1:
        return step
    # The slow forces limit the outer step, and sampling masses do not slow them.
    limit = rules.OUTER_STEP / inner if is_thermostatted else rules.SPECTRA_STEP
    return inner * min(step, limit * vibration.period)


def sampled_outer_step(settings: Settings, vibration: Vibration) -> float:
    """Return the longest time step with sampled beads whose heat the input's thermostat takes out, in fs."""
    if not settings.sampling_masses:  # no thermostat on the bonds damps a resonance with the fastest vibration
        return rules.SAMPLED_STEP * vibration.period * _lightness(settings)
    return rules.SAMPLED_OVER_STATICS * statics_step(settings, vibration)


def statics_step(settings: Settings, vibration: Vibration) -> float:
    """Return the longest innermost step that the benchmarks support for static averages, in fs."""
    has_gain = vibration.physical >= rules.LEAST_GAIN * vibration.moving
    step = rules.MASSES_STEP if has_gain else rules.STATICS_STEP
    return step * rules.OH_STRETCH / vibration.moving * _lightness(settings)


def dividing_step(settings: Settings, longest_fs: float, slack: float = rules.ROUNDING) -> float:
    """Return the longest step up to `slack` times `longest_fs` that divides the interval of the frames.

    If the input writes no frames, that is `longest_fs` itself.
    """
    if not (strides := settings.outputs.frame_strides):
        return longest_fs
    interval_fs = float(f"{math.gcd(*strides) * settings.dt / FEMTOSECOND:.7g}")
    return interval_fs / math.ceil(interval_fs / longest_fs / slack)


def slower_barostat(settings: Settings, vibration: Vibration, step_fs: float) -> float | None:
    """Return the barostat's time constant for this step, in fs, or None if the input's own will do.

    The cell is an oscillator too, and the step must follow it. If its stiffness is not known, it keeps the number of
    steps in its period.
    """
    if (barostat := settings.barostat) is None:
        return None
    own_fs = barostat.tau / FEMTOSECOND
    stiffness = vibration.cell_stiffness
    if stiffness is None and settings.labels and may_be_water(settings):
        stiffness = math.sqrt(rules.WATER_CELL_STIFFNESS / min(settings.temperatures))
    if stiffness is None or not barostat.has_inertia:
        needed_fs = own_fs * step_fs / (settings.dt / FEMTOSECOND)
    else:
        needed_fs = stiffness * step_fs / CELL_TURN
    return rules.two_digits_up(needed_fs) if needed_fs > rules.ROUNDING * own_fs else None


def leeway(vibration: Vibration, has_masses: bool) -> tuple[float, float]:
    """Return the least and the greatest multiple of the recommended step that need no edit."""
    if vibration.measured:
        return rules.LEEWAY_MEASURED
    return rules.LEEWAY_ESTIMATED if has_masses else rules.LEEWAY_EXACT


def takes_masses(settings: Settings, purpose: Purpose) -> bool:
    """Say whether the input is of a kind in which we have run sampling masses, so that we may recommend them."""
    is_single = settings.inner_steps == 1 or settings.is_sampled
    is_plain = is_single and settings.style in ("rpmd", "eco") and not settings.thermostat.caps_friction
    return purpose.name == STATICS and is_plain and not settings.clock and settings.mode in ("nvt", "npt", "nst")


def choose_masses(settings: Settings, vibration: Vibration, purpose: Purpose) -> tuple[dict[str, float], float]:
    """Return the sampling masses to recommend, and the fastest vibration under them in cm⁻¹.

    The input's own masses stay unless others are clearly better.
    """
    if purpose.name != STATICS:
        return {}, vibration.physical
    own = settings.sampling_masses, vibration.moving
    if not (vibration.measured and takes_masses(settings, purpose)):
        return own
    best = min([own, *vibration.tried], key=lambda pair: pair[1])
    if vibration.physical < rules.LEAST_GAIN * best[1]:
        return {}, vibration.physical
    return own if settings.sampling_masses and own[1] < rules.CLEARLY_BETTER * best[1] else best


def choose_nmts(settings: Settings) -> tuple[int, ...]:
    """Return the counts of a multiple time step as we have run them: only the innermost level repeats."""
    nmts = settings.nmts
    if math.prod(nmts) == 1 or settings.is_sampled or settings.clock:
        return nmts
    if len(nmts) == 1:  # it repeats all forces alike, which is only a shorter step
        return (1,)
    return (1,) * (len(nmts) - 1) + (rules.INNER_STEPS,)


def _lightness(settings: Settings) -> float:
    """Return the factor on the step for CMD, where a mode that is lighter than its atom vibrates faster."""
    paths = filter(None, (settings.closed_paths, settings.open_paths))
    return math.sqrt(min((each.mass_factors.min() for each in paths), default=1.0))
