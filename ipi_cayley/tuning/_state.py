"""The positions, momenta and cells of a simulation's systems, apart from any one way of running them."""

from __future__ import annotations

import json
from typing import Any, NamedTuple

import numpy as np
from ipi.engine.beads import Beads
from ipi.engine.cell import Cell
from ipi.utils.depend import dstrip
from ipi.utils.nmtransform import nm_rescale
from ipi.utils.units import Constants

from ..host._parts import barostat_components, dynamics_of, thermostats_of
from ..host._protocols import IpiSystem
from ..plugin._attachments import SAMPLER
from ..plugin._equipment import note_of
from ._journal import Record, digest


class SystemState(NamedTuple):
    """One system, in atomic units. The momenta are those of beads that have the physical masses."""

    q: np.ndarray  # (beads, 3 × atoms)
    p: np.ndarray
    cell: np.ndarray  # with the lattice vectors as columns
    cell_momenta: np.ndarray = np.zeros(0)  # over the root of the barostat's mass; empty for a cell at rest
    learned: np.ndarray = np.array(b"")  # the state of its sampled beads, as the bytes of a checkpoint's text
    # The rest serves only a run that goes on with the same edits, which must not differ even by round-off.
    modes: np.ndarray = np.zeros(0)  # the positions and the momenta of the normal modes, as the run has them
    baths: np.ndarray = np.zeros(0)  # the momenta of the barostat and of any GLE, one after the other
    note: np.ndarray = np.array(b"{}")  # what a checkpoint would note of it, as the bytes of its JSON

    @property
    def learned_text(self) -> str:
        return self.learned.item().decode()


class State(NamedTuple):
    key: str  # a hash of all that has led here
    systems: tuple[SystemState, ...]
    # The state of i-PI's random numbers, as JSON; empty to seed them from the key.
    noise: str = ""
    run_with: str = ""  # a hash of the edits of the run that has ended here, if one has

    @property
    def nbeads(self) -> int:
        """The fewest beads that a system has."""
        return min(len(each.q) for each in self.systems)

    def as_record(self) -> Record:
        arrays = {f"{name}{i}": array for i, each in enumerate(self.systems) for name, array in each._asdict().items()}
        return arrays | {"noise": self.noise, "run_with": self.run_with}

    @classmethod
    def from_record(cls, key: str, record: Record, count: int) -> State:
        fields = SystemState._fields
        systems = tuple(SystemState(*(record[f"{name}{i}"] for name in fields)) for i in range(count))
        return cls(key, systems, str(record["noise"]), str(record["run_with"]))


def _root_factors(system: IpiSystem) -> np.ndarray:
    """Return the square root of each normal mode's mass over the physical one, which only CMD changes from 1."""
    return np.sqrt(dstrip(system.nm.dynm3) / dstrip(system.beads.m3))


def capture(system: IpiSystem) -> SystemState:
    """Copy the state of a bound system."""
    momenta = system.nm.transform.nm2b(dstrip(system.nm.pnm) / _root_factors(system))
    state = SystemState(dstrip(system.beads.q).copy(), momenta, dstrip(system.cell.h).copy())
    state = state._replace(
        modes=np.array([dstrip(system.nm.qnm), dstrip(system.nm.pnm)]),
        baths=np.concatenate([np.zeros(0), *(np.ravel(dstrip(each)) for each in _bath_momenta(system))]),
        note=np.array(json.dumps(note_of(system)).encode()),
    )
    if sampler := SAMPLER.of(system):
        state = state._replace(learned=np.array(sampler.text().encode()))
    if barostat_components(dynamics := _dynamics(system)):
        return state._replace(cell_momenta=dstrip(dynamics.barostat.p) / np.sqrt(dynamics.barostat.m[0]))
    return state


def _dynamics(system: IpiSystem) -> Any:
    return dynamics_of(system.motion)[0]


def _bath_momenta(system: IpiSystem) -> list[np.ndarray]:
    """Return the arrays in which a bound system keeps the momenta of its barostat and of any GLE."""
    dynamics = _dynamics(system)
    members = thermostats_of(dynamics.thermostat) + thermostats_of(dynamics.barostat.thermostat)
    of_the_cell = [dynamics.barostat.p] if barostat_components(dynamics) else []
    return of_the_cell + [member.s for member in members if hasattr(member, "s")]


def take_up(system: IpiSystem, state: SystemState) -> None:
    """Let a placed and bound system go on exactly as the run would have that has left this state."""
    system.nm.qnm, system.nm.pnm = state.modes
    rest = state.baths
    for momenta in _bath_momenta(system):
        own, rest = np.split(rest, [momenta.size])
        momenta[:] = own.reshape(momenta.shape)


def place(tag: Any, state: SystemState, atoms: Any) -> None:
    """Make a parsed <system> start from this state. The beads `atoms` give the labels and masses."""
    beads = Beads(atoms.natoms, len(state.q))
    beads.q, beads.p, beads.m, beads.names = state.q, state.p, dstrip(atoms.m), dstrip(atoms.names)
    tag.initialize.extra = []
    tag.beads.store(beads)
    tag.cell.store(Cell(state.cell.copy()))


def scale_momenta(system: IpiSystem, state: SystemState) -> None:
    """Give the modes and the cell of a system that was placed and bound the momenta that belong to their masses."""
    if state.cell_momenta.size:
        barostat = _dynamics(system).barostat
        barostat.p = state.cell_momenta * np.sqrt(barostat.m[0])
    if (factors := _root_factors(system)).min() < 1 or factors.max() > 1:
        system.nm.pnm = dstrip(system.nm.pnm) * factors


def with_thermal_momenta(state: State, systems: list[Any], nbeads: int | None = None) -> State:
    """Draw new momenta at each system's temperature, and give the ring polymers `nbeads` beads if that is given."""
    key = digest(state.key, nbeads)
    random = np.random.default_rng(int(key, 16))
    drawn = []
    for each, system in zip(state.systems, systems, strict=True):
        q = nm_rescale(len(each.q), nbeads or len(each.q), open_paths=system.nm.open_paths).b1tob2(each.q)
        width = np.sqrt(dstrip(system.beads.m3)[0] * len(q) * Constants.kb * system.ensemble.temp)
        drawn.append(SystemState(q, width * random.normal(size=q.shape), each.cell, learned=each.learned))
    return State(key, tuple(drawn))
