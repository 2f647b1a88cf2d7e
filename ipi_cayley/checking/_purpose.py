"""Decide what a run is for: static averages, which allow a long step and sampling masses, or real dynamics."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

from .._units import FEMTOSECOND
from ..inputs._settings import Settings
from ._rules import TRPMD_TAU, WEAK_TAU, half_period_fs

STATICS, DYNAMICS, SPECTRA = "statics", "dynamics", "spectra"
PURPOSES = (STATICS, DYNAMICS, SPECTRA)
# These thermostats only rescale all centroids together, which leaves their vibrations intact.
_GLOBAL_THERMOSTATS = ("ThermoPILE_G", "ThermoSVR")


class Purpose(NamedTuple):
    name: str  # one of `PURPOSES`; it is `SPECTRA` only if the user has asked for that
    evidence: str | None  # "--for" if the user has said it, else what in the input shows dynamics, else None
    needs_spectra: bool = False  # whether vibrations must keep their frequencies, as asked or as the outputs show
    is_open: bool = False  # whether dynamics is only the safe guess, for an input that may also be meant for statics


class _Sign(NamedTuple):
    """Something in an input that speaks for dynamics."""

    clause: str
    is_sure: bool


def purpose_of(settings: Settings, system: list[Settings], asked: str | None, wavenumber: float) -> Purpose:
    """Return the purpose of one dynamics. It is dynamics if anything in its `system` shows that.

    `wavenumber` is the fastest vibration in cm⁻¹, which decides whether the frames are close enough for a spectrum.
    """
    if asked:
        needs_spectra = asked == SPECTRA or (asked == DYNAMICS and _writes_a_spectrum(settings, wavenumber))
        return Purpose(asked, "--for", needs_spectra)
    signs = [sign for each in system if (sign := _sign_of_dynamics(each, wavenumber))]
    if not signs:
        return Purpose(STATICS, None)
    own = _sign_of_dynamics(settings, wavenumber)
    is_open = not any(sign.is_sure for sign in signs)
    return Purpose(DYNAMICS, own.clause if own else None, _writes_a_spectrum(settings, wavenumber), is_open)


def open_question(evidence: str | None) -> str:
    """Return the sentences with which a report begins if the input leaves its purpose open."""
    return (
        f"The purpose is open: give --for statics if you need only static averages. It is taken for dynamics, since "
        f"{evidence or 'one of its motions may be'}. That keeps a spectrum right, but gains far less."
    )


def _resolves(settings: Settings, stride: int, wavenumber: float) -> bool:
    """Say whether frames of this stride follow a vibration, which takes two of them in each period."""
    return 0 < stride * settings.dt / FEMTOSECOND <= half_period_fs(wavenumber)


def _writes_a_spectrum(settings: Settings, wavenumber: float) -> bool:
    outputs = settings.outputs
    if any(stream.response for stream in outputs.streams):
        return True
    return any(_resolves(settings, stride, wavenumber) for stride in outputs.frame_strides)


def _damps_each_atom(settings: Settings) -> bool:
    """Say whether the thermostat is so firm on every atom that no spectrum or diffusion could be read from the run."""
    thermostat = settings.thermostat
    if thermostat.is_coloured:
        return True
    if thermostat.tau is None or thermostat.kinds[0] in _GLOBAL_THERMOSTATS:
        return False
    return thermostat.tau / FEMTOSECOND < WEAK_TAU


def _sign_of_dynamics(settings: Settings, wavenumber: float) -> _Sign | None:
    if settings.mode == "nve" or settings.mode.startswith("eda"):
        return _Sign(f"its mode is '{settings.mode}'", is_sure=True)
    if settings.style.endswith("cmd"):
        return _Sign("it is CMD", is_sure=True)
    if settings.sampling_masses or not settings.mode:
        return None
    signs = list(_signs_in_outputs(settings, wavenumber))
    if settings.nbeads > 1 and (settings.thermostat.tau or 0) / FEMTOSECOND > TRPMD_TAU:
        signs.append(_Sign("its thermostat leaves the centroids almost free, as that of TRPMD does", is_sure=False))
    return max(signs, key=lambda sign: sign.is_sure, default=None)


def _signs_in_outputs(settings: Settings, wavenumber: float) -> Iterator[_Sign]:
    is_damped = _damps_each_atom(settings)
    for stream in settings.outputs.streams:
        resolves = _resolves(settings, stream.stride, wavenumber)
        if stream.response or (stream.velocities and (resolves or not is_damped)):
            yield _Sign(f"it writes {stream.velocities or stream.response}", is_sure=resolves and not is_damped)
        elif resolves and stream.has_extras:
            yield _Sign("it writes extras often enough for a spectrum", is_sure=False)
        elif resolves and stream.has_positions and not is_damped:
            yield _Sign("it writes positions often enough for a spectrum", is_sure=False)
