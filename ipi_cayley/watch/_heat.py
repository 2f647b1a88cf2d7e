"""Decide whether the heat of a run is beyond chance, in such a way that more heat can never mean less warning.

The scatter of the heat is no measure of chance, since the worst runs heat in bursts and scatter most. So chance is
taken from what a healthy run would show:

- The conserved quantity wobbles without drifting. That is read from its moves against the drift, which further heat
  can only make smaller, and it has a floor and a ceiling.
- Under a thermostat it also diffuses, with a variance of 2 kT times the mean heat. That is taken at the threshold.

Energies here are in units of the ring polymer's kT.
"""

from __future__ import annotations

import math

from ..theory._statistics import Series

# Heat below these shares of the thermal energy in 1,000 steps is harmless: with a thermostat, which removes it, and
# without one.
HARMLESS_HEAT, HARMLESS_DRIFT = 0.15, 0.005
# To draw a warning, the heat must pass that by this many standard deviations of chance.
_DEVIATIONS = 4
# A few atoms at a sound step make a hard collision now and then, which leaves up to this many kT at once.
_ONE_COLLISION = 8
# No stable step makes a degree of freedom wobble by more than this many times the kT that it really has.
_LARGEST_WOBBLE = 1.0
# A molecule's bonds also exchange energy so slowly that it looks like a drift. So the wobble counts as at least this.
_SMALLEST_WOBBLE = 0.03


class HeatRecord:
    """The changes of the conserved quantity of `freedoms` degrees of freedom, from one reading to the next.

    The thermostat acts `thermostat_steps` times in a time step. That is 0 without one, and the number of inner steps
    with sampled beads.
    """

    def __init__(self, freedoms: int, thermostat_steps: int) -> None:
        self._freedoms = freedoms
        self._is_thermostatted = thermostat_steps > 0
        self.harmless = HARMLESS_HEAT * thermostat_steps if thermostat_steps else HARMLESS_DRIFT
        self.shares = Series()  # of the thermal energy in 1,000 steps
        self._hotness = Series()
        self._squared_rises = Series()
        self._squared_falls = Series()
        self._steps = 0

    def append(self, change: float, steps: int, hotness: float = 1.0) -> None:
        """Record a change over so many steps. `hotness` is the system's temperature over its target."""
        self._steps += steps
        self._hotness.append(max(hotness, 1.0))
        self.shares.append(1000 * change / steps / self._freedoms)
        self._squared_rises.append(max(change, 0.0) ** 2)
        self._squared_falls.append(min(change, 0.0) ** 2)

    def _wobble(self, drift: float) -> float:
        """Return the variance of a change of the conserved quantity that is no drift."""
        against, _ = (self._squared_falls if drift > 0 else self._squared_rises).later_half()
        largest = 2 * (_LARGEST_WOBBLE * self._hotness.later_half()[0]) ** 2 * self._freedoms
        return min(max(2 * against, _SMALLEST_WOBBLE**2 * self._freedoms), largest)

    def is_too_much(self) -> bool:
        """Judge the later half of the run. A drift downwards counts as one upwards does."""
        share, _ = self.shares.later_half()
        total_at_one = self._freedoms * self._steps / 2 / 1000  # the heat that a share of 1 amounts to
        chance = _DEVIATIONS * math.sqrt(self._wobble(share))
        if self._is_thermostatted:
            diffusion = 2 * self.harmless * total_at_one
            chance = _DEVIATIONS * math.sqrt(self._wobble(share) + diffusion) + _ONE_COLLISION
        return (abs(share) - self.harmless) * total_at_one > chance

    def total_beyond_chance(self) -> float:
        """Return the part of all heat so far that is no wobble, as a share of the energy that the system began with.

        The first readings are left out, since a strained start moves the conserved quantity once, and no further.
        """
        shares = self.shares.values()
        total = self._freedoms * self._steps / 1000 * shares[len(shares) // 8 :].sum() / len(shares)
        sure = max(abs(total) - _DEVIATIONS * math.sqrt(self._wobble(total)), 0.0)
        hotness = self._hotness.values()
        return math.copysign(sure, total) / (self._freedoms * hotness[: len(hotness) // 4].mean())
