"""Check that the momenta from which a run at constant energy starts fit its time step.

Without a thermostat nothing mends them. They fit if they are as cold as this step leaves them at its end.
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np
from ipi.inputs.simulation import InputSimulation
from ipi.utils.depend import dstrip
from ipi.utils.io.inputs.io_xml import xml_parse_file
from ipi.utils.units import Constants, unit_to_user

from .._names import MASSES_TAG, spell_out
from ..step._kicks import Kicks
from ..step._normal_modes import mass_ratios
from ..step._parts import dynamics_of
from ..theory._maps import time_scale
from ..theory._splitting import has_thermostat

CURE = (
    "Start from the checkpoint of a thermostatted run with this <timestep> and splitting, and keep its momenta. "
    "Only a much shorter step may draw them again."
)
# The temperature of the momenta may be off by this share. One trajectory of a small system scatters by more.
LAUNCH_TOLERANCE = 0.01


class _LastStep(NamedTuple):
    """The kind of time step that a set of momenta has come out of."""

    propagator: str
    dt: float  # the innermost step; 0 for momenta that are thermal
    masses: dict[str, float]

    @classmethod
    def of(cls, nm: Any, dynamics: Any) -> _LastStep:
        thermal = has_thermostat(dynamics.enstype) and dynamics.splitting == "obabo"
        dt = 0.0 if thermal else dynamics.dt / math.prod(dynamics.nmts)
        return cls(nm.propagator, dt, getattr(nm, MASSES_TAG, {}))

    def coldness(self, nm: Any) -> np.ndarray:
        """Return, for each mode and atom, how cold the step leaves the momenta.

        Multiplied by the squared frequency of a well, it is the share of kT that the momenta lack.
        """
        omega = dstrip(nm.omegak)[:, None]
        h = self.dt / 2 * time_scale(self.propagator, omega * self.dt, mass_ratios(self.masses, nm.beads))
        return h**2 / (1 + (omega * h) ** 2)


class Origin(NamedTuple):
    """Where the starting momenta come from."""

    story: str  # a clause for the warning, such as 'are drawn anew'
    step: _LastStep


def origin_of(system: Any, dynamics: Any) -> Origin | None:
    """Return where the momenta come from, or None if that does not matter or the input does not show it.

    Call it as the system is loaded, while the files that it starts from are still there.
    """
    if has_thermostat(dynamics.enstype):
        return None
    sources = [source for kind, source in system.init.queue if kind in ("momenta", "velocities") and source.index < 0]
    if sources and sources[-1].mode == "thermal":
        return Origin("are drawn anew", _LastStep("", 0.0, {}))
    if not sources or sources[-1].mode != "chk":
        return None
    stored = InputSimulation()
    with open(sources[-1].value) as stream:
        stored.parse(xml_parse_file(stream).fields[0][1])
    parsed = next(tag for name, tag in stored.extra if name == "system")
    nm, motions = parsed.normal_modes.fetch(), dynamics_of(parsed.motion.fetch())
    if not motions:
        return None
    spell_out(parsed, nm, motions)
    last = motions[-1]
    femtoseconds = unit_to_user("time", "femtosecond", last.dt)
    story = f"come from a run at {femtoseconds:.3g} fs ({last.splitting}, {nm.propagator})"
    return Origin(story, _LastStep.of(nm, last))


def launch_problem(system: Any, dynamics: Any, origin: Origin | None) -> str:
    """Return a warning if the momenta are too hot or too cold for this step, or else an empty string."""
    nm = system.nm
    if origin is None or system.ensemble.temp <= 0:
        return ""
    # In equilibrium the mean square force on a centroid is kT times the curvature that it feels.
    weight, force = Kicks(dynamics).force(("B", len(dynamics.nmts) - 1))
    centroid = weight * force.mean(axis=0)
    centroid[dynamics.fixatoms_dof.astype(int)] = 0.0
    squared = (centroid**2).reshape(-1, 3).mean(axis=1) / (dstrip(nm.beads.m) * Constants.kb * system.ensemble.temp)
    errors = (_LastStep.of(nm, dynamics).coldness(nm) - origin.step.coldness(nm)) @ squared / len(squared)
    error = errors[np.abs(errors).argmax()]
    if abs(error) < LAUNCH_TOLERANCE:
        return ""
    femtoseconds = unit_to_user("time", "femtosecond", dynamics.dt)
    return (
        f"the momenta {origin.story}, and are too {'hot' if error > 0 else 'cold'} for constant energy at "
        f"{femtoseconds:.3g} fs with {nm.propagator}. {CURE}"
    )
