"""Decide what a run is for: static averages, which allow a long step and sampling masses, or real dynamics."""

from __future__ import annotations

from typing import NamedTuple

from ..inputs._settings import Settings
from ..plugin._notices import VELOCITIES

STATICS, DYNAMICS = "statics", "dynamics"


class Purpose(NamedTuple):
    name: str  # `STATICS` or `DYNAMICS`
    evidence: str | None  # "--for" if the user has said it, else what in the input shows dynamics, else None


def purpose_of(settings: Settings, system: list[Settings], asked: str | None) -> Purpose:
    """Return the purpose of one dynamics. It is dynamics if anything in its `system` shows that."""
    if asked:
        return Purpose(asked, "--for")
    name = DYNAMICS if any(map(_sign_of_dynamics, system)) else STATICS
    return Purpose(name, _sign_of_dynamics(settings))


def _sign_of_dynamics(settings: Settings) -> str | None:
    if settings.mode == "nve" or settings.mode.startswith("eda"):
        return f"its mode is '{settings.mode}'"
    if settings.style.endswith("cmd"):
        return "it is CMD"
    if settings.sampling_masses or not settings.mode:
        return None
    if velocities := sorted(settings.outputs.names & set(VELOCITIES)):
        return f"it writes {velocities[0]}"
    return "it writes dipoles" if settings.outputs.has_dipoles else None
