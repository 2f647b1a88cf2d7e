"""Run edited forms of the user's input in i-PI's own engine, a few steps at a time, without any output.

Every run is made by editing the input's text, as for the file that is written in the end, and loading that. So what
was tried is what is written.
"""

from __future__ import annotations

import json
import time
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from ipi.utils.depend import dstrip
from ipi.utils.prng import Random
from ipi.utils.units import Constants

from .._errors import CayleyError
from .._names import REFERENCE_PES
from ..inputs._document import Document
from ..inputs._editor import edit
from ..inputs._edits import Edits
from ..inputs._parse import parse_whole
from ..inputs._settings import InputFile, Settings
from ..plugin._forcefields import guard_forcefields, lend_forcefields
from ..reference._gaps import Ring
from ..step._finite import NotFinite
from ..step._parts import is_reference
from ..watch._evaluator import Evaluation, Evaluator, ring_of
from ..watch._system_watch import Exploded
from ._journal import Journal, Record, digest
from ._readings import Reader, Readings
from ._session import Session
from ._state import State, SystemState, capture, place, scale_momenta

# The steps in one piece of the journal, which is the most work that an interruption loses.
SEGMENT_STEPS = 5


class Segment(NamedTuple):
    """What `SEGMENT_STEPS` steps have shown, in atomic units."""

    state: State  # at its end; that at its start if it has failed
    failure: str  # a clause that says how it blew up; empty if it did not
    readings: tuple[Readings, ...] = ()  # of each system
    frequency: np.ndarray = np.zeros(0)  # for each system, a lower estimate of its fastest vibration
    rings: tuple[Ring, ...] = ()  # what the costly forces of each system give, at its end
    seconds: float = 0.0  # that it took on the clock
    # If it has failed: in which system, and the positions and the cell of that one after each step that was sound.
    failed_system: int = 0
    before_failure: tuple[tuple[np.ndarray, np.ndarray], ...] = ()

    @property
    def kinetic(self) -> np.ndarray:
        """The mean centroid-virial kinetic energy of each system."""
        return np.array([each.kinetic.sum(axis=1).mean() for each in self.readings])

    @property
    def potential(self) -> np.ndarray:
        """The mean potential energy of each system."""
        return np.array([each.potential.mean() for each in self.readings])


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
        self._loaded: tuple[list[Edits], str, Any] | None = None  # the edits, the state's key, the simulation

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

    def kt(self, index: int) -> float:
        """Return the thermal energy of a system, in atomic units."""
        return float(Constants.kb * self.systems[index].ensemble.temp)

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
        for system, own in zip(simulation.syslist, edits, strict=True):
            if own.extra_pressure:
                system.ensemble.pext += own.extra_pressure
                system.ensemble.stressext = dstrip(system.ensemble.stressext) + own.extra_pressure * np.eye(3)
        simulation.bind(read_only=True)
        for system, each in zip(simulation.syslist, state.systems, strict=True):
            scale_momenta(system, each)
        for watch in simulation._cayley_guard.watches:
            watch.running = watch.judges = True
        return simulation

    def advance(self, edits: Sequence[Edits], state: State) -> Segment:
        """Run `SEGMENT_STEPS` steps from a state, or take their results from the journal."""
        key, count = digest(state.key, edits), len(self.systems)
        record = self.journal.recall(key, lambda: self._run(edits, state, key))
        if failure := str(record["failure"]):
            steps = zip(record.get("positions", ()), record.get("cells", ()), strict=True)
            return Segment(state, failure, failed_system=int(record.get("system", 0)), before_failure=tuple(steps))
        end, readings = State.from_record(key, record, count), _parts(Readings, record, count)
        return Segment(end, "", readings, record["frequency"], _parts(Ring, record, count), float(record["seconds"]))

    def run(self, edits: Sequence[Edits], state: State, steps: int) -> list[Segment]:
        """Run so many steps, or up to a segment that fails."""
        segments: list[Segment] = []
        for _ in range(steps // SEGMENT_STEPS):
            segments.append(self.advance(edits, state))
            if segments[-1].failure:
                break
            state = segments[-1].state
        return segments

    def evaluate(self, cell: np.ndarray, beads: np.ndarray, index: int = 0, wrap: bool = True) -> Evaluation | None:
        """Return the results of a system's costly forces for positions (structures, atoms, 3), or None if they fail.

        Without `wrap`, i-PI leaves the positions as they are even if the force field has pbc="true".
        """
        # The last digits may differ on another machine.
        key = digest(self.start.key, index, wrap, np.round(cell, 6) + 0.0, np.round(beads, 6) + 0.0)

        def work() -> Record:
            parts = zip(self.systems[index].fcomp, self.settings[index].forces, strict=True)
            costly = [component for component, force in parts if not force.is_cheap]
            evaluator = Evaluator(costly, self.session.forcefields, beads.shape[1], len(beads))
            try:
                found = (evaluator if wrap else evaluator.unwrapped)(cell, beads.reshape(len(beads), -1))
            except NotFinite as error:
                return self._fail(error, key)
            return found._asdict() | {"failure": ""}

        record = self.journal.recall(key, work)
        return None if str(record["failure"]) else Evaluation(*(record[name] for name in Evaluation._fields))

    def printed(self, edits: Sequence[Edits], state: State, entries: Sequence[Sequence[str]]) -> list[list[np.ndarray]]:
        """Return, for each system, the numbers that each of its `entries` of <properties> prints in a state."""
        places = [(index, entry) for index, own in enumerate(entries) for entry in own]

        def work() -> Record:
            systems = self.load(edits, state).syslist
            return {f"{index} {entry}": np.ravel(systems[index].properties[entry][0]) for index, entry in places}

        record = self.journal.recall(digest(state.key, edits, entries), work)
        return [[record[f"{index} {entry}"] for entry in own] for index, own in enumerate(entries)]

    def _run(self, edits: Sequence[Edits], state: State, key: str) -> Record:
        is_loaded = self._loaded is not None and self._loaded[:2] == (list(edits), state.key)
        simulation = self._loaded[2] if self._loaded and is_loaded else self.load(edits, state)
        self._loaded = None
        simulation.prng.state = json.loads(state.noise) if state.noise else Random(int(state.key, 16)).state
        readers = [Reader(system, simulation) for system in simulation.syslist]
        try:
            record = _run_segment(readers, self.settings)
        except (NotFinite, Exploded) as error:
            index = int(np.argmin([len(reader.positions) for reader in readers]))  # the systems step in turn
            steps = {"system": index, "positions": readers[index].positions, "cells": readers[index].readings().cells}
            return self._fail(error, key) | steps
        self._loaded = list(edits), key, simulation
        return record | {"noise": json.dumps(simulation.prng.state, default=np.ndarray.tolist)}

    def _fail(self, error: NotFinite | Exploded, key: str) -> Record:
        self.session.wait_for_calls()
        self.session.raise_if_stopped()
        failure = self.session.explain(error) if isinstance(error, NotFinite) else "the atoms exploded"
        if self.session.has_lost_clients():
            if self.journal.mark(key):  # twice at the same steps is no accident
                self.journal.store(key, {"failure": "the force client died twice in the same steps", "calls": 0})
            raise CayleyError(f"{failure}.")
        self.session.failures.first = None
        return {"failure": failure}


def _run_segment(readers: Sequence[Reader], settings: Sequence[Settings]) -> Record:
    began = time.perf_counter()
    for _ in range(SEGMENT_STEPS):
        for reader in readers:
            reader.step()
    seconds = time.perf_counter() - began - sum(reader.seconds_for_pressure for reader in readers)
    record = State("", tuple(capture(reader.system) for reader in readers)).as_record()
    for index, reader in enumerate(readers):
        for part in ring_of(reader.system.forces, settings[index].cheap_forcefields), reader.readings():
            record |= {f"{type(part).__name__}.{name}{index}": value for name, value in part._asdict().items()}
    frequency = np.array([reader.frequency() for reader in readers])
    return record | {"failure": "", "frequency": frequency, "seconds": seconds}


def _parts(kind: Any, record: Record, count: int) -> tuple[Any, ...]:
    """Return each system's named tuple of this kind from a record of `_run_segment`."""
    return tuple(kind(*(record[f"{kind.__name__}.{name}{i}"] for name in kind._fields)) for i in range(count))
