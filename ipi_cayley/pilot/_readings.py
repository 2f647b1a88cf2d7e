"""Step one system of a pilot's run, and read after each step what costs no further force call."""

from __future__ import annotations

import time
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from ipi.utils.depend import dstrip
from ipi.utils.units import Constants

from ..reference._gaps import Ring
from ..reference._layout import Structure
from ..step._outer_step import at_the_mean, has_paired_steps
from ..step._parts import dynamics_of
from ..watch._system_watch import Exploded

# A step that makes this many times a system's kinetic energy in heat has blown up. Stopping there spares the force
# code the structures that would follow.
_BLOWN_UP = 1.0


class Readings(NamedTuple):
    """The estimators of one system, in atomic units. The first axis of each array counts the steps."""

    heat: np.ndarray  # what the step has added to i-PI's `conserved`
    kinetic: np.ndarray  # (steps, atoms): the centroid-virial kinetic energy
    potential: np.ndarray
    pressure: np.ndarray  # by the centroid virial, with the centroids' kinetic energy at its mean
    cells: np.ndarray  # (steps, 3, 3)


def _kinetic(beads: np.ndarray, forces: np.ndarray, kt: float) -> np.ndarray:
    return 1.5 * kt - np.einsum("bax,bax->a", beads - beads.mean(axis=0), forces) / (2 * len(beads))


def _pressure(kinetic: np.ndarray, virial: np.ndarray, volume: float) -> np.ndarray:
    return (2 * kinetic.sum() + np.trace(virial)) / (3 * volume)


def readings_of_frames(structures: Sequence[Structure], rings: Sequence[Ring], kt: float) -> Readings:
    """Return the estimators of some ring polymers, from what a potential gives for each. They make no heat."""
    rows = []
    for (cell, beads), ring in zip(structures, rings, strict=True):
        kinetic = _kinetic(beads, ring.forces, kt)
        rows.append((0.0, kinetic, ring.energy, _pressure(kinetic, ring.virial, abs(np.linalg.det(cell))), cell))
    return Readings(*map(np.array, zip(*rows, strict=True)))


class Reader:
    """Steps a bound system. `positions` holds those after each sound step, in the shape (beads, atoms, 3)."""

    def __init__(self, system: Any, simulation: Any) -> None:
        self.system, self._dynamics = system, dynamics_of(system.motion)[0]
        self._watch = next(watch for watch in simulation._cayley_guard.watches if watch.dynamics is self._dynamics)
        self.positions: list[np.ndarray] = []
        self.seconds_for_pressure = 0.0  # a run does not spend these at every step
        self._steps: list[Readings] = []
        self._squares = np.zeros((2, 3 * system.beads.natoms))  # of the changes in the positions and in the forces

    def _positions_and_forces(self) -> np.ndarray:
        system = self.system
        system.nm._qnm.get()  # in i-PI 3.1.12 this discards the forces, so it comes first
        bias = dstrip(system.ensemble.bias.f) if system.ensemble.has_bias else 0.0
        return np.array([dstrip(system.beads.q), dstrip(system.forces.f) + bias])

    def step(self) -> None:
        """Take one step. Raise `Exploded` if the steps so far have made too much heat."""
        system, nbeads, natoms = self.system, self.system.beads.nbeads, self.system.beads.natoms
        before, heat_before = self._positions_and_forces(), self._watch.heat()
        self._dynamics.step()
        after = self._positions_and_forces()
        self._squares += ((after - before) ** 2).sum(axis=1)
        beads, forces = after.reshape(2, nbeads, natoms, 3)
        kt = Constants.kb * system.ensemble.temp
        kinetic, heat = _kinetic(beads, forces, kt), (self._watch.heat() - heat_before) / nbeads
        pressure = self._printed_pressure(kinetic, kt)
        latest = Readings(heat, kinetic, system.forces.pot / nbeads, pressure, dstrip(system.cell.h).copy())
        steps = [*self._steps, latest]
        # The floor is what the conserved quantity of a few atoms may move by chance.
        floor = kt * np.sqrt(3 * natoms * nbeads)
        if sum(each.heat for each in steps) > _BLOWN_UP * (max(steps[0].kinetic.sum(), 1.5 * natoms * kt) + 3 * floor):
            raise Exploded("its heat exceeds its kinetic energy")
        self._steps = steps
        self.positions.append(beads)

    def _printed_pressure(self, kinetic: np.ndarray, kt: float) -> np.ndarray:
        """Return the pressure as a run prints it, which for an outer step takes one more call of the reference."""
        system, virial = self.system, dstrip(self.system.forces.vir)
        if has_paired_steps(self._dynamics):
            began = time.perf_counter()
            q, f, virial = at_the_mean(self._watch.operators)
            kinetic = _kinetic(q.reshape(len(q), -1, 3), f.reshape(len(q), -1, 3), kt)
            self.seconds_for_pressure += time.perf_counter() - began
        return _pressure(kinetic, virial / system.beads.nbeads, system.cell.V)

    def readings(self) -> Readings:
        """Return what the sound steps have shown."""
        return Readings(*(np.array([getattr(step, name) for step in self._steps]) for name in Readings._fields))

    def frequency(self) -> float:
        """Return the fourth root of the mean fourth power of the frequencies that the stiffest kind of atom shows."""
        beads = self.system.beads
        moved, changed = self._squares * [dstrip(beads.m3)[0], 1 / dstrip(beads.m3)[0]]
        changed[self._dynamics.fixatoms_dof.astype(int)] = 0.0
        _, kinds = np.unique(np.repeat(dstrip(beads.names), 3), return_inverse=True)
        moved, changed = np.bincount(kinds, moved), np.bincount(kinds, changed)
        return float(np.max(changed[moved > 0] / moved[moved > 0], initial=0.0) ** 0.25)
