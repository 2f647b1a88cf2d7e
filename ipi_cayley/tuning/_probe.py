"""Measure how stiff a system is in one state: its fastest vibration under several sets of masses, and its cell."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
from ipi.utils.depend import dstrip
from ipi.utils.units import Constants

from .._errors import CayleyError
from .._names import bare_label
from .._units import WAVENUMBER
from ..checking._vibration import Vibration
from ..host._parts import barostat_components, dynamics_of
from ..host._protocols import IpiBeads
from ..sampled._state import surrogate_in
from ..step._normal_modes import mass_ratios
from ..theory._stiffest import highest_frequencies
from ._engine import Engine
from ._state import State

# The rounds of the search at the centroids, and of that over the beads.
_CENTROID_ROUNDS, _BEAD_ROUNDS = 15, 16
# Beside a surrogate, the costly forces are probed on this many structures at a time. That gives each set of
# masses a probe of its own.
_BLOCK_BESIDE_A_SURROGATE = 6
# The displacement of the atom that moves most, in bohr. An OH bond is harmonic to 0.2% there, and noisy forces still
# show it.
_DISPLACEMENT = 0.02
# The strain with which the cell is probed.
_STRAIN = 0.003
# How far each trial set goes from the physical masses towards equal ones. Few beads afford only the first.
_SHARES = (1.0, 0.6, 0.3, 0.8)
# The square of the cell's frequency times τ in an ideal gas, which the virial does not show.
_IDEAL_GAS = 5.0
# The forces on an atom with one stiff bond show this share of its frequency, as one of three directions is stiff.
_SHOWN_BY_A_BOND = 3**-0.25
# The stiffest bond of an instant is taken to be at most this much faster than the typical one, as it is in water.
_MOST_OVER_TYPICAL = 1.15
# A frequency below this, in cm⁻¹, means that the forces do not depend on the positions.
_NO_VIBRATION = 1e-3


class CellProbe(NamedTuple):
    stiffness: float  # a barostat with the time constant τ makes the cell oscillate at this number over τ
    imbalance: float  # the gap between the inner and the outer pressure, times the volume of one atom, over kT


def probe_cell(engine: Engine, state: State, index: int) -> CellProbe:
    """Strain the centroids of one system with their cell: all axes together, or each alone if the barostat can."""
    system = engine.systems[index]
    q = state.systems[index].q
    cell = state.systems[index].cell
    is_isotropic = barostat_components(dynamics_of(system.motion)[0]) <= 1
    axes = np.ones((1, 3)) if is_isotropic else np.eye(3)

    scales = [1 + sign * _STRAIN * axis for axis in axes for sign in (-1, 1)]
    centroids = q.mean(axis=0).reshape(-1, 3)
    found = [engine.evaluate(system.fcomp, each[:, None] * cell, (centroids * each).reshape(1, -1)) for each in scales]
    thermal = system.beads.natoms * Constants.kb * system.ensemble.temp
    diagonals = np.array([each.virials[0].diagonal() for each in found]) / thermal
    response = (diagonals[0::2] - diagonals[1::2]) / (2 * _STRAIN)
    stiffest = response.mean() if is_isotropic else np.linalg.eigvalsh((response + response.T) / 2).max()
    barostat = engine.settings[index].barostat
    load = barostat.pressure * abs(np.linalg.det(cell)) / thermal if barostat else 0.0
    return CellProbe(float(np.sqrt(abs(stiffest) + _IDEAL_GAS)), float(np.abs(diagonals.mean(axis=0) + 1 - load).max()))


class _Hessians:
    """Multiplies displacements of a system's free coordinates by its Hessian, from finite differences of the forces."""

    def __init__(self, engine: Engine, state: State, index: int) -> None:
        system = engine.systems[index]
        q = state.systems[index].q
        self._cell = state.systems[index].cell
        dynamics = dynamics_of(system.motion)[0]
        settings = engine.settings[index]
        self.free = np.ones(q.shape[1], bool)
        self.free[dynamics.fixatoms_dof.astype(int)] = False
        if not self.free.any() or not system.fcomp:
            raise CayleyError("it has no atom that a force moves.")
        # So many structures are evaluated at a time. A contracted force has the fewest beads, and is the costly one.
        self.block = min(
            [len(q), *(force.nbeads for force in settings.costly_forces if force.nbeads < settings.nbeads)]
        )
        learned = state.systems[index].learned_text
        self._surrogate = surrogate_in(learned) if learned else None
        self._all_beads = q
        self.block = min(self.block, _BLOCK_BESIDE_A_SURROGATE) if learned else self.block
        self._evaluate = partial(engine.evaluate, system.fcomp, self._cell)
        self._centroids = q.mean(axis=0)
        self._beads = q[np.arange(self.block) * len(q) // self.block]
        self._on_beads: np.ndarray | None = None
        masses = dstrip(system.beads.m)
        # The share of each atom in the centre of mass, if that is held.
        self._shares = masses / masses.sum() if dynamics.fixcom else np.zeros_like(masses)

    def at_centroids(self, rows: np.ndarray) -> np.ndarray:
        """Use the Hessian at the centroids, for up to `block` displacements. That costs two steps of the run."""
        moves, lengths = self._moves(np.resize(rows, (self.block, rows.shape[1])))
        change = self._forces(self._centroids - moves) - self._forces(self._centroids + moves)
        return self._free_part(change / (2 * lengths))[: len(rows)]

    def over_beads(self, row: np.ndarray) -> np.ndarray:
        """Use the mean Hessian of the beads, which is the one that a centroid feels, for one displacement.

        The beads move forwards and backwards in turn, so that the anharmonic terms cancel. That costs one step.
        A surrogate supplies the difference between all beads and the few on which the costly forces are evaluated.
        """
        if self._on_beads is None:
            self._on_beads = self._forces(self._beads)
        move, length = self._moves(row)
        change = _mean_change(self._forces, self._beads, self._on_beads, move)
        if (surrogate := self._surrogate) is not None:

            def cheap_forces(positions: np.ndarray) -> np.ndarray:
                return surrogate(self._cell, positions.reshape(len(positions), -1, 3)).forces.reshape(positions.shape)

            for sign, beads in (1, self._all_beads), (-1, self._beads):
                change += sign * _mean_change(cheap_forces, beads, cheap_forces(beads), move)
        return self._free_part(change / length)

    def _moves(self, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return small displacements of all coordinates along these rows, and the factors by which they are scaled."""
        whole = np.zeros((len(rows), len(self.free)))
        whole[:, self.free] = rows
        by_atom = whole.reshape(len(rows), -1, 3)
        lengths = _DISPLACEMENT / np.linalg.norm(by_atom, axis=2).max(axis=1, keepdims=True)
        return lengths * (by_atom - (self._shares @ by_atom)[:, None]).reshape(whole.shape), lengths

    def _free_part(self, forces: np.ndarray) -> np.ndarray:
        by_atom = forces.reshape(len(forces), -1, 3)
        balanced = by_atom - self._shares[:, None] * by_atom.sum(axis=1, keepdims=True)
        return balanced.reshape(forces.shape)[:, self.free]

    def _forces(self, positions: np.ndarray) -> np.ndarray:
        return self._evaluate(positions).forces


def _mean_change(
    forces_at: Callable[[np.ndarray], np.ndarray], beads: np.ndarray, unmoved: np.ndarray, move: np.ndarray
) -> np.ndarray:
    """Return the mean Hessian of some beads times `move`, from the forces when they move either way in turn."""
    signs = np.resize([1.0, -1.0], len(beads))[:, None]
    change = signs * (unmoved - forces_at(beads + signs * move))
    return (change[0::2].mean(axis=0) + change[1::2].mean(axis=0)) / 2


def _trial_masses(beads: IpiBeads, moving: np.ndarray) -> list[dict[str, float]]:
    """Return sets of sampling masses to try, in dalton by label. Each keeps the total mass of the moving atoms."""
    labels = np.array([bare_label(name) for name in dstrip(beads.names)[moving]])
    masses = dstrip(beads.m)[moving] / Constants.amu
    own = {str(label): masses[labels == label].mean() for label in dict.fromkeys(labels)}
    if len(own) == 1:
        return []
    return [
        {label: float(f"{mass + share * (masses.mean() - mass):.3g}") for label, mass in own.items()}
        for share in _SHARES
    ]


def probe_vibration(engine: Engine, state: State, index: int, try_masses: bool, shown: float = 0.0) -> Vibration:
    """Find the fastest vibration of one system, and the stiffness of its cell if it has a barostat.

    The sets of masses are compared at the centroids, where one evaluation serves many displacements. But bonds are
    shorter there than in the beads, and hard walls are further away. So all results are then scaled to the fastest
    vibration over the beads.

    `shown` is the frequency, in atomic units, that the forces have shown in a run. It includes any bias, and so is a
    floor. It also tells how much of the result is only the one bond, among many, that is compressed at this instant.
    If the state has a surrogate, the search needs the costly forces on only a few beads.
    """
    beads = engine.systems[index].beads
    own = engine.settings[index].sampling_masses
    hessians = _Hessians(engine, state, index)
    free = hessians.free
    block = hessians.block
    # Each set needs one probe a round, unless the probes are enough for the whole Hessian.
    room = len(_SHARES) if block * _CENTROID_ROUNDS >= free.sum() else max(block - (2 if own else 1), 0)
    trials = _trial_masses(beads, np.unique(np.flatnonzero(free) // 3))[:room] if try_masses else []
    sets = [{}, own, *trials] if own else [{}, *trials]
    masses = np.array([np.repeat(dstrip(beads.m) * mass_ratios(each, beads), 3)[free] for each in sets])
    found = highest_frequencies(hessians.at_centroids, masses, block, _CENTROID_ROUNDS)
    felt = highest_frequencies(hessians.over_beads, masses[:1], 1, _BEAD_ROUNDS)[0] if block > 1 else found[0]
    if shown:
        felt = max(shown, min(felt, max(shown / _SHOWN_BY_A_BOND, felt / _MOST_OVER_TYPICAL)))
    if not felt > _NO_VIBRATION * WAVENUMBER:
        raise CayleyError("its forces do not change as its atoms move. Check the force code.")
    found = felt * (found / found[0] if found[0] > 0 else np.ones(len(found)))
    wavenumbers = [float(f"{each / WAVENUMBER:.4g}") for each in found]
    tried = tuple(zip(trials, wavenumbers[len(sets) - len(trials) :], strict=True))
    stiffness = probe_cell(engine, state, index).stiffness if engine.settings[index].barostat else None
    return Vibration(wavenumbers[0], wavenumbers[bool(own)], True, tried, cell_stiffness=stiffness)
