"""Predict what the time step and the beads of an input do to a harmonic oscillator."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import partial

import numpy as np

from .._units import WAVENUMBER
from ..inputs._settings import Paths, Settings
from ..theory._harmonic import Errors, Ring, resonant_modes
from ..theory._maps import verlet_frequency
from ._vibration import Vibration


@dataclass(frozen=True)
class Prediction:
    """What the harmonic model says of one dynamics. Each error is the worst over the temperatures of the run."""

    closed: list[Ring]  # the closed ring polymers, one for each temperature
    rings: list[Ring]  # those and the open ones
    safe_step: float  # the step of the first resonance, in atomic units; infinite if there is none
    resonant_modes: list[int]
    errors: Errors
    bcocb_errors: Errors  # of BCOCB at the same step
    seen_frequency: float | None  # the vibration as the step shifts it, in atomic units; None if it is unstable


def outside_model(settings: Settings) -> str:
    """Say why the harmonic model does not apply to these settings, or return an empty string if it does."""
    if not settings.mode:
        return f"the motion is '{settings.motion}', not dynamics"
    if settings.has_bosons:
        return "it has bosons, whose springs have no fixed normal modes"
    if settings.mode in ("sc", "scnpt"):
        return "it uses the Suzuki-Chin factorisation"
    if settings.thermostat.is_coloured:
        return "its thermostat gives each frequency a temperature of its own, as PIGLET does"
    if "ThermoCL" in settings.thermostat.kinds:
        return "its thermostat has adaptive noise"
    return ""


def ring_ranges(settings: Settings, paths: Paths | None, mass_ratio: float = 1.0) -> list[list[Ring]]:
    """Return the model's ring polymers for these paths, as one list for each continuous range of temperatures."""
    if paths is None:
        return []
    splitting = settings.splitting if settings.splitting_matters else "obabo"
    ring = partial(
        Ring,
        settings.propagator,
        splitting,
        settings.dt,
        factor=paths.mass_factors,
        inner=settings.inner_steps,
        substeps=settings.substeps,
        mass_ratio=mass_ratio,
    )
    return [[ring(springs) for springs in each] for each in paths.springs]


def predict(settings: Settings, vibration: Vibration) -> Prediction:
    well = vibration.physical * WAVENUMBER
    moving = vibration.moving * WAVENUMBER
    mass_ratio = (vibration.physical / vibration.moving) ** 2  # the oscillator is as heavy as sampling masses make it
    closed_ranges = ring_ranges(settings, settings.closed_paths, mass_ratio)
    ranges = closed_ranges + ring_ranges(settings, settings.open_paths, mass_ratio)
    closed = [ring for each in closed_ranges for ring in each]
    rings = [ring for each in ranges for ring in each]
    inner_dt = rings[0].inner_dt
    return Prediction(
        closed=closed,
        rings=rings,
        safe_step=min(ring.resonant_steps(math.inf).min(initial=math.inf) for ring in rings),
        resonant_modes=sorted({mode for each in ranges for mode in resonant_modes(each, well)}),
        errors=_largest_errors(closed, well),
        bcocb_errors=_largest_errors([ring.as_bcocb() for ring in closed], well),
        seen_frequency=verlet_frequency(moving, inner_dt) if moving * inner_dt < 2 else None,
    )


def _largest_errors(rings: list[Ring], well: float) -> Errors:
    errors = np.array([list(vars(ring.predict(well)).values()) for ring in rings])
    return Errors(*errors[np.abs(errors).argmax(axis=0), range(3)])
