"""Add the friction that the input's own thermostat lacks for a long step.

At a long step the stiff modes take energy from the soft ones. Without strong friction on the internal modes, that
leaves the kinetic energy of water 1 to 3% high, so they get PILE's. Such a step is too long for real dynamics anyway.
Under a weak thermostat it also leaves the centroids cold. They get friction only beside sampling masses, where time is
nominal and no diffusion can be spoilt.
"""

from __future__ import annotations

import inspect
import math
from typing import Any

import numpy as np
from ipi.engine.thermostats import ThermoPILE_G, ThermoPILE_L, ThermoSVR
from ipi.utils.depend import dpipe, dstrip
from ipi.utils.units import Constants

from ..host._parts import has_one_temperature, has_plain_thermostat, thermostats_of
from ..host._protocols import IpiDynamics, IpiThermostat
from ..theory._friction import slowing_by_masses
from ..theory._limits import FIRM_TAU, LONG_TURN, LONGEST_TURN, STRONG_FRICTION, WEAK_OVER_FIRM
from ._constraints import centroid_scale
from ._kernels import mark_written
from ._pile import Pile

# A time constant of this many steps leaves the centroid alone.
_NEVER = 1e30
# Ring polymers show the curvature only once their potential energy has reached this share of the thermal one.
_OPENED = 0.1
# The two estimates of a squared frequency differ by less than this factor, unless the forces are mostly noise.
_MOST_SPREAD = 4


def centroid_rate(thermostat: IpiThermostat, dt: float) -> float:
    """Return the rate at which one of i-PI's thermostats takes surplus energy out of the centroids' vibrations."""
    rate = 0.0
    for member in thermostats_of(thermostat):
        if hasattr(member, "_A"):  # a GLE's friction depends on the frequency, which we take as one radian in a step
            drift = np.reshape(member.A, (-1, *np.shape(member.A)[-2:]))[0]
            rate += (1 / np.linalg.inv(drift + 1j / dt * np.eye(len(drift)))[0, 0]).real
        if getattr(member, "tau", 0) > 0:
            # Rescaling relaxes the kinetic energy within τ, and a Langevin thermostat does within τ/2.
            rescales = type(member).__name__ in ("ThermoSVR", "ThermoPILE_G", "ThermoNMGLEG")
            rate += (0.5 if rescales else 1.0) / member.tau
    return float(rate)


def fastest_turn(dynamics: IpiDynamics, forces: np.ndarray) -> float:
    """Return the angle by which the stiffest kind of atom vibrates in an inner step, or 0 while the rings are closed.

    The spread of the `forces` over the beads, against that of the positions, shows the curvature at no cost.
    """
    nm = dynamics.nm
    beads = dynamics.beads
    is_free = np.ones(3 * nm.natoms)
    is_free[dynamics.fixatoms_dof.astype(int)] = 0.0
    kinds = np.unique(np.repeat(dstrip(beads.names), 3), return_inverse=True)[1]

    def by_kind(values: np.ndarray) -> np.ndarray:
        return np.bincount(kinds, is_free * values.sum(axis=0))

    positions = np.asarray(dstrip(beads.q))
    masses = np.asarray(dstrip(beads.m3))[0]
    apart = positions - positions.mean(axis=0)
    pulls = forces - forces.mean(axis=0)
    # In a well of frequency Ω, a pull is -mΩ² times the distance apart. So these three sums go as Ω⁴, Ω² and 1.
    squared_pulls = by_kind(pulls**2 / masses)
    works = by_kind(-pulls * apart)
    sizes = by_kind(apart**2 * masses)
    springs = by_kind(nm.modes.get().omega ** 2 * masses * np.asarray(dstrip(nm.qnm)) ** 2)
    # In equilibrium, each internal mode has nkT as the sum of these two works.
    thermal = np.bincount(kinds, is_free) * (nm.nbeads - 1) * nm.nbeads * Constants.kb * dynamics.ensemble.temp
    shown = (works > 0) & (works + springs > _OPENED * thermal)
    # The first estimate favours the stiffest direction. Noise in the forces spoils it, but hardly moves the second.
    stiffest = squared_pulls[shown] / works[shown]
    root_mean_square = np.sqrt(squared_pulls[shown] / sizes[shown])
    squared_frequency = np.minimum(stiffest, _MOST_SPREAD * root_mean_square).max(initial=0.0)
    slowing = slowing_by_masses(masses, masses / centroid_scale(nm) ** 2)
    return float(2 * nm.dt * slowing * np.sqrt(squared_frequency))


class InternalFriction:
    """A PILE thermostat that acts beside the input's own. It takes the place of `svr`, and is then `pile_g`."""

    def __init__(self, dynamics: IpiDynamics) -> None:
        own = dynamics.thermostat
        self._ensemble = dynamics.ensemble
        self.replaces_own = type(own) is ThermoSVR
        kind = ThermoPILE_G if self.replaces_own else ThermoPILE_L
        tau = own.tau if self.replaces_own else _NEVER * dynamics.dt
        self._thermostat = kind(tau=tau, scale=STRONG_FRICTION)
        dpipe(own._temp, self._thermostat._temp)
        dpipe(own._dt, self._thermostat._dt)
        parts = {"beads": dynamics.beads, "nm": dynamics.nm, "prng": dynamics.prng, "fixdof": dynamics.get_fixdof()}
        takes_fixcom = "fixcom" in inspect.signature(kind.bind).parameters  # i-PI 3.1.12 does not
        self._thermostat.bind(**parts, **({"fixcom": dynamics.fixcom} if takes_fixcom else {}))
        self._pile = Pile(self._thermostat, dynamics)

    def step(self) -> None:
        before = self._thermostat.ethermo
        self._pile.step()
        self._ensemble.eens += self._thermostat.ethermo - before


class CentroidFriction:
    """A Langevin thermostat on the centroids alone, whose friction γ is `rate`.

    Its step is exact: p ← c p + √((1 - c²) m kT) ξ, with c = exp(-γΔt) and a standard normal number ξ.
    """

    def __init__(self, dynamics: IpiDynamics, rate: float) -> None:
        self._dynamics = dynamics
        self.rate = rate

    def step(self) -> None:
        dynamics = self._dynamics
        nm = self._dynamics.nm
        momenta = np.asarray(dstrip(nm.pnm))[0]
        masses = np.asarray(dstrip(dynamics.beads.m3))[0]
        decay = math.exp(-self.rate * dynamics.thermostat.dt)
        widths = np.sqrt((1 - decay**2) * Constants.kb * dynamics.thermostat.temp * masses)
        before = momenta @ (momenta / masses)
        momenta[:] = decay * momenta + widths * dynamics.prng.gvec(len(momenta))
        dynamics.ensemble.eens += (before - momenta @ (momenta / masses)) / 2
        mark_written(nm._pnm)


class AddedFriction:
    """What a thermostatted dynamics gets beside its own thermostat. It follows from `turn` and the input alone."""

    def __init__(self, dynamics: IpiDynamics) -> None:
        self._dynamics = dynamics
        self.turn = 0.0  # the largest angle by which a vibration has been seen to turn in an inner step, in radians
        self.on_internal_modes: InternalFriction | None = None
        self.on_centroids: CentroidFriction | None = None

    @property
    def _lacks_internal_friction(self) -> bool:
        dynamics = self._dynamics
        is_weak = all(
            getattr(member, "pilescale", 0.0) < STRONG_FRICTION for member in thermostats_of(dynamics.thermostat)
        )
        return is_weak and dynamics.splitting == "baoab" and dynamics.nm.nbeads > 1

    @property
    def _may_damp_centroids(self) -> bool:
        dynamics = self._dynamics
        return bool(dynamics.nm.sampling_masses) and has_one_temperature(dynamics) and dynamics.enstype != "nvt-cc"

    @property
    def depends_on_the_turn(self) -> bool:
        return self._may_damp_centroids or (self._lacks_internal_friction and has_plain_thermostat(self._dynamics))

    def centroid_rate(self) -> float:
        """Return the rate at which all thermostats together take surplus energy out of the centroids."""
        added = self.on_centroids.rate if self.on_centroids else 0.0
        return centroid_rate(self._dynamics.thermostat, self._dynamics.dt) + added

    def follow(self, turn: float) -> None:
        """Add what a vibration needs that turns by this angle in an inner step."""
        dynamics = self._dynamics
        self.turn = turn if dynamics.nm.nbeads > 1 else LONGEST_TURN  # one bead shows no curvature
        if self.turn > LONG_TURN and self._lacks_internal_friction and has_plain_thermostat(dynamics):
            self.on_internal_modes = self.on_internal_modes or InternalFriction(dynamics)
        inner_steps = math.prod(dynamics.nmts)
        if self.turn * inner_steps > LONG_TURN and self._may_damp_centroids:
            firm_rate = self.turn * inner_steps / dynamics.dt / FIRM_TAU
            own_rate = centroid_rate(dynamics.thermostat, dynamics.dt)
            is_global = type(dynamics.thermostat) in (ThermoSVR, ThermoPILE_G)
            if (2 if is_global else 1) * own_rate < firm_rate / WEAK_OVER_FIRM:
                self.on_centroids = CentroidFriction(dynamics, firm_rate - own_rate)

    def beside(self, own: list[Any]) -> list[Any]:
        """Return all thermostats that act, given the input's `own`."""
        kept = [] if self.on_internal_modes and self.on_internal_modes.replaces_own else own
        return [*kept, *filter(None, (self.on_internal_modes, self.on_centroids))]
