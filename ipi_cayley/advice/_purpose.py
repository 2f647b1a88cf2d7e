"""Decide what a run is for: static averages, which allow a long step and sampling masses, or real dynamics."""

from __future__ import annotations

from typing import NamedTuple

from .._units import FEMTOSECOND
from ..inputs._settings import Settings
from ._rules import TRPMD_TAU, half_period_fs

STATICS, DYNAMICS, SPECTRA = "statics", "dynamics", "spectra"
PURPOSES = (STATICS, DYNAMICS, SPECTRA)


class Purpose(NamedTuple):
    name: str  # one of `PURPOSES`; it is `SPECTRA` only if the user has asked for that
    evidence: str | None  # "--for" if the user has said it, else what in the input shows dynamics, else None
    needs_spectra: bool = False  # whether vibrations must keep their frequencies, as asked or as the outputs show


def purpose_of(settings: Settings, system: list[Settings], asked: str | None, wavenumber: float) -> Purpose:
    """Return the purpose of one dynamics. It is dynamics if anything in its `system` shows that.

    `wavenumber` is the fastest vibration in cm⁻¹, which decides whether the frames are close enough for a spectrum.
    """
    if asked:
        name, evidence = asked, "--for"
    else:
        name = DYNAMICS if any(_sign_of_dynamics(each, wavenumber) for each in system) else STATICS
        evidence = _sign_of_dynamics(settings, wavenumber) or ""
    needs_spectra = name == SPECTRA or (name == DYNAMICS and _writes_a_spectrum(settings, wavenumber))
    return Purpose(name, evidence or None, needs_spectra)


def _resolves(settings: Settings, stride: int, wavenumber: float) -> bool:
    """Say whether frames of this stride follow a vibration, which takes two of them in each period."""
    return stride * settings.dt / FEMTOSECOND <= half_period_fs(wavenumber)


def _writes_a_spectrum(settings: Settings, wavenumber: float) -> bool:
    outputs = settings.outputs
    if any(stream.response for stream in outputs.streams):
        return True
    return any(_resolves(settings, stride, wavenumber) for stride in outputs.frame_strides)


def _sign_of_dynamics(settings: Settings, wavenumber: float) -> str | None:
    if settings.mode == "nve" or settings.mode.startswith("eda"):
        return f"its mode is '{settings.mode}'"
    if settings.style.endswith("cmd"):
        return "it is CMD"
    if settings.sampling_masses or not settings.mode:
        return None
    streams = settings.outputs.streams
    for stream in streams:
        if stream.velocities or stream.response:
            return f"it writes {stream.velocities or stream.response}"
    if any(stream.has_extras and _resolves(settings, stream.stride, wavenumber) for stream in streams):
        return "it writes extras often enough for a spectrum"
    thermostat = settings.thermostat
    if (
        thermostat.kinds == ("ThermoPILE_G",)
        and settings.nbeads > 1
        and (thermostat.tau or 0) / FEMTOSECOND > TRPMD_TAU
    ):
        return "its thermostat is that of TRPMD, which leaves the centroids almost free"
    return None
