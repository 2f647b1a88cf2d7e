"""The words that ipi-cayley adds to i-PI's input, and how to tell that a system uses them."""

from __future__ import annotations

from typing import Any

from ..theory._maps import STRONG_CAYLEY

BCOCB = "bcocb"
FRICTION_TAG = "pile_max_frequency"
TEMPERATURE_PROPERTY = "thermostat_temperature"
WATER_PES = "qtip4pf"


def respelled(typed: str, name: str) -> str:
    """`name` if `typed` is that name in another case or with other separators, else `typed`."""
    return name if "".join(filter(str.isalnum, typed.lower())) == name.replace("_", "") else typed


def selects_us(system: Any) -> bool:
    return system.nm.propagator == STRONG_CAYLEY


def motions_of(motion: Any) -> list[Any]:
    """The members of a `multi` motion, or the motion itself."""
    return list(getattr(motion, "mlist", [motion]))


def dynamics_of(motion: Any) -> list[Any]:
    """The parts of a motion that integrate equations of motion."""
    return [part for part in motions_of(motion) if hasattr(part, "integrator")]


def thermostats_of(thermostat: Any) -> list[Any]:
    """The members of a `multi` thermostat, or the thermostat itself."""
    return list(getattr(thermostat, "tlist", [thermostat]))
