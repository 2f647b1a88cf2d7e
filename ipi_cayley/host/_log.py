"""Write to i-PI's log, and say each thing only once in a simulation."""

from __future__ import annotations

from ipi.utils.messages import warning

from ._protocols import IpiSimulation


def is_new(simulation: IpiSimulation, topic: str) -> bool:
    """Say whether this is the first time that the simulation speaks of the topic, and remember that it has."""
    said = vars(simulation).setdefault("_cayley_said", set())
    if topic in said:
        return False
    said.add(topic)
    return True


def warn_once(simulation: IpiSimulation, message: str, topic: str = "") -> None:
    """Log a warning, unless any system of the simulation has drawn it, or another on the same topic, before."""
    warning(f"ipi-cayley: {message}", is_new(simulation, topic or message))
