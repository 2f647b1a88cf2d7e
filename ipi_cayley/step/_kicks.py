"""Provide the forces and virials of the kicks, from what i-PI has computed already where possible.

B kicks with the physical forces, S with the fourth-order force of Suzuki and Chin, and E with an electric field. For
that fourth-order force in molecular dynamics, see Kapil, Behler and Ceriotti, J. Chem. Phys. 145, 234103 (2016).
"""

from __future__ import annotations

from typing import Any

import numpy as np
from ipi.utils.depend import dstrip

from .._names import is_our_subclass
from ..host._protocols import IpiDynamics, IpiForces
from ..theory._splitting import Letter, word


class Kicks:
    """Gives the duration, the force on the beads and the virial of each kick of a bound dynamics."""

    def __init__(self, dynamics: IpiDynamics) -> None:
        self._dynamics = dynamics
        self._forces = dynamics.forces
        self._bias = dynamics.ensemble.bias
        self._fourth_order = dynamics.enstype.startswith("sc")

    @property
    def letters(self) -> set[Letter]:
        """The kicks that depend on the positions alone."""
        one_of_each_level = word(None, [1] * len(self._dynamics.nmts), self._dynamics.enstype)
        return {(name, level) for name, level in one_of_each_level if name in "BS"}

    def duration(self, letter: Letter) -> float:
        name, level = letter
        return self._dynamics.dt / 2 if name == "S" else self._dynamics.integrator.pdt[level if name == "B" else 0]

    def sources(self, letter: Letter) -> list[Any]:
        """Return the depend objects of i-PI whose change makes a B or an S kick change."""
        name, level = letter
        if name == "S":
            return [self._dynamics._dt, self._forces._fsc_part_2]
        sources: list[Any] = [self._dynamics.integrator._pdt]
        for part in self._forces.mforces:
            if part.mts_weights[level] != 0:
                sources += [part._f, part._weight]
        if level == self._bias_level:
            sources += [self._dynamics.ensemble._has_bias, self._bias._f]
        return sources

    @property
    def _bias_level(self) -> int:
        """The level of a multiple time step in which a bias acts.

        A bias may be as stiff as a bond, so our step has it in the innermost level. i-PI's own has it in the outermost.
        """
        dynamics = self._dynamics
        return len(dynamics.nmts) - 1 if is_our_subclass(dynamics.nm) and dynamics.splitting == "baoab" else 0

    def _is_biased(self, level: int) -> bool:
        """Say whether the kick of this level includes the bias. i-PI's own `nvt-cc` forgets it."""
        return level == self._bias_level and self._dynamics.ensemble.has_bias

    def force(self, letter: Letter) -> tuple[float, np.ndarray]:
        """Return a weight and an array, whose product is the force on the beads. A single component is not copied."""
        name, level = letter
        forces = self._forces
        if name == "S":
            # Whoever read this afterwards would make i-PI forget the fourth-order force, and call for it again.
            forces._potsc.get()
            return 1.0, np.asarray(dstrip(forces.fsc_part_2))
        if name == "E":
            integrator = self._dynamics.integrator
            field = integrator.EDAforces(integrator.time + level * integrator.dt)
            return 1.0, np.broadcast_to(field, forces.beads.m3.shape)
        forces.mts_forces[level].queue_mts()
        terms = []
        for component, contraction in zip(forces.mforces, forces.mrpc, strict=True):
            if weight := component.weight * component.mts_weights[level]:
                force = dstrip(component.f)
                force = force if contraction.noop else contraction.b2tob1(force)
                terms.append((weight, force * self._bead_weights() if self._fourth_order else force))
        if self._is_biased(level):
            terms.append((1.0, dstrip(self._bias.f)))
        if len(terms) == 1:
            return terms[0]
        return 1.0, sum((weight * force for weight, force in terms), np.zeros(forces.beads.m3.shape))

    def innermost_force(self) -> np.ndarray:
        """Return the force of the innermost kick, without the weights that Suzuki and Chin give the beads."""
        if self._fourth_order:
            return np.asarray(dstrip(self._forces.mts_forces[len(self._dynamics.nmts) - 1].f))
        weight, force = self.force(max(letter for letter in self.letters if letter[0] == "B"))
        return weight * np.asarray(force)

    def _bead_weights(self) -> np.ndarray:
        return 1 + np.asarray(dstrip(self._forces.coeffsc_part_1))

    def virial(self, letter: Letter) -> np.ndarray:
        """Return the virial of a kick, summed over the beads. As everywhere in i-PI, only the upper triangle counts."""
        name, level = letter
        if name == "S":
            return np.asarray(dstrip(self._forces.virssc_part_2)).sum(axis=0)
        by_bead = dstrip(self._forces.mts_forces[level].virs)
        total = (by_bead * self._bead_weights()[:, None] if self._fourth_order else by_bead).sum(axis=0)
        return total + dstrip(self._bias.vir) if self._is_biased(level) else total

    def has_stress(self) -> bool:
        """Say whether the force codes send a stress. Forces that vanish everywhere need none."""
        return bool(dstrip(self._forces.vir).any() or not dstrip(self._forces.f).any())


def fourth_order_virial(forces: IpiForces) -> np.ndarray:
    """Return the virial of |F|²/m for each bead.

    i-PI takes it as the change of the ordinary virial along F/m. That also holds the change of r in r ⊗ F, which is no
    part of the virial and squeezes the cell.
    """
    force = dstrip(forces.f).reshape(forces.nbeads, -1, 3)
    surplus = force.swapaxes(1, 2) @ (force / dstrip(forces.beads.m)[:, None])
    return forces.fvir_4th_order[1] + 2 * np.triu(surplus)
