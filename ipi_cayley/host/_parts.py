"""Find the parts of i-PI's nested objects, and show an object with some parts exchanged."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from ..theory._splitting import CONSTANT_PRESSURE, has_thermostat
from ._protocols import IpiDynamics, IpiThermostat


def motions_of(motion: Any) -> list[Any]:
    """Return the members of a `multi` motion, or else the motion itself."""
    return list(getattr(motion, "mlist", [motion]))


def dynamics_of(motion: Any) -> list[IpiDynamics]:
    """Return the parts of a motion that integrate equations of motion."""
    return [part for part in motions_of(motion) if hasattr(part, "integrator")]


def thermostats_of(thermostat: IpiThermostat) -> list[Any]:
    """Return the members of a `multi` thermostat, or else the thermostat itself."""
    return list(getattr(thermostat, "tlist", [thermostat]))


def has_coloured_temperature(dynamics: IpiDynamics) -> bool:
    """Say whether the thermostat gives each frequency a temperature of its own, as PIGLET does.

    That is so for a GLE whose C matrix is not one temperature times the identity.
    """
    members = thermostats_of(dynamics.thermostat) if has_thermostat(dynamics.enstype) else []
    given = [np.atleast_2d(member.C) for member in members if hasattr(member, "_C") and member._C._func is None]
    return any(np.abs(c - c.flat[0] * np.eye(*c.shape[-2:])).max() > 1e-6 * abs(c.flat[0]) for c in given)


def has_plain_thermostat(dynamics: IpiDynamics) -> bool:
    """Say whether a dynamics has a thermostat that is neither coloured, as PIGLET is, nor adaptive, as `cl` is."""
    is_adaptive = any(hasattr(member, "_intau") for member in thermostats_of(dynamics.thermostat))
    return has_thermostat(dynamics.enstype) and not is_adaptive and not has_coloured_temperature(dynamics)


def has_one_temperature(dynamics: IpiDynamics) -> bool:
    """Say whether a thermostat holds all modes at the temperature of the ensemble."""
    has_second = any(getattr(member, "pilect", 0) for member in thermostats_of(dynamics.thermostat))
    return has_plain_thermostat(dynamics) and not has_second


def barostat_components(dynamics: IpiDynamics) -> int:
    """Return how many components of the cell a dynamics moves on their own: 0, 1 or 9."""
    return np.size(getattr(dynamics.barostat, "p", 0)) if dynamics.enstype in CONSTANT_PRESSURE else 0


def exchange_chance(stride: float, replicas: int) -> float:
    """Return the chance that i-PI tries to exchange a given replica in one step. It draws for each pair anew."""
    return 1 - max(1 - 1 / stride, 0) ** (replicas - 1) if stride > 0 else 0.0


class View:
    """A stand-in that reads as `original` does, except for the named attributes, which come from these functions."""

    def __init__(self, original: Any, **replaced: Callable[[], Any]) -> None:
        self._original = original
        self._replaced = replaced

    def __getattr__(self, name: str) -> Any:
        return self._replaced[name]() if name in self._replaced else getattr(self._original, name)


@contextmanager
def exchanged(owner: Any, attributes: dict[str, Any]) -> Iterator[None]:
    """Give an object other attributes for a while. i-PI holds a lock while it computes an output."""
    before = {name: getattr(owner, name) for name in attributes}
    vars(owner).update(attributes)
    try:
        yield
    finally:
        vars(owner).update(before)
