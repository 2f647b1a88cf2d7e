"""i-PI's `NormalModes`, with the square root of the Cayley map as its half step."""

from __future__ import annotations

from typing import Any

import numpy as np
from ipi.engine.normalmodes import NormalModes
from ipi.utils.depend import depend_value, dstrip
from ipi.utils.units import unit_to_internal

from .._names import bare_label
from ..host._protocols import IpiBeads, IpiEnsemble, IpiNormalModes
from ..theory._maps import Modes, cayley_root, cayley_shears, time_scale
from ._finite import require_finite
from ._kernels import ModeKernels, mark_written, row_squares
from ._transform import Transform


def mass_ratios(sampling_masses: dict[str, float], beads: IpiBeads) -> np.ndarray:
    """Return each atom's sampling mass over its physical one. `sampling_masses` are in dalton, by label."""
    masses = dstrip(beads.m)
    labels = np.array([bare_label(name) for name in dstrip(beads.names)])
    ratios = np.ones(len(masses))
    for label, dalton in sampling_masses.items():
        ratios[labels == label] = unit_to_internal("mass", "dalton", dalton) / masses[labels == label]
    return ratios


class CayleyNormalModes(NormalModes):
    """Normal modes that move by the Cayley map. i-PI calls `free_qstep` twice per step, and two of ours are cay(sΔtA).

    All that is cached is a depend object of i-PI's, and so follows the temperature, masses and time step.
    """

    is_cayley = True
    transform_method: str
    sampling_masses: dict[str, float]  # in dalton, by label

    @classmethod
    def like(cls, nm: IpiNormalModes) -> CayleyNormalModes:
        """Return an unbound object with the settings of `nm`, less those of the FFT that we do not use."""
        new = cls(
            mode=nm.mode,
            transform_method=nm.transform_method,
            propagator=nm.propagator,
            freqs=np.array(nm.nm_freqs),
            open_paths=nm.open_paths,
            bosons=nm.bosons,
            dt=nm.dt,
            nmts=nm.nmts,
        )
        new.sampling_masses = dict(getattr(nm, "sampling_masses", {}))
        return new

    def copy(self, freqs: np.ndarray | None = None) -> CayleyNormalModes:
        plain = super().copy(freqs)
        plain.sampling_masses = self.sampling_masses
        return self.like(plain)

    def bind(self, ensemble: IpiEnsemble, motion: Any, beads: Any = None, forces: Any = None) -> None:
        beads = motion.beads if beads is None else beads
        self._open_columns = (3 * self.open_paths[:, None] + np.arange(3)).ravel()
        self.transform = transform = Transform(beads.nbeads, self._open_columns)
        self.kernels = ModeKernels(beads.nbeads - 1, 3 * beads.natoms)
        # i-PI links this to the time step and then drops it, which in 3.1.12 breaks any later change of step.
        self._unbound_dt = self._dt
        # Given a method that it does not know, i-PI builds no transform of its own and keeps ours.
        method = self.transform_method
        self.transform_method = ""
        try:
            super().bind(ensemble, motion, beads, forces)
        finally:
            self.transform_method = method
            self.transform = transform
        # i-PI passes no change on through a value that nobody has read, so `_get_modes` reads each of these.
        sources = [self._omegak, self._nm_factor, self._dt, self._propagator, beads._m, beads._names]
        self.modes = depend_value("modes", func=self._get_modes, dependencies=sources)
        self._half_step = depend_value("half_step", func=self.shears, dependencies=[self.modes])

    def _get_modes(self) -> Modes:
        omega = dstrip(self.omegak)[:, None].copy()
        factor = dstrip(self.nm_factor)[:, None].copy()
        if len(self._open_columns):
            omega = np.repeat(omega, 3 * self.natoms, axis=1)
            factor = np.repeat(factor, 3 * self.natoms, axis=1)
            omega[:, self._open_columns] = dstrip(self.o_omegak)[:, None]
            factor[:, self._open_columns] = dstrip(self.o_nm_factor)[:, None]
        ratio = np.repeat(mass_ratios(self.sampling_masses, self.beads), 3)
        turn = 2 * self.dt * omega / np.sqrt(factor)  # i-PI's `dt` here is half a step
        return Modes(omega, factor, time_scale(self.propagator, turn, ratio if self.sampling_masses else 1.0))

    def shears(self, whole: bool = False) -> tuple[np.ndarray, np.ndarray]:
        """Return the factors of the drift and the kick that move the internal modes by a half or a `whole` step."""
        modes = self.modes.get()
        drift, kick = cayley_shears(modes.omega[1:], modes.factor[1:], modes.scale[1:] * self.dt, whole)
        mass = dstrip(self.beads.m3)[0]
        return drift / mass, kick * mass

    def get_prop_pq(self) -> np.ndarray:
        return self._root(dstrip(self.omegak), dstrip(self.nm_factor))

    def get_o_prop_pq(self) -> np.ndarray:
        return self._root(dstrip(self.o_omegak), dstrip(self.o_nm_factor))

    def _root(self, omega: np.ndarray, factor: np.ndarray) -> np.ndarray:
        turn = 2 * self.dt * omega / np.sqrt(factor)
        return cayley_root(omega, factor, self.dt * time_scale(self.propagator, turn))

    def rotate(self, p: np.ndarray, q: np.ndarray) -> None:
        """Move the internal modes of these arrays by half a step."""
        self.kernels.rotate(p[1:], q[1:], *self._half_step.get())

    def free_qstep(self) -> None:
        """Move the internal modes by half a step. The integrator moves the centroid."""
        self.rotate(dstrip(self.pnm), dstrip(self.qnm))
        self.mark_moved()

    def mark_moved(self) -> None:
        """Tell i-PI that the internal modes have moved in place. A single bead has none, and keeps its forces."""
        if self.nbeads > 1:
            mark_written(self._pnm)
            mark_written(self._qnm)
        require_finite("positions", dstrip(self._qnm))

    def get_kins(self) -> np.ndarray:
        """Return the kinetic energy of each mode. Open paths have mass factors of their own, which i-PI forgets."""
        scaled = dstrip(self.pnm) / dstrip(self.beads.sm3)[0]
        factor = dstrip(self.nm_factor)
        twice = row_squares(scaled) / factor
        if len(self._open_columns):
            twice += row_squares(scaled[:, self._open_columns]) * (1 / dstrip(self.o_nm_factor) - 1 / factor)
        return 0.5 * twice
