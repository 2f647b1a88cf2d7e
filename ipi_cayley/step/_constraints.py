"""Stop what a dynamics holds still: the centre of mass, fixed atoms, and the centroid of `nvt-cc`."""

from __future__ import annotations

import numpy as np
from ipi.utils.depend import dstrip

from ..host._protocols import IpiDynamics, IpiNormalModes
from ._kernels import mark_written


def centroid_scale(nm: IpiNormalModes) -> np.ndarray | float:
    """Return the factor on the time step of the centroid's coordinates, which only sampling masses change from 1."""
    return nm.modes.get().scale[0] if getattr(nm, "sampling_masses", None) else 1.0


class Constraints:
    """A callable that takes the place of i-PI's `pconstraints`, and works in the normal modes."""

    def __init__(self, dynamics: IpiDynamics) -> None:
        self._dynamics = dynamics
        self.fixed = np.unique(dynamics.fixatoms_dof).astype(int)
        self.holds_centroid = dynamics.enstype == "nvt-cc"

    @property
    def pins_physical_centre(self) -> bool:
        """Whether `fixcom` needs more than the projection of the momenta, which holds the centre of the moving masses.

        Under an external force, static averages depend on which centre is held. So with sampling masses the atoms also
        shift together, such that their physical centre of mass stays. Forces that sum to zero do not notice that.
        """
        dynamics = self._dynamics
        has_masses = bool(getattr(dynamics.nm, "sampling_masses", None))
        return has_masses and dynamics.integrator.fixcom and not len(self.fixed) and not self.holds_centroid

    def project(self, p: np.ndarray) -> float:
        """Constrain, in place, the momenta of the first few modes or of all. Return the kinetic energy taken out."""
        nm = self._dynamics.nm
        taken = 0.0
        if self.holds_centroid:
            taken = 0.5 * p[0] @ (p[0] / dstrip(nm.beads.m3)[0])
            p[0] = 0.0
        elif self._dynamics.integrator.fixcom:
            # With the time scale s, the momentum that the forces conserve is the sum of p/s. It moves the masses m/s².
            masses = dstrip(nm.beads.m)
            of_centroids = p[0].reshape(-1, 3)
            scale = centroid_scale(nm)
            inverse_scales = 1 / scale[::3] if isinstance(scale, np.ndarray) else np.ones(len(masses))
            momentum = inverse_scales @ of_centroids
            shares = masses * inverse_scales
            velocity = momentum / (shares @ inverse_scales)
            of_centroids -= shares[:, None] @ velocity[None]
            taken = 0.5 * momentum @ velocity
        if len(self.fixed):
            taken += 0.5 * (p[:, self.fixed] ** 2 / dstrip(nm.dynm3)[: len(p), self.fixed]).sum()
            p[:, self.fixed] = 0.0
        return taken

    def __call__(self) -> float:
        """Constrain the system's own momenta, which may just have been changed in place. Return the energy taken."""
        nm = self._dynamics.nm
        if taken := self.project(dstrip(nm.pnm)):
            self._dynamics.ensemble.eens += taken
        mark_written(nm._pnm)
        return taken
