"""The output property for the temperature just after the O step."""

from __future__ import annotations

from typing import Any

from ipi.utils.units import Constants

from .._errors import CayleyError

TEMPERATURE_PROPERTY = "thermostat_temperature"


class KineticRecord:
    """The kinetic energy of a system's ring polymers after the latest O step and its constraints."""

    kinetic: float | None = None

    def follow(self, integrator: Any) -> None:
        """Take the value from one of i-PI's own integrators, which all constrain right after O."""
        if not hasattr(integrator, "tstep"):
            return
        thermalise, constrain = integrator.tstep, integrator.pconstraints
        due = False

        def tstep() -> None:
            nonlocal due
            thermalise()
            # OBABO ends on O, so there the ordinary temperature is the answer.
            due, self.kinetic = integrator.splitting == "baoab", None

        def pconstraints() -> None:
            nonlocal due
            constrain()
            if due:
                due, self.kinetic = False, integrator.nm.kin

        integrator.tstep, integrator.pconstraints = tstep, pconstraints


def add_property(system: Any, record: KineticRecord) -> None:
    def temperature(*args: str, **kwargs: str) -> float:
        if args or kwargs:
            raise CayleyError(f"{TEMPERATURE_PROPERTY} is for the whole system. Remove its arguments.")
        # Shifting i-PI's own figure keeps its correction for constrained degrees of freedom.
        excess = 0.0 if record.kinetic is None else record.kinetic - system.nm.kin
        per_degree = 2 * excess / (3 * system.beads.natoms * system.beads.nbeads**2)
        return system.properties.get_temp() + per_degree / Constants.kb

    system.properties.property_dict[TEMPERATURE_PROPERTY] = {
        "dimension": "temperature",
        "help": "The kinetic temperature just after the thermostat step.",
        "func": temperature,
    }
