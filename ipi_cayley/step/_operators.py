"""The operators of a step (kicks B, free steps C and the thermostat O), acting in place on the normal modes."""

from __future__ import annotations

from functools import partial
from typing import Any, NamedTuple

import numpy as np
from ipi.engine.motion import Dynamics
from ipi.engine.motion.driven_dynamics import DrivenDynamics
from ipi.engine.motion.dynamics import DummyIntegrator
from ipi.utils.depend import depend_value, dstrip

from .._errors import CayleyError
from ..host._parts import thermostats_of
from ..host._protocols import IpiDynamics
from ..theory._splitting import CONSTANT_PRESSURE, Letter, has_thermostat, opening_kicks
from ._added_friction import AddedFriction, fastest_turn
from ._barostat import MidStepPiston, StockPiston, moves_at_mid_step
from ._constraints import Constraints, centroid_scale
from ._kernels import mark_written
from ._kicks import Kicks
from ._mean_stress import MeanStress
from ._pile import Pile, is_pile


def is_ours_to_step(dynamics: IpiDynamics) -> bool:
    """Say whether our step can run this dynamics. Only constrained dynamics, which has one bead, is left out."""
    return type(dynamics) in (Dynamics, DrivenDynamics) and type(dynamics.integrator) is not DummyIntegrator


def path_to_mid_step(dynamics: IpiDynamics, for_stress: bool) -> tuple[list[Letter], bool]:
    """Return the kicks that lead from the end of a step to the thermal momenta, and whether a free step follows them.

    A temperature is right where the thermostat acts. An even entry in `nmts` puts that between two steps of its level.
    The kinetic stress balances the virial in the middle of an innermost step, wherever the thermostat is.
    """
    if dynamics.splitting != "baoab":
        return [], False
    kicks = opening_kicks(dynamics.nmts, dynamics.enstype)
    even_levels = [level for level, count in enumerate(dynamics.nmts) if count % 2 == 0]
    if for_stress or not even_levels:
        return kicks, True
    return [(name, level) for name, level in kicks if name != "B" or level < even_levels[0]], False


class Impulse(NamedTuple):
    """What one kick adds to the momenta of the normal modes and of the cell."""

    momenta: np.ndarray  # s · force · time, by mode
    push: np.ndarray | None  # the same for our piston: the virial on the centroids, times the time


class Operators:
    """The operators of one bound dynamics. They cache only in i-PI's depend objects, so nothing goes stale."""

    def __init__(self, dynamics: IpiDynamics, constrain: Constraints, kicks: Kicks | None = None) -> None:
        self.dynamics = dynamics
        self.nm = dynamics.nm
        self.constrain = constrain
        # What i-PI's `conserved` gains at any time step: the work of an electric field, and what `fixcom` books for
        # stopping the push of an external force.
        self.outside_work = 0.0
        self._kicks = kicks or Kicks(dynamics)
        members = thermostats_of(dynamics.thermostat) if has_thermostat(dynamics.enstype) else []
        self._own_thermostats = [Pile(member, dynamics) if is_pile(member) else member for member in members]
        self.thermostats: list[Any] = self._own_thermostats
        self.friction = AddedFriction(dynamics)
        self._piston = depend_value("piston", func=self._choose_piston, dependencies=[dynamics._splitting])
        self._stress_checked = False
        self.mean_stress = MeanStress(dynamics, self.push)
        # The kicks on both sides of a step's end share their impulse.
        self._impulses = {
            letter: depend_value(
                "impulse",
                func=partial(self._get_impulse, letter),
                dependencies=[self.nm.modes, self._piston, *self._kicks.sources(letter)],
            )
            for letter in self._kicks.letters
        }

    def path(self, for_stress: bool) -> tuple[list[Letter], bool]:
        """Return the way to the thermal momenta, as `path_to_mid_step` describes it."""
        return path_to_mid_step(self.dynamics, for_stress)

    @property
    def thermostat_steps(self) -> int:
        """How often the thermostat takes heat out in one time step."""
        return 1 if self.thermostats else 0

    @property
    def kicks_overheat(self) -> bool:
        """Whether kicks whose work `conserved` leaves out heat the centroids. Only sampled beads have such kicks."""
        return False

    def measure_turn(self) -> float:
        """Return the angle by which the fastest vibration turns in an inner step. That takes no force call."""
        self.nm._qnm.get()  # in i-PI 3.1.12 this discards the forces, so it comes first
        return fastest_turn(self.dynamics, self._kicks.innermost_force())

    def add_friction_for(self, turn: float) -> None:
        """Add the friction that the thermostat lacks, if a vibration turns by this angle in an inner step."""
        self.friction.follow(turn)
        if (thermostats := self.friction.beside(self._own_thermostats)) != self.thermostats:
            self.thermostats = thermostats
            self.nm.modes.taint()  # so that the step is put together anew

    def _choose_piston(self) -> MidStepPiston | StockPiston | None:
        if self.dynamics.enstype not in CONSTANT_PRESSURE:
            return None
        return (MidStepPiston if moves_at_mid_step(self.dynamics) else StockPiston)(self.dynamics)

    def impulse(self, letter: Letter) -> Impulse:
        return self._get_impulse(letter) if letter[0] == "E" else self._impulses[letter].get()

    def _get_impulse(self, letter: Letter) -> Impulse:
        nm = self.nm
        modes = self.nm.modes.get()
        duration = self._kicks.duration(letter)
        # Before the forces: in i-PI 3.1.12, finding the normal modes discards them, and this cache would never hear.
        nm._qnm.get()
        weight, force = self._kicks.force(letter)
        if modes.uniform:
            momenta = nm.transform.b2nm(force, weight * duration * modes.scale)
        else:
            momenta = nm.transform.b2nm(force, weight * duration)
            if self.constrain.pins_physical_centre:
                on_centroids = momenta[0].reshape(-1, 3)
                masses = dstrip(nm.beads.m)
                on_centroids -= np.outer(masses / masses.sum(), on_centroids.sum(axis=0))
            momenta *= modes.scale
        momenta[:, self.constrain.fixed] = 0.0
        if self.constrain.holds_centroid:
            momenta[0] = 0.0
        has_our_piston = isinstance(self._piston.get(), MidStepPiston)
        return Impulse(momenta, duration * self.push(letter) if has_our_piston else None)

    def push(self, letter: Letter) -> np.ndarray:
        """Return a kick's virial on the centroids. The cell carries those along, and leaves the rings' shapes alone.

        So this is the whole virial less Σ F ⊗ (q - centroid).
        """
        nm = self.nm
        weight, force = self._kicks.force(letter)
        displacements = dstrip(nm.beads.q) - dstrip(nm.qnm)[0] / np.sqrt(nm.nbeads)
        return self._kicks.virial(letter) - weight * force.reshape(-1, 3).T @ displacements.reshape(-1, 3)

    def kick(self, letter: Letter) -> None:
        """Apply one kick, of the physical forces (B), the fourth-order force (S) or an electric field (E)."""
        name, _ = letter
        impulse = self.impulse(letter)
        piston = self._piston.get()
        if piston is not None:
            self._check_stress()
            piston.kick(letter, impulse.push)
        if name not in "ES":
            self.mean_stress.add_kick(letter, self._kicks.duration(letter))
        p = dstrip(self.nm.pnm)
        if name == "E":  # the field's work is Δp times the mean velocity
            self.outside_work += (impulse.momenta * (p + impulse.momenta / 2) / dstrip(self.nm.dynm3)).sum()
        p += impulse.momenta
        if name == "S":  # as in i-PI, the next B or O constrains
            mark_written(self.nm._pnm)
        else:
            self.outside_work += self.constrain()

    def drift_centroid(self) -> None:
        """Move the centroid, and the cell if there is a barostat, for half an innermost step."""
        self.mean_stress.add_drift()
        if not self.constrain.pins_physical_centre:
            return self._drift()
        nm = self.nm
        cell = self.dynamics.cell
        centroids = dstrip(nm.qnm)[0].reshape(-1, 3)
        weights = dstrip(nm.beads.m) / dstrip(nm.beads.m).sum()
        centre = weights @ centroids
        old_inverse = dstrip(cell.ih).copy()
        self._drift()
        if self._piston.get() is not None:  # the cell carries the centre along
            centre = dstrip(cell.h) @ old_inverse @ centre
        centroids += centre - weights @ centroids
        mark_written(nm._qnm)

    def _drift(self) -> None:
        nm = self.nm
        piston = self._piston.get()
        if piston is not None:
            piston.drift()
            return
        velocities = dstrip(nm.pnm)[0] / dstrip(nm.beads.m3)[0]
        dstrip(nm.qnm)[0] += velocities * (nm.dt * centroid_scale(nm))
        mark_written(nm._qnm)

    def thermalise(self, with_free_steps: bool = False) -> None:
        """Apply the thermostats. With a lone `Pile`, the internal modes can take the free step on either side too."""
        for thermostat in self.thermostats:
            if with_free_steps:
                thermostat.step(with_free_steps=True)
            else:
                thermostat.step()
        if (piston := self._piston.get()) is not None:
            piston.thermalise()
        self.constrain()

    def _check_stress(self) -> None:
        if not self._stress_checked and not self._kicks.has_stress():
            raise CayleyError(
                "the forces came with no stress, so a barostat would find a wrong volume.\nMake the force code send "
                "its stress, or run at constant volume."
            )
        self._stress_checked = True
