"""Apply a PILE thermostat: to the centroid by i-PI's own code, and to all internal modes in one pass.

Each mode takes the exact Langevin step p ← c p + √((1 - c²) m kT) ξ, with c = exp(-γΔt) and a normal number ξ. See
Ceriotti, Parrinello, Markland and Manolopoulos, J. Chem. Phys. 133, 124104 (2010). A mode with the time scale s has sΔt
in place of Δt.
"""

from __future__ import annotations

import numpy as np
from ipi.engine.thermostats import ThermoPILE_G, ThermoPILE_L
from ipi.utils.depend import depend_value, dstrip
from ipi.utils.units import Constants

from ..host._protocols import IpiDynamics, IpiThermostat
from ..theory._friction import friction_cap
from ..theory._maps import time_scale
from ._kernels import mark_written


def is_pile(thermostat: IpiThermostat) -> bool:
    return type(thermostat) in (ThermoPILE_L, ThermoPILE_G)


class Pile:
    """A faster form of i-PI's PILE thermostat, which draws the same random numbers in the same order."""

    def __init__(self, thermostat: IpiThermostat, dynamics: IpiDynamics) -> None:
        self._thermostat = thermostat
        self._nm = dynamics.nm
        self._draw = dynamics.prng.gfill
        sources = [self._nm.modes, thermostat._tauk, thermostat._temp, thermostat._dt]
        self._factors = depend_value("factors", func=self._get_factors, dependencies=sources)
        self._matrices = depend_value("matrices", func=self._get_matrices, dependencies=[self._factors])

    def _friction(self) -> np.ndarray:
        """Return γ of each internal mode, which <pile_max_frequency> may cap."""
        nm = self._nm
        friction = 1 / dstrip(self._thermostat.tauk)
        if not hasattr(self._thermostat, "pile_max_frequency"):
            return friction
        omega = dstrip(nm.dynomegak)[1:]
        dt = 2 * nm.dt
        well = self._thermostat.pile_max_frequency / np.sqrt(dstrip(nm.nm_factor)[1:])
        return np.minimum(friction, friction_cap(omega, well, dt * time_scale(nm.propagator, omega * dt)))

    def _get_factors(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return the square roots of the masses, the damping factors, and the widths of the noise."""
        thermostat = self._thermostat
        modes = self._nm.modes.get()
        damping = np.exp(-thermostat.dt * self._friction()[:, None] * modes.scale[1:])
        mass = dstrip(self._nm.beads.m3)[:1] * (1 if (modes.factor == 1).all() else modes.factor[1:])
        return np.sqrt(mass), damping, np.sqrt(Constants.kb * thermostat.temp * (1 - damping**2))

    def _get_matrices(self) -> np.ndarray:
        """Return C O C for each internal mode, in the form that `ModeKernels.rotate_damp_rotate` takes."""
        _, damping, width = self._factors.get()
        free_step = dstrip(self._nm.prop_pq)[1:]
        root_factor = np.sqrt(self._nm.modes.get().factor[1:])
        # These two map (p, q, noise) at the start to (p, q) at the middle of the step.
        before_o = free_step @ np.eye(2, 3)
        after_o = before_o.copy()
        after_o[:, 0] *= damping
        after_o[:, 0, 2:] = width * root_factor
        energies = np.stack([before_o[:, 0], after_o[:, 0]], axis=1) / (np.sqrt(2) * root_factor[:, None])
        return np.concatenate([free_step @ after_o, energies], axis=1)

    def step(self, with_free_steps: bool = False) -> None:
        """Apply the thermostat.

        `with_free_steps` adds the internal modes' free step on either side, which needs all coordinates to move alike.
        """
        nm = self._nm
        per_mode = self._thermostat._thermos
        per_mode[0].step()
        if nm.nbeads == 1:
            return
        p = dstrip(nm.pnm)[1:]
        if with_free_steps:
            root_mass = dstrip(nm.beads.sm3)[0]
            q = dstrip(nm.qnm)[1:]
            taken = nm.kernels.rotate_damp_rotate(p, q, root_mass, self._matrices.get(), self._draw)
        else:
            taken = nm.kernels.damp(p, *self._factors.get(), self._draw)
        per_mode[-1].ethermo += taken
        mark_written(nm._pnm)
