"""Read the energies of a running system from what its last step has left. None of them costs a force call."""

from __future__ import annotations

from typing import Any

import numpy as np
from ipi.utils.depend import dstrip

from .._names import is_our_subclass
from ..host._protocols import IpiDynamics, IpiForceComponent, IpiForceField, IpiNormalModes, IpiSystem
from ._mid_step import mid_step_momenta
from ._operators import Operators


def conserved(dynamics: IpiDynamics, kinetic: float, sampler: Any = None) -> float:
    """Return i-PI's conserved quantity for the whole ring polymer, less the potentials that move no atom.

    With sampled beads, their `sampler` gives the energy that takes the place of the marked forces'.
    """
    nm = dynamics.nm
    ensemble = dynamics.ensemble
    marked = sampler.marked if sampler else ()
    total = kinetic + _springs(nm)  # first: in i-PI 3.1.12, finding the normal modes discards the forces
    total += sampler.inner_energy() if sampler else 0.0
    moving = [part for part in dynamics.forces.mforces if part.weight and part.mts_weights.any() and part not in marked]
    for part in moving:
        if part._f.tainted():
            part.queue()  # so that their clients work side by side
    total += sum(part.weight * part.mts_weights.sum() * _potential(part) * nm.nbeads for part in moving)
    if ensemble.has_bias and (is_our_subclass(nm) or dynamics.enstype != "nvt-cc"):
        total += ensemble.bias.pot
    return float(total + ensemble.eens + sum(term.get() for term in ensemble._elist))


def _springs(nm: IpiNormalModes) -> float:
    """Return the springs' energy, ½ Σ m ωₖ² qₖ². i-PI's own function is slower, since it also finds their forces."""
    if not is_our_subclass(nm) or len(nm.open_paths):
        return nm.vspring
    q = dstrip(nm.qnm)
    return 0.5 * dstrip(nm.omegak) ** 2 @ (q * q) @ dstrip(nm.beads.m3)[0]


def _potential(component: IpiForceComponent) -> float:
    """Return the potential energy of a force component, as the mean over its beads."""
    return sum(bead._ufvx.get()[0] for bead in component._forces) / component.nbeads


def twice_kinetic(nm: IpiNormalModes) -> np.ndarray:
    """Return twice the kinetic energy of each coordinate, summed over the normal modes."""
    p = dstrip(nm.pnm)
    if nm.mode in ("rpmd", "eco"):
        return np.einsum("ki,ki->i", p, p) / dstrip(nm.beads.m3)[0]
    return np.einsum("ki,ki->i", p, p / dstrip(nm.dynm3))


def thermal_share(operators: Operators, centroid_only: bool) -> float:
    """Return the kT that the mid-step momenta show, or NaN if they have no free degree of freedom."""
    nm = operators.nm
    p = mid_step_momenta(operators, centroid_only=centroid_only)
    freedoms = p.size - len(p) * len(operators.constrain.fixed)
    if operators.dynamics.integrator.fixcom:
        freedoms -= 3
    if freedoms <= 0 or operators.constrain.holds_centroid:
        return np.nan
    return float((p * p / dstrip(nm.dynm3)[: len(p)]).sum() / freedoms / nm.nbeads)


class DrivenWork:
    """The energy that potentials which change with time have put in: i-PI's driven MD, or PLUMED if it books no work.

    For a fixed potential, the work of its forces cancels the change of its energy. What is left over is the drive's.
    """

    def __init__(self, system: IpiSystem) -> None:
        self._beads = system.beads
        self._total = 0.0
        self._last: tuple[np.ndarray, Any, float] | None = None  # the positions, the forces and the energy
        self._parts = [
            (part, contraction)
            for group in (system.forces, system.ensemble.bias)
            for part, contraction in zip(group.mforces, group.mrpc, strict=True)
            if _is_driven(getattr(part, "ff", None))
        ]

    def total(self) -> float:
        """Return that energy for the whole ring polymer. Call it before and after each step."""
        if not self._parts:
            return 0.0
        q = dstrip(self._beads.q).copy()
        forces = np.zeros(q.shape)
        energy_per_bead = 0.0
        for part, contraction in self._parts:
            weight = part.weight * part.mts_weights.sum()
            forces += weight * contraction.b2tob1(dstrip(part.f))
            energy_per_bead += weight * _potential(part)
        energy = len(q) * energy_per_bead
        if self._last is not None:
            old_q, old_forces, old_energy = self._last
            work = np.vdot(forces + old_forces, q - old_q) / 2  # by the trapezoidal rule
            self._total += energy - old_energy + work
        self._last = q, forces, energy
        return self._total


def _is_driven(forcefield: IpiForceField | None) -> bool:
    return hasattr(forcefield, "dmd_update") or not getattr(forcefield, "compute_work", True)
