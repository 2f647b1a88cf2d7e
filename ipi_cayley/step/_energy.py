"""Read the energies of a running system from what its last step has left. None of them costs a force call."""

from __future__ import annotations

from typing import Any

import numpy as np
from ipi.utils.depend import dstrip

from ._mid_step import mid_step_momenta
from ._operators import Operators


def conserved(dynamics: Any, kinetic: float, sampler: Any = None) -> float:
    """Return i-PI's conserved quantity for the whole ring polymer, less the potentials that move no atom.

    With sampled beads, their `sampler` gives the energy that takes the place of the marked forces'.
    """
    nm, ensemble, marked = dynamics.nm, dynamics.ensemble, sampler.marked if sampler else ()
    total = kinetic + _springs(nm)  # first: in i-PI 3.1.12, finding the normal modes discards the forces
    total += sampler.inner_energy() if sampler else 0.0
    moving = [part for part in dynamics.forces.mforces if part.weight and part.mts_weights.any() and part not in marked]
    for part in moving:
        if part._f.tainted():
            part.queue()  # so that their clients work side by side
    total += sum(part.weight * part.mts_weights.sum() * _potential(part) * nm.nbeads for part in moving)
    if ensemble.has_bias and (hasattr(nm, "is_cayley") or dynamics.enstype != "nvt-cc"):
        total += ensemble.bias.pot
    return float(total + ensemble.eens + sum(each.get() for each in ensemble._elist))


def _springs(nm: Any) -> float:
    """Return the energy of the springs. i-PI's own function is slower, since it also finds their forces."""
    if not hasattr(nm, "is_cayley") or len(nm.open_paths):
        return nm.vspring
    q = dstrip(nm.qnm)
    return 0.5 * dstrip(nm.omegak) ** 2 @ (q * q) @ dstrip(nm.beads.m3)[0]


def _potential(component: Any) -> float:
    """Return the potential energy of a force component, as the mean over its beads."""
    return sum(bead._ufvx.get()[0] for bead in component._forces) / component.nbeads


def twice_kinetic(nm: Any) -> np.ndarray:
    """Return twice the kinetic energy of each coordinate, summed over the normal modes."""
    p = dstrip(nm.pnm)
    if nm.mode in ("rpmd", "eco"):
        return np.einsum("ki,ki->i", p, p) / dstrip(nm.beads.m3)[0]
    return np.einsum("ki,ki->i", p, p / dstrip(nm.dynm3))


def thermal_share(operators: Operators, centroid_only: bool) -> float:
    """Return the kT that the mid-step momenta show, or NaN if they have no free degree of freedom."""
    nm, p = operators.nm, mid_step_momenta(operators, centroid_only=centroid_only)
    free = p.size - len(p) * len(operators.constrain.fixed)
    if operators.dynamics.integrator.fixcom:
        free -= 3
    if free <= 0 or operators.constrain.holds_centroid:
        return np.nan
    return float((p * p / dstrip(nm.dynm3)[: len(p)]).sum() / free / nm.nbeads)


class DrivenWork:
    """The energy that potentials which change with time have put in: i-PI's driven MD, or PLUMED if it books no work.

    For a fixed potential, the work of its forces cancels the change of its energy. What is left over is the drive's.
    """

    def __init__(self, system: Any) -> None:
        self._beads, self._total = system.beads, 0.0
        self._last: tuple[np.ndarray, Any, float] | None = None
        groups = (system.forces, system.ensemble.bias)
        parts = (pair for group in groups for pair in zip(group.mforces, group.mrpc, strict=True))
        self._parts = [(part, contraction) for part, contraction in parts if _is_driven(getattr(part, "ff", None))]

    def total(self) -> float:
        """Return that energy for the whole ring polymer. Call it before and after each step."""
        if not self._parts:
            return 0.0
        q, weights = dstrip(self._beads.q).copy(), [part.weight * part.mts_weights.sum() for part, _ in self._parts]
        forces = sum(
            w * contraction.b2tob1(dstrip(part.f)) for w, (part, contraction) in zip(weights, self._parts, strict=True)
        )
        energy = len(q) * sum(w * _potential(part) for w, (part, _) in zip(weights, self._parts, strict=True))
        if self._last is not None:
            old_q, old_forces, old_energy = self._last
            self._total += energy - old_energy + np.vdot(forces + old_forces, q - old_q) / 2
        self._last = q, forces, energy
        return self._total


def _is_driven(forcefield: Any) -> bool:
    return hasattr(forcefield, "dmd_update") or not getattr(forcefield, "compute_work", True)
