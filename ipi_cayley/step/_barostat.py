"""Move the cell during the kicks (B), the free steps (C) and the thermostat (O) of a step at constant pressure.

The cell carries the centroids along, and leaves the shapes of the ring polymers alone. The equations of motion are
i-PI's: see Bussi, Zykova-Timan and Parrinello, J. Chem. Phys. 130, 074101 (2009), for the isotropic barostat, and
Martyna, Tobias and Klein, J. Chem. Phys. 101, 4177 (1994), for the flexible one. Only the order of the steps is ours.
"""

from __future__ import annotations

from itertools import cycle
from typing import Any

import numpy as np
from ipi.engine.barostats import BaroBZP, BaroMTK, BaroRGB, BaroSCBZP
from ipi.utils.depend import dstrip
from ipi.utils.units import Constants

from ..host._protocols import IpiDynamics
from ..theory._splitting import Letter
from ._constraints import centroid_scale
from ._finite import require_finite
from ._kernels import mark_written

_ISOTROPIC = (BaroBZP, BaroSCBZP)
_FLEXIBLE = (BaroMTK, BaroRGB)


def moves_at_mid_step(dynamics: IpiDynamics) -> bool:
    """Say whether we must move the cell ourselves. i-PI's barostats know neither cold momenta nor sampling masses."""
    needed = dynamics.splitting == "baoab" or bool(dynamics.nm.sampling_masses)
    return needed and type(dynamics.barostat) in _ISOTROPIC + _FLEXIBLE


class StockPiston:
    """Calls i-PI's barostat as it is. Stochastic rescaling acts in the drift, and so sees mid-step momenta already."""

    def __init__(self, dynamics: IpiDynamics) -> None:
        self._barostat = dynamics.barostat

    def kick(self, letter: Letter, push: np.ndarray | None) -> None:
        name, level = letter
        if name == "S":
            self._barostat.pscstep()
        else:
            self._barostat.pstep(level)

    def drift(self) -> None:
        self._barostat.qcstep()

    def thermalise(self) -> None:
        self._barostat.thermostat.step()


class MidStepPiston:
    """Moves i-PI's barostat so that it feels the kinetic stress of the momenta between the kicks.

    With K for that stress, an innermost step is B K C O C K B: symmetric, and with no force call of its own.
    """

    def __init__(self, dynamics: IpiDynamics) -> None:
        self._barostat = dynamics.barostat
        self._nm = dynamics.nm
        self._cell = dynamics.cell
        self._isotropic = type(self._barostat) in _ISOTROPIC
        self._is_before_o = cycle((True, False))  # says which of the two drifts of a step comes next

    def kick(self, letter: Letter, push: np.ndarray | None) -> None:
        """Kick the cell with `push`, which is the virial on the centroids times the duration of the kick."""
        barostat = self._barostat
        is_innermost = letter == ("B", barostat.nmtslevels - 1)
        if is_innermost:
            entropic = Constants.kb * barostat.temp * (np.eye(3) if self._isotropic else barostat.L)
            push = push + barostat.pdt[-1] * (entropic - self._nm.nbeads * self._load())
        self._push(push)

    def _load(self) -> np.ndarray:
        """Return the external stress times the volume."""
        barostat = self._barostat
        if type(barostat) is not BaroRGB:
            return barostat.pext * self._cell.V * np.eye(3)
        strain = dstrip(self._cell.h) @ dstrip(barostat.h0.ih)
        return barostat.h0.V * strain @ dstrip(barostat.stressext) @ strain.T

    def _push(self, push: Any) -> None:
        self._barostat.p = dstrip(self._barostat.p) + self.part_of(push)

    def part_of(self, push: np.ndarray) -> np.ndarray:
        """Return what a push adds to the momenta of the cell."""
        return push.trace() if self._isotropic else self._allowed(push)

    def _allowed(self, momenta: np.ndarray) -> np.ndarray:
        """Return the part of the cell's momenta that `<hfix>` and `<vol_constraint>` leave free."""
        mask = np.triu(dstrip(self._barostat.hmask))
        momenta = momenta * mask
        free = mask.diagonal()
        if getattr(self._barostat, "vol_constraint", False) and free.any():
            momenta -= np.diag(free) * momenta.trace() / free.sum()
        return momenta

    def _hold(self) -> None:
        """Take out what noise, or the input, has put into fixed directions."""
        barostat = self._barostat
        before = barostat.kin
        barostat.p = self._allowed(dstrip(barostat.p))
        barostat.thermostat.ethermo += before - barostat.kin

    def drift(self) -> None:
        """Move the cell and the centroids for half an innermost step, of duration h.

        With the strain ε = h p_cell / m_cell, the exact flow is q ← exp(ε) q + h (sinh ε / ε) v, and p ← exp(-ε) p.
        """
        barostat = self._barostat
        nm = self._nm
        h = barostat.qdt
        p = dstrip(nm.pnm)[0].reshape(-1, 3)
        q = dstrip(nm.qnm)[0].reshape(-1, 3)
        masses = dstrip(nm.beads.m)[:, None]
        is_before_o = next(self._is_before_o)
        if is_before_o:
            self._push(h * p.T @ (p / masses))
        if not self._isotropic:
            self._hold()
        strain = h / barostat.m[0] * (barostat.p[0] * np.eye(3) if self._isotropic else dstrip(barostat.p))
        require_finite("barostat momenta", strain)
        cosh, sinhc = _cosh_and_sinhc(strain)
        grow = cosh + strain @ sinhc
        shrink = cosh - strain @ sinhc
        velocities = (p / masses).ravel() * centroid_scale(nm)
        q[:] = q @ grow.T + h * velocities.reshape(-1, 3) @ sinhc.T
        p[:] = p @ shrink.T
        self._cell.h = grow @ dstrip(self._cell.h)
        mark_written(nm._pnm)
        mark_written(nm._qnm)
        if not self._isotropic:
            # i-PI's conserved quantity counts the entropy of all six edges, also of those that are fixed.
            missing = np.arange(3, 0, -1) - barostat.L.diagonal()
            barostat.thermostat.ethermo += Constants.kb * barostat.temp * missing @ strain.diagonal()
        if not is_before_o:
            self._push(h * p.T @ (p / masses))

    def thermalise(self) -> None:
        self._barostat.thermostat.step()


def _cosh_and_sinhc(x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return cosh(x) and sinh(x)/x of a matrix. Their series keeps exact zeros, and needs no eigenvectors."""
    square = x @ x
    term = np.eye(3)
    cosh = np.eye(3)
    sinhc = np.eye(3)
    for power in range(2, 60, 2):
        term = term @ square / (power * (power - 1))
        cosh += term
        sinhc += term / (power + 1)
        if np.abs(term).max() < 1e-12:
            break
    return cosh, sinhc
