"""Write to i-PI's log, and say each thing only once in a simulation."""

from __future__ import annotations

from typing import Any

from ipi.utils.messages import warning


def is_new(simulation: Any, topic: str) -> bool:
    """Say whether this is the first time that the simulation speaks of the topic, and remember that it has."""
    said = vars(simulation).setdefault("_cayley_said", set())
    if topic in said:
        return False
    said.add(topic)
    return True


def warn_once(simulation: Any, message: str, topic: str = "") -> None:
    """Log a warning, unless any system of the simulation has drawn it, or another on the same topic, before."""
    warning(f"ipi-cayley: {message}", is_new(simulation, topic or message))
