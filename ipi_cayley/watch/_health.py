"""Say how a run is doing: the heat that its step puts in, and the temperature of its centroids.

Heat is the drift of i-PI's conserved quantity. It is given as a share of the ring polymers' thermal energy in 1,000
steps. A run is stopped if that heat has made it too hot beyond doubt. docs/health.md has the runs that the
thresholds rest on.
"""

from __future__ import annotations

import math

from ipi.utils.messages import info, verbosity
from ipi.utils.units import Constants, unit_to_user

from .._errors import CayleyError
from ..host._log import warn_once
from ..host._parts import has_coloured_temperature, has_one_temperature, motions_of, thermostats_of
from ..host._protocols import IpiSystem
from ..step._energy import thermal_share
from ..step._operators import Operators
from ..theory._splitting import has_thermostat
from ..theory._statistics import Series
from ._causes import Causes
from ._heat import HeatRecord

# The energies are read once in this many steps, which keeps the cost of watching near 2% of a cheap step.
STRIDE = 8
# The step of the first report. Later verdicts fall whenever the run has doubled in length.
_FIRST_REPORT = 200
# The heat is judged from this step on. The centroids' temperature needs longer to settle.
_HEAT_FROM, _TEMPERATURE_FROM = 100, 800
# Cold centroids draw a warning beyond the first share, which is about what the recommended steps cause. A run is
# stopped if its own heat has made it too hot by the second.
_HARMLESS_COLD, _WRONG_HEAT = 0.03, 0.05
# That is asked once in the first number of readings, from the step with the second number on.
_READINGS_BETWEEN_STOPS, _STOP_FROM = 8, 400
# A thermostat has forgotten a hot start after this many of its time constants.
_FORGOTTEN = 5
# To count, a temperature must pass such a share by the first number of standard errors, and lie the second number
# from its target. The errors come from few blocks, so fewer would give false alarms.
_BEYOND_THRESHOLD, _BEYOND_TARGET = 2, 5
# Bursts of heat make that error large too. So it counts only up to this many times what chance would give.
_LARGEST_ERROR = 3
# Where the scatter of a temperature is known from theory, it must be off by this many standard deviations.
_BEYOND_CHANCE = 4
# The centroids trade kinetic for potential energy within this many steps, however weak the thermostat is.
_LONGEST_MEMORY = 100
# The temperature of RPMD may be off by this share, beyond chance.
_LAUNCH_TOLERANCE = 0.01


class Overheated(CayleyError):
    """The step's own heat has made the averages wrong. `reason` is a clause that says by how much."""


def _beyond_chance(temperatures: Series, scatter: float, share: float) -> float:
    """Return by what share the later half of a series is off its target of 1, or 0 unless that surely exceeds `share`.

    `scatter` is the standard deviation that chance gives the mean of that half.
    """
    mean, error = temperatures.later_half()
    error = min(error, _LARGEST_ERROR * scatter)
    limit = max(share + _BEYOND_THRESHOLD * max(error, scatter), _BEYOND_TARGET * error, _BEYOND_CHANCE * scatter)
    return mean - 1 if abs(mean - 1) > limit else 0.0


class Health:
    """Collects the readings of one dynamics, logs them, and warns once of each thing that is wrong."""

    def __init__(self, system: IpiSystem, operators: Operators, causes: Causes) -> None:
        self._causes = causes
        self._system = system
        self._operators = operators
        self._dynamics = operators.dynamics
        # The two temperatures, of the centroids and of all modes, are in units of their target.
        self._centroid_temperature = Series()
        self._ring_temperature = Series()
        self._hotness = Series()  # the kinetic energy of all modes at the end of a step, over the thermal one
        self._steps, self._total_heat = 0, 0.0  # at the last reading
        self._last_target, self._target_since = 0.0, 0  # the temperature, and the step from which it has held
        self._next_verdict = _FIRST_REPORT
        self._last_report = 0
        self._thermostatted = has_thermostat(self._dynamics.enstype)
        self._heat = HeatRecord(3 * system.nm.natoms * system.nm.nbeads, operators.thermostat_steps)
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
        self._steps = steps
        self._total_heat = heat
        self._hotness.append(hotness)
        # An exchange of replicas rescales the momenta, so the thermostat has nothing to catch up with.
        if self._target() != self._last_target and len(self._system.simul.syslist) == 1:
            self._last_target = self._target()
            self._target_since = steps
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
        heat, heat_error = self._heat.shares.later_half()
        ratio, error = self._centroid_temperature.later_half()
        if self._steps <= growth * self._last_report or math.isnan(heat):
            return
        self._last_report, kelvin = self._steps, unit_to_user("temperature", "kelvin", self._target())
        line = (
            f"health{self._name} after {self._steps} steps: the step adds {100 * heat:.2f} +- {100 * heat_error:.2f}% "
            f"of the thermal energy in 1000 steps (fine below {100 * self._heat.harmless:g}%)."
        )
        if not math.isnan(ratio):
            error = max(error, self._centroid_scatter())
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

    def require_little_heat(self) -> None:
        """Raise `Overheated` if the step's own heat has made the system too hot beyond doubt."""
        if self._steps < _STOP_FROM or self._steps % (_READINGS_BETWEEN_STOPS * STRIDE):
            return
        if not self._thermostatted:
            if abs(gained := self._heat.total_beyond_chance()) > _WRONG_HEAT:
                change = f"{'added' if gained > 0 else 'taken'} at least {abs(gained):.0%} of the thermal energy"
                raise Overheated(f"the integration{self._name} has {change}, and no thermostat makes up for that")
            return
        makes_heat = self._heat.is_too_much() or self._operators.kicks_overheat
        if not makes_heat or not has_one_temperature(self._dynamics):
            return
        centroid_scatter = self._centroid_scatter()
        rings_scatter = centroid_scatter / math.sqrt(self._system.nm.nbeads)
        for what, series, scatter in (
            ("centroids", self._centroid_temperature, centroid_scatter),
            ("ring polymers", self._hotness, rings_scatter),
        ):
            if (excess := _beyond_chance(series, scatter, _WRONG_HEAT)) > 0 and self._is_past_its_start(series):
                raise Overheated(f"the heat of the integration keeps the {what}{self._name} {excess:.0%} too hot")

    def _is_past_its_start(self, temperatures: Series) -> bool:
        """Say whether a high temperature in the later half of the run cannot be left from a hot start or a ramp."""
        steps_to_forget = self._steps / 2 - self._target_since
        if steps_to_forget * self._cooling() > _FORGOTTEN:
            return True
        is_rising = temperatures.later_half()[0] > temperatures.values().mean()
        return is_rising and self._target_since <= STRIDE

    def _judge_centroids(self) -> None:
        if not self._thermostatted or self._coloured or self._steps < _TEMPERATURE_FROM:
            return
        if (excess := _beyond_chance(self._centroid_temperature, self._centroid_scatter(), _HARMLESS_COLD)) < 0:
            message = (
                f"the centroids{self._name} are {-excess:.1%} too cold, which `temperature` hides. The system may "
                "still be equilibrating. If not, their thermostat is too weak for this step. Use mode='pile_l' with a "
                "short <tau> (100 fs suits water), or shorten <timestep>."
            )
            warn_once(self._system.simul, message, "centroid")

    def _cooling(self) -> float:
        """Return the share of the centroids' surplus energy that a thermostat on all of them takes out in a step."""
        return self._operators.friction.centroid_rate() * self._dynamics.dt if self._thermostatted else 0.0

    def _centroid_scatter(self) -> float:
        """Return the relative error that chance gives the centroids' temperature. Short blocks understate it."""
        cooling = self._cooling()
        judged_steps = self._steps / 2
        freedoms = max(3 * self._system.nm.natoms - len(self._operators.constrain.fixed), 1)
        memory = 1 / max(2 * cooling, 1 / _LONGEST_MEMORY)
        independent_samples = judged_steps / max(2 * memory, STRIDE)
        of_the_vibrations = 2 / freedoms / independent_samples
        # Only the thermostat changes the total energy, so under a weak one the temperature wanders slowly.
        of_the_total_energy = 1 / freedoms / (1 + cooling * judged_steps / 2)
        return math.sqrt(max(of_the_vibrations, of_the_total_energy))

    def _judge_rings(self) -> None:
        """Warn if RPMD runs at the wrong temperature, which shows that its start was not thermal."""
        nm = self._system.nm
        ratio, _ = self._ring_temperature.later_half()
        # One trajectory keeps the energy that it started with, which is thermal only to within this share.
        scatter = 1 / math.sqrt(max(3 * nm.natoms - len(self._operators.constrain.fixed), 1) * nm.nbeads)
        if self._dynamics.splitting == "baoab" and abs(ratio - 1) > _LAUNCH_TOLERANCE + _BEYOND_CHANCE * scatter:
            message = (
                f"the ring polymers{self._name} run at {ratio:.0%} of their temperature. Start from the checkpoint of "
                "a thermostatted run, through <initialize>, which fits the momenta to this step."
            )
            warn_once(self._system.simul, message, "launch")
