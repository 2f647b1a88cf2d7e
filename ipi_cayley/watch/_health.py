"""Say how a run is doing: the heat that its step puts in, and the temperature of its centroids.

Heat is the drift of i-PI's conserved quantity. It is given as a share of the ring polymers' thermal energy in 1,000
steps. docs/health.md has the runs that the thresholds rest on.
"""

from __future__ import annotations

import math
from typing import Any

from ipi.utils.messages import info, verbosity
from ipi.utils.units import Constants, unit_to_user

from ..step._energy import thermal_share
from ..step._operators import Operators
from ..step._parts import has_coloured_temperature, motions_of, thermostats_of
from ..theory._splitting import has_thermostat
from ..theory._statistics import Series
from ._causes import Causes
from ._heat import HeatRecord
from ._log import warn_once

# The energies are read once in this many steps, which keeps the cost of watching near 2% of a cheap step.
STRIDE = 8
# The step of the first report. Later verdicts fall whenever the run has doubled in length.
_FIRST_REPORT = 200
# The heat is judged from this step on. The centroids' temperature needs longer to settle.
_HEAT_FROM, _TEMPERATURE_FROM = 100, 800
# The centroids' temperature may be off by this share, which is about what the recommended steps cause.
_HARMLESS_TEMPERATURE = 0.03
# To draw a warning, it must pass that by the first number of standard errors, and lie the second number from its
# target. The errors come from few blocks, so fewer would give false alarms.
_BEYOND_THRESHOLD, _BEYOND_TARGET = 2, 5
# Bursts of heat make that error large too. So it counts only up to this many times what chance would give.
_LARGEST_ERROR = 3
# `pile_l` is as firm a thermostat as we ever advise if its time constant is within both limits: in fs, and in steps.
_FIRM_TAU, _FIRM_STEPS = 100.1, 1001
# Where the scatter of a temperature is known from theory, it must be off by this many standard deviations.
_BEYOND_CHANCE = 4
# The centroids trade kinetic for potential energy within this many steps, however weak the thermostat is.
_LONGEST_MEMORY = 100
# The temperature of RPMD may be off by this share, beyond chance.
_LAUNCH_TOLERANCE = 0.01


class Health:
    """Collects the readings of one dynamics, logs them, and warns once of each thing that is wrong."""

    def __init__(self, system: Any, operators: Operators, causes: Causes) -> None:
        self._causes = causes
        self._system, self._operators, self._dynamics = system, operators, operators.dynamics
        # The two temperatures, of the centroids and of all modes, are in units of their target.
        self._centroid_temperature, self._ring_temperature = Series(), Series()
        self._steps, self._total_heat = 0, 0.0  # at the last reading
        self._next_verdict, self._last_report = _FIRST_REPORT, 0
        self._thermostatted = has_thermostat(self._dynamics.enstype)
        self._heat = HeatRecord(3 * system.nm.natoms * system.nm.nbeads, self._thermostatted)
        self._is_rpmd = self._dynamics.enstype == "nve" and system.nm.nbeads > 1
        self._coloured = has_coloured_temperature(self._dynamics)
        self._name = f" of system '{system.prefix}'" if system.prefix else ""

    def _target(self) -> float:
        """Return the temperature that the centroids should have, which PILE may set apart from the ensemble's."""
        own = [getattr(member, "pilect", 0) for member in thermostats_of(self._dynamics.thermostat)]
        return (max(own) if self._thermostatted else 0) or self._system.ensemble.temp

    def read(self, steps: int, heat: float, kt: float, hotness: float) -> None:
        """Take a reading after `steps` steps, which have made `heat` in all.

        `kt` is that of the ring polymer, and `hotness` its kinetic energy over the thermal one.
        """
        self._heat.append((heat - self._total_heat) / kt, steps - self._steps, hotness)
        self._steps, self._total_heat = steps, heat
        if (target := self._target() * Constants.kb) > 0:
            self._centroid_temperature.append(thermal_share(self._operators, centroid_only=True) / target)
            if self._is_rpmd and steps <= _FIRST_REPORT:
                self._ring_temperature.append(thermal_share(self._operators, centroid_only=False) / target)
        if steps < self._next_verdict:
            return
        self._next_verdict *= 2
        if self._last_report:
            self._judge()
        else:
            self.report()

    def report(self, growth: float = 1.0) -> None:
        """Log the health line and judge the run, if it is over `growth` times as long as at the last report."""
        (heat, heat_error), (ratio, error) = self._heat.shares.later_half(), self._centroid_temperature.later_half()
        if self._steps <= growth * self._last_report or math.isnan(heat):
            return
        self._last_report, kelvin = self._steps, unit_to_user("temperature", "kelvin", self._target())
        line = (
            f"health{self._name} after {self._steps} steps: the step adds {100 * heat:.2f} +- {100 * heat_error:.2f}% "
            f"of the thermal energy in 1000 steps (fine below {100 * self._heat.harmless:g}%)."
        )
        if not math.isnan(ratio):
            target = "" if self._coloured else f", for a target of {kelvin:.4g} K"
            line += f" The centroids are at {ratio * kelvin:.4g} +- {float(f'{error * kelvin:.2g}'):g} K{target}."
        info(f" @ipi-cayley: {line}", verbosity.low)
        self._judge()

    def _judge(self) -> None:
        self._judge_heat()
        # A ramp, another motion or a field moves the temperature on purpose.
        if len(motions_of(self._system.motion)) == 1 and not self._dynamics.enstype.startswith("eda"):
            self._judge_centroids()
            self._judge_rings()

    def _judge_heat(self) -> None:
        if self._steps < _HEAT_FROM or not self._heat.is_too_much():
            return
        heat, _ = self._heat.shares.later_half()
        effect = "The thermostat removes it, but it biases averages" if self._thermostatted else "Nothing removes it"
        message = (
            f"`conserved`{self._name} drifts by {heat:.1%} of the thermal energy in 1000 steps: that is heat from the "
            f"integration. {effect}. {self._causes.sentences()}"
        )
        warn_once(self._system.simul, message, "heat")

    def _judge_centroids(self) -> None:
        if not self._thermostatted or self._coloured or self._steps < _TEMPERATURE_FROM:
            return
        (ratio, error), scatter = self._centroid_temperature.later_half(), self._centroid_scatter()
        off, error = ratio - 1, min(error, _LARGEST_ERROR * scatter)
        limits = (_HARMLESS_TEMPERATURE + _BEYOND_THRESHOLD * error, _BEYOND_TARGET * error, _BEYOND_CHANCE * scatter)
        if abs(off) > max(limits):
            message = (
                f"the centroids{self._name} are {abs(off):.1%} too {'hot' if off > 0 else 'cold'}, which `temperature` "
                f"hides. The system may still be equilibrating. If not: {self._cause_of_temperature()}"
            )
            warn_once(self._system.simul, message, "centroid")

    def _cause_of_temperature(self) -> str:
        thermostat = self._dynamics.thermostat
        tau = thermostat.tau if type(thermostat).__name__ == "ThermoPILE_L" else math.inf
        is_firm = unit_to_user("time", "femtosecond", tau) <= _FIRM_TAU and tau <= _FIRM_STEPS * self._dynamics.dt
        if self._causes.cell_is_quick or is_firm:
            return self._causes.sentences().replace("The likely", "the likely")
        return (
            "their thermostat is too weak for this step. Use mode='pile_l' with a short <tau> (100 fs suits water), "
            "or shorten <timestep>."
        )

    def _centroid_scatter(self) -> float:
        """Return the relative error that chance gives the centroids' temperature. Short blocks understate it."""
        tau_in_steps = getattr(self._dynamics.thermostat, "tau", math.inf) / self._dynamics.dt
        judged_steps, freedom = (
            self._steps / 2,
            max(3 * self._system.nm.natoms - len(self._operators.constrain.fixed), 1),
        )
        memory = min(tau_in_steps / 2, _LONGEST_MEMORY)
        independent_samples = judged_steps / max(2 * memory, STRIDE)
        variance = 2 / freedom / independent_samples
        if math.isfinite(tau_in_steps):
            # Only the thermostat changes the total energy, so under a weak one the temperature wanders slowly.
            share_not_averaged_out = 2 * tau_in_steps / (2 * tau_in_steps + judged_steps)
            variance = max(variance, share_not_averaged_out / freedom)
        return math.sqrt(variance)

    def _judge_rings(self) -> None:
        """Warn if RPMD runs at the wrong temperature, which shows that its start was not thermal."""
        nm, (ratio, _) = self._system.nm, self._ring_temperature.later_half()
        # One trajectory keeps the energy that it started with, which is thermal only to within this share.
        scatter = 1 / math.sqrt(max(3 * nm.natoms - len(self._operators.constrain.fixed), 1) * nm.nbeads)
        if self._dynamics.splitting == "baoab" and abs(ratio - 1) > _LAUNCH_TOLERANCE + _BEYOND_CHANCE * scatter:
            message = (
                f"the ring polymers{self._name} run at {ratio:.0%} of their temperature. Start from the checkpoint of "
                "a thermostatted run, through <initialize>, which fits the momenta to this step."
            )
            warn_once(self._system.simul, message, "launch")
