"""Find the parts of i-PI's nested objects, and show an object with some parts exchanged."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any


def motions_of(motion: Any) -> list[Any]:
    """The members of a `multi` motion, or the motion itself."""
    return list(getattr(motion, "mlist", [motion]))


def dynamics_of(motion: Any) -> list[Any]:
    """The parts of a motion that integrate equations of motion."""
    return [part for part in motions_of(motion) if hasattr(part, "integrator")]


def thermostats_of(thermostat: Any) -> list[Any]:
    """The members of a `multi` thermostat, or the thermostat itself."""
    return list(getattr(thermostat, "tlist", [thermostat]))


class View:
    """Reads as `original` does, except for the named attributes, which come from these functions."""

    def __init__(self, original: Any, **replaced: Callable[[], Any]) -> None:
        self._original, self._replaced = original, replaced

    def __getattr__(self, name: str) -> Any:
        return self._replaced[name]() if name in self._replaced else getattr(self._original, name)
