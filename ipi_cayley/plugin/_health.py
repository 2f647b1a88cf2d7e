"""Say how a run is doing: the heat that its step puts in, and the temperature of its centroids."""

from __future__ import annotations

import math
from typing import Any

from ipi.utils.messages import info, verbosity
from ipi.utils.units import Constants, unit_to_user

from ..step._energy import thermal_share
from ..step._operators import Operators
from ..step._parts import motions_of, thermostats_of
from ..theory._maps import CAPPED_CAYLEY
from ..theory._splitting import has_thermostat
from ..theory._statistics import Series
from ._launch import CURE, launch_problem, origin_of
from ._names import CAPPED_BCOCB
from ._notices import warn_once
from ._refusals import has_coloured_temperature

STRIDE = 8
# The first report. Later verdicts fall at its doublings; a temperature needs longer to settle.
_EARLY, _SETTLED = 200, 800
# The heat that is harmless, as a share of the thermal energy in 1,000 steps: with a thermostat, and without.
# docs/health.md has the runs that these rest on.
_HEAT = {True: 0.15, False: 0.005}
_TEMPERATURE = 0.03


class Health:
    def __init__(self, system: Any, operators: Operators) -> None:
        self._system, self._operators, self._dynamics = system, operators, operators.dynamics
        self._heat, self._centroid, self._whole = Series(), Series(), Series()
        self._steps, self._total, self._verdict_at, self._reported = 0, 0.0, _EARLY, 0
        self._thermostatted = has_thermostat(self._dynamics.enstype)
        self._is_rpmd = self._dynamics.enstype == "nve" and system.nm.nbeads > 1
        self._coloured = has_coloured_temperature(self._dynamics)
        self._name = f" of system '{system.prefix}'" if system.prefix else ""
        self._origin = origin_of(system, self._dynamics)

    def launch(self) -> None:
        """Before the first step, whose forces are there."""
        if problem := launch_problem(self._system, self._dynamics, self._origin):
            warn_once(self._system.simul, problem, "launch")

    def _target(self) -> float:
        own = [getattr(member, "pilect", 0) for member in thermostats_of(self._dynamics.thermostat)]
        return (max(own) if self._thermostatted else 0) or self._system.ensemble.temp

    def read(self, steps: int, heat: float, kt: float) -> None:
        nm = self._system.nm
        self._heat.append(1000 * (heat - self._total) / (steps - self._steps) / (kt * 3 * nm.natoms * nm.nbeads))
        self._steps, self._total = steps, heat
        if (target := self._target() * Constants.kb) > 0:
            self._centroid.append(thermal_share(self._operators, centroid_only=True) / target)
            if self._is_rpmd and steps <= _EARLY:
                self._whole.append(thermal_share(self._operators, centroid_only=False) / target)
        if steps >= self._verdict_at:
            self._verdict_at *= 2
            self._judge() if self._reported else self.report()

    def report(self, growth: float = 1.0) -> None:
        """Unless the run is not `growth` times as long as at the last report, or too short to say anything."""
        (heat, heat_error), (ratio, error) = self._heat.later_half(), self._centroid.later_half()
        if self._steps <= growth * self._reported or math.isnan(heat):
            return
        self._reported, kelvin = self._steps, unit_to_user("temperature", "kelvin", self._target())
        line = (
            f"health{self._name} after {self._steps} steps: the step adds {100 * heat:.2f} +- {100 * heat_error:.2f}% "
            f"of the thermal energy in 1000 steps (fine below {100 * _HEAT[self._thermostatted]:g}%)."
        )
        if not math.isnan(ratio):
            target = "" if self._coloured else f", for a target of {kelvin:.4g} K"
            line += f" The centroids are at {ratio * kelvin:.4g} +- {error * kelvin:.2g} K{target}."
        info(f" @ipi-cayley: {line}", verbosity.low)
        self._judge()

    def _judge(self) -> None:
        simulation, (heat, error) = self._system.simul, self._heat.later_half()
        if self._steps >= _EARLY / 2 and abs(heat) > max(_HEAT[self._thermostatted] + 2 * error, 5 * error):
            warn_once(simulation, self._too_much_heat(heat), "heat")
        ratio, error = self._centroid.later_half()
        steady = len(motions_of(self._system.motion)) == 1 and not self._dynamics.enstype.startswith("eda")
        comparable = self._thermostatted and steady and not self._coloured and self._steps >= _SETTLED
        if comparable and abs(ratio - 1) > max(_TEMPERATURE + 2 * error, 5 * error, 4 * self._chance()):
            warn_once(simulation, self._wrong_temperature(ratio - 1), "centroid")
        # One trajectory keeps the energy that it started with, which is thermal only to within this.
        ratio, chance = self._whole.later_half()[0], 1 / math.sqrt(3 * self._system.nm.natoms * self._system.nm.nbeads)
        if self._dynamics.splitting == "baoab" and steady and abs(ratio - 1) > 0.01 + 4 * chance:
            message = f"the ring polymers{self._name} run at {ratio:.0%} of their temperature. {CURE}"
            warn_once(simulation, message, "launch")

    def _chance(self) -> float:
        """A floor for the error of the centroids' temperature: in a short run, blocks are not independent."""
        memory = min(getattr(self._dynamics.thermostat, "tau", math.inf) / self._dynamics.dt / 2, 100)
        return math.sqrt(2 / (3 * self._system.nm.natoms) * max(2 * memory, STRIDE) / (self._steps / 2))

    def _too_much_heat(self, heat: float) -> str:
        capped = self._system.nm.propagator == CAPPED_CAYLEY and self._dynamics.splitting == "baoab"
        can_cap = not (capped or self._coloured)
        cure = f"Use splitting='{CAPPED_BCOCB}', or shorten" if can_cap else "Shorten"
        effect = "The thermostat removes it, but it biases averages" if self._thermostatted else "Nothing removes it"
        return (
            f"`conserved`{self._name} drifts by {heat:.1%} of the thermal energy in 1000 steps: that is heat from the "
            f"time step. {effect}. {cure} <timestep>. If the drift stays, the forces do not match the energy."
        )

    def _wrong_temperature(self, error: float) -> str:
        return (
            f"the centroids{self._name} are {abs(error):.1%} too {'hot' if error > 0 else 'cold'}, which `temperature` "
            "hides. Unless the system is still equilibrating, their thermostat is too weak for this step: use "
            "mode='pile_l' with a short <tau> (100 fs suits water), or shorten <timestep>."
        )
