"""Give the internal modes PILE's friction, if the step is too long for the input's own thermostat.

At a long step the stiff modes take energy from the soft ones. Without strong friction on the internal modes, that
leaves the kinetic energy of water 1 to 3% high. Such a step is too long for real dynamics anyway.
"""

from __future__ import annotations

import inspect
from typing import Any

import numpy as np
from ipi.engine.thermostats import ThermoPILE_G, ThermoPILE_L, ThermoSVR
from ipi.utils.depend import dpipe, dstrip

from ..theory._friction import STRONG_FRICTION
from ._constraints import centroid_scale
from ._parts import has_coloured_temperature, thermostats_of
from ._pile import Pile

# A time constant of this many steps leaves the centroid alone.
_NEVER = 1e30


def lacks_internal_friction(dynamics: Any) -> bool:
    """Say whether a thermostatted dynamics has ring polymers, and a plain thermostat that hardly damps them."""
    members = thermostats_of(dynamics.thermostat)
    is_plain = not has_coloured_temperature(dynamics) and not any(hasattr(each, "_intau") for each in members)
    is_weak = all(getattr(each, "pilescale", 0.0) < STRONG_FRICTION for each in members)
    return is_plain and is_weak and dynamics.splitting == "baoab" and dynamics.nm.nbeads > 1


def fastest_turn(dynamics: Any, forces: np.ndarray) -> float:
    """Return the angle by which the stiffest kind of atom vibrates in an inner step, or 0 if the rings have no size.

    The spread of the `forces` over the beads, against that of the positions, shows the curvature at no cost.
    """
    nm, beads = dynamics.nm, dynamics.beads
    apart, pulls = (each - each.mean(axis=0) for each in (np.asarray(dstrip(beads.q)), forces))
    pulls[:, dynamics.fixatoms_dof.astype(int)] = 0.0
    mobilities = centroid_scale(nm) ** 2 / np.asarray(dstrip(beads.m3))[0]
    kinds = np.unique(np.repeat(dstrip(beads.names), 3), return_inverse=True)[1]
    squares, works = (np.bincount(kinds, each.sum(axis=0)) for each in (pulls**2 * mobilities, -pulls * apart))
    return float(2 * nm.dt * np.sqrt(np.max(squares[works > 0] / works[works > 0], initial=0.0)))


class InternalFriction:
    """A PILE thermostat that acts beside the input's own. It takes the place of `svr`, and is then `pile_g`."""

    def __init__(self, dynamics: Any) -> None:
        own, self._ensemble = dynamics.thermostat, dynamics.ensemble
        self.replaces_own = type(own) is ThermoSVR
        kind, tau = (ThermoPILE_G, own.tau) if self.replaces_own else (ThermoPILE_L, _NEVER * dynamics.dt)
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
