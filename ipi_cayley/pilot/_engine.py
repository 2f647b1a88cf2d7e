"""Run edited forms of the user's input in i-PI's own engine, a few steps at a time, without any output.

Every run is made by editing the input's text, as for the file that is written in the end, and loading that. So what
was tried is what is written.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from ipi.utils.depend import dstrip
from ipi.utils.units import Constants

from .._errors import CayleyError
from .._names import REFERENCE_PES
from ..inputs._document import Document
from ..inputs._editor import edit
from ..inputs._edits import Edits
from ..inputs._parse import parse_whole
from ..inputs._settings import InputFile
from ..plugin._hooks import guard_forcefields, lend_forcefields
from ..reference._gaps import Ring
from ..step._finite import NotFinite
from ..step._parts import dynamics_of, is_reference
from ..watch._audit import ring_of
from ..watch._system_watch import Exploded
from ._journal import Journal, Record, digest
from ._session import Session
from ._state import State, SystemState, capture, place, scale_momenta

# The steps in one piece of the journal, which is the most work that an interruption loses.
STRETCH = 5
# A step that makes this many times a system's kinetic energy in heat has blown up. Stopping there spares the force
# code the structures that would follow.
_BLOWN_UP = 1.0


class Stretch(NamedTuple):
    """What `STRETCH` steps have shown, in atomic units. The last axis of each array counts the systems."""

    state: State  # at its end; that at its start if it has failed
    failure: str  # a clause that says how it blew up; empty if it did not
    heat: np.ndarray = np.zeros(0)  # (steps, systems): what each step has added to i-PI's `conserved`
    kinetic: np.ndarray = np.zeros(0)  # the mean of the centroid-virial kinetic energy
    potential: np.ndarray = np.zeros(0)  # the mean of the potential energy
    frequency: np.ndarray = np.zeros(0)  # a lower estimate of the fastest vibration, from how the forces changed
    rings: tuple[Ring, ...] = ()  # the energy, the forces and the virial of each system, at its end


class Engine:
    """Runs the systems of one input. `systems` are i-PI's objects for them as the input has them, never bound."""

    def __init__(self, source: InputFile, session: Session, journal: Journal) -> None:
        self.source, self.session, self.journal = source, session, journal
        self.settings = [system[0] for system in source.systems]
        self.systems = self._fetch(session.parsed).syslist
        for system in self.systems:  # a probe may come before any run has told a reference the labels
            for forcefield in filter(is_reference, (session.forcefields[each.ffield] for each in system.fcomp)):
                forcefield.driver.check_labels([str(name) for name in system.beads.names])
        starts = [
            SystemState(*(dstrip(array).copy() for array in (each.beads.q, each.beads.p, each.cell.h)))
            for each in self.systems
        ]
        # Every run takes its random numbers from the key of its state, and so in the end from the input's seed.
        seed = session.parsed.prng.seed.fetch() if session.parsed.prng._explicit else 0
        self.start = State(digest(seed, *(np.round(start.q, 6) + 0.0 for start in starts)), tuple(starts))
        self._loaded: tuple[Sequence[Edits], str, Any] | None = None  # the edits, the state's key, the simulation

    def _fetch(self, parsed: Any) -> Any:
        """Build a simulation that uses the running force fields, and takes only their batch sizes from `parsed`."""
        tags, forcefields = parsed.extra, dict(self.session.forcefields)
        for name, tag in tags:
            if name == "ffdirect" and tag.name.value in forcefields:
                forcefields[tag.name.value].batch_size = tag.batch_size.fetch()
            elif name == "ffdirect" and tag.pes.fetch() == REFERENCE_PES:  # one that the pilot has just fitted
                forcefields[tag.name.value] = reference = tag.fetch()
                guard_forcefields([reference], self.session.failures)
            if name == "system" and not self.session.with_bias:
                tag.ensemble.bias.extra = []
                tag.ensemble.bias_weights.store(np.zeros(0))
        parsed.extra = [(name, tag) for name, tag in tags if name == "system"]
        try:
            simulation = parsed.fetch()
        finally:
            parsed.extra = tags
        lend_forcefields(simulation, forcefields, self.session.failures)
        return simulation

    def load(self, edits: Sequence[Edits], state: State) -> Any:
        """Return the bound simulation of the input with these edits, in this state. That takes no force call."""
        document = Document(self.source)
        edit(document, [(each, replace(own, start="none")) for each, own in zip(self.settings, edits, strict=True)])
        parsed = parse_whole(str(document))
        tags = [tag for name, tag in parsed.extra if name == "system"]
        for tag, each, system in zip(tags, state.systems, self.systems, strict=True):
            place(tag, each, system.beads)
        parsed.prng.seed.store(int(state.key, 16) % 2**31)
        parsed.prng.state._explicit = False
        parsed.step.store(0)
        simulation = self._fetch(parsed)
        simulation.bind(read_only=True)
        for system in simulation.syslist:
            scale_momenta(system)
        for watch in simulation._cayley_guard.watches:
            watch.running = watch.judges = True
        return simulation

    def advance(self, edits: Sequence[Edits], state: State) -> Stretch:
        """Run `STRETCH` steps from a state, or take their results from the journal."""
        key, count = digest(state.key, edits), len(self.systems)
        record = self.journal.recall(key, lambda: self._run(edits, state, key))
        if failure := str(record["failure"]):
            return Stretch(state, failure)
        means = {name: record[name] for name in ("heat", "kinetic", "potential", "frequency")}
        rings = tuple(Ring(*(record[f"{name}{index}"] for name in Ring._fields)) for index in range(count))
        return Stretch(State.from_record(key, record, count), "", rings=rings, **means)

    def _run(self, edits: Sequence[Edits], state: State, key: str) -> Record:
        is_loaded = self._loaded is not None and self._loaded[:2] == (edits, state.key)
        simulation = self._loaded[2] if self._loaded and is_loaded else self.load(edits, state)
        self._loaded = None
        try:
            record = _run_stretch(simulation)
        except (NotFinite, Exploded) as error:
            return self._fail(error, key)
        self._loaded = edits, key, simulation
        return record

    def _fail(self, error: NotFinite | Exploded, key: str) -> Record:
        self.session.wait_for_calls()
        failure = self.session.explain(error) if isinstance(error, NotFinite) else "the atoms exploded"
        if self.session.has_lost_clients():
            if self.journal.mark(key):  # twice at the same steps is no accident
                self.journal.store(key, {"failure": "the force client died twice in the same steps", "calls": 0})
            raise CayleyError(f"{failure}.")
        self.session.failures.first = None
        return {"failure": failure}


def _run_stretch(simulation: Any) -> Record:
    readers = [_Reader(system, simulation) for system in simulation.syslist]
    for _ in range(STRETCH):
        for reader in readers:
            reader.step()
    state = State("", tuple(capture(system) for system in simulation.syslist))
    rings = [ring_of(system) for system in simulation.syslist]
    return state.as_record() | {
        "failure": "",
        "heat": np.transpose([reader.heats for reader in readers]),
        "kinetic": np.array([np.mean(reader.kinetic) for reader in readers]),
        "potential": np.array([np.mean(reader.potential) for reader in readers]),
        "frequency": np.array([reader.frequency() for reader in readers]),
        **{f"{name}{index}": value for index, ring in enumerate(rings) for name, value in ring._asdict().items()},
    }


class _Reader:
    """Steps one system, and reads after each step what costs no further force call."""

    def __init__(self, system: Any, simulation: Any) -> None:
        self.system, self._dynamics = system, dynamics_of(system.motion)[0]
        self._watch = next(watch for watch in simulation._cayley_guard.watches if watch.dynamics is self._dynamics)
        self.heats: list[float] = []
        self.kinetic: list[float] = []
        self.potential: list[float] = []
        self._squares = np.zeros((2, 3 * system.beads.natoms))  # of the changes in the positions and in the forces

    def _positions_and_forces(self) -> np.ndarray:
        system = self.system
        system.nm._qnm.get()  # in i-PI 3.1.12 this discards the forces, so it comes first
        bias = dstrip(system.ensemble.bias.f) if system.ensemble.has_bias else 0.0
        return np.array([dstrip(system.beads.q), dstrip(system.forces.f) + bias])

    def step(self) -> None:
        system, nbeads = self.system, self.system.beads.nbeads
        before, heat_before = self._positions_and_forces(), self._watch.heat()
        self._dynamics.step()
        q, forces = after = self._positions_and_forces()
        self._squares += ((after - before) ** 2).sum(axis=1)
        classical = 1.5 * system.beads.natoms * Constants.kb * system.ensemble.temp
        self.kinetic.append(classical - np.vdot(q - q.mean(axis=0), forces) / (2 * nbeads))
        self.potential.append(system.forces.pot / nbeads)
        self.heats.append((self._watch.heat() - heat_before) / nbeads)
        # The floor is what the conserved quantity of a few atoms may move by chance.
        floor = Constants.kb * system.ensemble.temp * np.sqrt(3 * system.beads.natoms * nbeads)
        if sum(self.heats) > _BLOWN_UP * (max(self.kinetic[0], classical) + 3 * floor):
            raise Exploded("its heat exceeds its kinetic energy")

    def frequency(self) -> float:
        """Return the fourth root of the mean fourth power of the frequencies that the stiffest kind of atom shows."""
        beads = self.system.beads
        moved, changed = self._squares * [dstrip(beads.m3)[0], 1 / dstrip(beads.m3)[0]]
        changed[self._dynamics.fixatoms_dof.astype(int)] = 0.0
        _, kinds = np.unique(np.repeat(dstrip(beads.names), 3), return_inverse=True)
        moved, changed = np.bincount(kinds, moved), np.bincount(kinds, changed)
        return float(np.max(changed[moved > 0] / moved[moved > 0], initial=0.0) ** 0.25)
