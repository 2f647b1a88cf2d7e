"""i-PI's `NormalModes`, with the square root of the Cayley map as its half step."""

from __future__ import annotations

from typing import Any

import numpy as np
from ipi.engine.normalmodes import NormalModes
from ipi.utils.depend import depend_value, dstrip

from ..theory._maps import cayley_root
from ._finite import require_finite
from ._kernels import ModeKernels, mark_written, row_squares, shears
from ._transform import Transform


class CayleyNormalModes(NormalModes):
    """i-PI calls `free_qstep` twice per time step; two of ours are exactly cay(ΔtA).

    The matrices are i-PI's own depend objects, so they follow the temperature, masses and time step.
    """

    is_strong_cayley = True
    transform_method: str

    @classmethod
    def like(cls, nm: Any) -> CayleyNormalModes:
        """An unbound object with the settings of `nm`, less those of the FFT that we do not use."""
        return cls(
            mode=nm.mode,
            transform_method=nm.transform_method,
            propagator=nm.propagator,
            freqs=np.array(nm.nm_freqs),
            open_paths=nm.open_paths,
            bosons=nm.bosons,
            dt=nm.dt,
            nmts=nm.nmts,
        )

    def copy(self, freqs: np.ndarray | None = None) -> CayleyNormalModes:
        return self.like(super().copy(freqs))

    def bind(self, ensemble: Any, motion: Any, beads: Any = None, forces: Any = None) -> None:
        beads = motion.beads if beads is None else beads
        self._open_columns = (3 * self.open_paths[:, None] + np.arange(3)).ravel()
        self.transform = transform = Transform(beads.nbeads, self._open_columns)
        self.kernels = ModeKernels(beads.nbeads - 1, 3 * beads.natoms)
        # i-PI links this to the time step and then drops it, which in 3.1.12 breaks any later change of step.
        self._unbound_dt = self._dt
        # Given a method that it does not know, i-PI builds no transform of its own and keeps ours.
        method, self.transform_method = self.transform_method, ""
        try:
            super().bind(ensemble, motion, beads, forces)
        finally:
            self.transform_method, self.transform = method, transform
        sources = [self._prop_pq, self._o_prop_pq, beads._m3]
        self._half_step = depend_value("half_step", func=self._get_half_step, dependencies=sources)

    def _get_half_step(self) -> tuple[np.ndarray, np.ndarray]:
        mass, columns = dstrip(self.beads.m3)[0], self._open_columns
        drift, kick = shears(dstrip(self.prop_pq)[1:], mass)
        if len(columns):
            drift[:, columns], kick[:, columns] = shears(dstrip(self.o_prop_pq)[1:], mass[columns])
        return drift, kick

    def get_prop_pq(self) -> np.ndarray:
        return cayley_root(dstrip(self.omegak), dstrip(self.nm_factor), self.dt)

    def get_o_prop_pq(self) -> np.ndarray:
        return cayley_root(dstrip(self.o_omegak), dstrip(self.o_nm_factor), self.dt)

    def free_qstep(self) -> None:
        """Move the internal modes by half a step. The integrator moves the centroid."""
        self.kernels.rotate(dstrip(self.pnm)[1:], dstrip(self.qnm)[1:], *self._half_step.get())
        mark_written(self._pnm)
        mark_written(self._qnm)
        require_finite("positions", dstrip(self._qnm))

    def get_kins(self) -> np.ndarray:
        """The kinetic energy of each mode. Open paths have mass factors of their own, which i-PI's forgets."""
        scaled, factor = dstrip(self.pnm) / dstrip(self.beads.sm3)[0], dstrip(self.nm_factor)
        twice = row_squares(scaled) / factor
        if len(self._open_columns):
            twice += row_squares(scaled[:, self._open_columns]) * (1 / dstrip(self.o_nm_factor) - 1 / factor)
        return 0.5 * twice
