"""Step one system of a pilot's run, and read after each step what costs no further force call."""

from __future__ import annotations

import time
from typing import NamedTuple

import numpy as np
from ipi.utils.depend import dstrip
from ipi.utils.units import Constants

from ..host._parts import dynamics_of
from ..host._protocols import IpiSimulation, IpiSystem
from ..plugin._attachments import GUARD
from ..watch._system_watch import Exploded

# A step that makes this many times a system's kinetic energy in heat has blown up. Stopping there spares the force
# code the structures that would follow.
_BLOWN_UP = 1.0


class Readings(NamedTuple):
    """What some steps of one system have shown, in atomic units."""

    heat: np.ndarray  # what each step has added to i-PI's `conserved`
    kinetic: float  # the mean centroid-virial kinetic energy
    potential: float  # the mean potential energy
    frequency: float  # a lower estimate of the fastest vibration
    seconds: float  # that a step has taken on the clock
    # The rest is 0 without sampled beads.
    sampled_calls: float  # the beads that a step has evaluated
    sampled_work: np.ndarray  # what their kicks and their friction have given the centroids in each step
    cooling: float  # the share of the centroids' energy that the thermostats exchange in a step
    headroom: float  # the factor on the step up to which the fewest beads would do


class Reader:
    """Steps a bound system."""

    def __init__(self, system: IpiSystem, simulation: IpiSimulation) -> None:
        self.system = system
        self._dynamics = dynamics_of(system.motion)[0]
        self._watch = next(watch for watch in GUARD.required(simulation).watches if watch.dynamics is self._dynamics)
        self._sampled = self._watch.sampled
        self._steps: list[tuple[float, ...]] = []  # of each: its heat, the two energies, its seconds, calls and work
        self._squares = np.zeros((2, 3 * system.beads.natoms))  # of the changes in the positions and in the forces

    def _positions_and_forces(self) -> np.ndarray:
        system = self.system
        system.nm._qnm.get()  # in i-PI 3.1.12 this discards the forces, so it comes first
        bias = dstrip(system.ensemble.bias.f) if system.ensemble.has_bias else 0.0
        forces = self._sampled.kicks.with_little_noise() if self._sampled else dstrip(system.forces.f)
        return np.array([dstrip(system.beads.q), forces + bias])

    def _totals(self) -> np.ndarray:
        """Return the heat so far, what `conserved` leaves out (NaN if unknown), and the sampled calls and work."""
        heat = self._watch.heat()
        if self._sampled is None:
            return np.array([heat, 0.0, 0, 0.0])
        sampler = self._sampled.sampler
        is_known = self._dynamics.nmts[-1] == 1 and sampler.draw.is_complete
        return np.array([heat, sampler.left_out() if is_known else np.nan, sampler.calls, self._sampled.centroid_work])

    def step(self) -> None:
        """Take one step. Raise `Exploded` if the steps so far have made too much heat."""
        system = self.system
        nbeads = self.system.beads.nbeads
        natoms = self.system.beads.natoms
        before = self._positions_and_forces()
        totals = self._totals()
        began = time.perf_counter()
        self._dynamics.step()
        seconds = time.perf_counter() - began
        heat, left_out, calls, work = self._totals() - totals
        self._squares += ((self._positions_and_forces() - before) ** 2).sum(axis=1)
        kinetic, potential = (system.properties[name][0] for name in ("kinetic_cv", "potential"))
        self._steps.append(
            ((heat + np.nan_to_num(left_out)) / nbeads, kinetic, potential, seconds, calls, work / nbeads)
        )
        kt = Constants.kb * system.ensemble.temp
        chance = 3 * kt * np.sqrt(3 * natoms * nbeads)  # what the conserved quantity of a few atoms may move by
        if sum(each[0] for each in self._steps) > _BLOWN_UP * (max(self._steps[0][1], 1.5 * natoms * kt) + chance):
            raise Exploded("its heat exceeds its kinetic energy")

    def readings(self) -> Readings:
        steps = np.array(self._steps)
        _, kinetic, potential, seconds, calls, _ = steps.mean(axis=0)
        cooling = headroom = 0.0
        if self._sampled:
            cooling = self._sampled.cooling()
            headroom = self._sampled.steering.course.headroom(self._sampled.steering.setting)
        return Readings(
            steps[:, 0], kinetic, potential, self._frequency(), seconds, calls, steps[:, -1], cooling, headroom
        )

    def _frequency(self) -> float:
        """Return the fourth root of the mean fourth power of the frequencies that the stiffest kind of atom shows."""
        beads = self.system.beads
        moved, changed = self._squares * [dstrip(beads.m3)[0], 1 / dstrip(beads.m3)[0]]
        changed[self._dynamics.fixatoms_dof.astype(int)] = 0.0
        _, kinds = np.unique(np.repeat(dstrip(beads.names), 3), return_inverse=True)
        moved = np.bincount(kinds, moved)
        changed = np.bincount(kinds, changed)
        return float(np.max(changed[moved > 0] / moved[moved > 0], initial=0.0) ** 0.25)
