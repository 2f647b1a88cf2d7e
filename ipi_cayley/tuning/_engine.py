"""Run edited forms of the user's input in i-PI's own engine, a few steps at a time, without any output.

Every run is made by editing the input's text, as for the file that is written in the end, and loading that. So what
was tried is what is written.
"""

from __future__ import annotations

import json
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from ipi.utils.depend import dstrip
from ipi.utils.prng import Random

from .._errors import CayleyError, NotFinite
from ..host._attached import NOTE
from ..inputs._document import Document
from ..inputs._editor import edit
from ..inputs._edits import Edits
from ..inputs._parse import parse_whole
from ..inputs._settings import InputFile
from ..plugin._attachments import GUARD
from ..plugin._forcefields import lend_forcefields
from ..plugin._sampled_beads import hand_down
from ..watch._system_watch import Exploded
from ._budget import cost_with_all_beads
from ._evaluator import Evaluation, evaluate
from ._journal import Journal, Record, digest
from ._readings import Reader, Readings
from ._session import Session
from ._state import State, SystemState, capture, place, scale_momenta, take_up

# The steps in one piece of the journal, which is the most work that an interruption loses.
SEGMENT_STEPS = 5
# A run that has just been loaded first evaluates its forces. That costs at most as much as this many steps.
_STEPS_TO_LOAD = 2


class Segment(NamedTuple):
    """What `SEGMENT_STEPS` steps have shown."""

    state: State  # at its end; that at its start if it has failed
    failure: str  # a clause that says how it blew up; empty if it did not
    readings: tuple[Readings, ...] = ()  # of each system

    def of_systems(self, name: str) -> np.ndarray:
        """Return one field of the readings, for each system."""
        return np.array([getattr(each, name) for each in self.readings])


class Engine:
    """Runs the systems of one input. `systems` are i-PI's objects for them as the input has them, never bound."""

    def __init__(self, source: InputFile, session: Session, journal: Journal) -> None:
        self.session = session
        self.journal = journal
        self.go_on_with(source, require=lambda calls: None)
        self.systems = self._fetch(session.parsed).syslist
        starts = [
            SystemState(*(dstrip(array).copy() for array in (each.beads.q, each.beads.p, each.cell.h)))
            for each in self.systems
        ]
        # Every run takes its random numbers from the key of its state, and so in the end from the input's seed.
        seed = session.parsed.prng.seed.fetch() if session.parsed.prng._explicit else 0
        self.start = State(digest(seed, *(np.round(start.q, 6) + 0.0 for start in starts)), tuple(starts))

    def go_on_with(self, source: InputFile, require: Callable[[int], object]) -> None:
        """Take a new reading of the same input, in which other forces may count as cheap.

        `require` is told the most force calls that the next piece of work can take, and raises if those are too many.
        """
        self.source = source
        self.settings = [system[0] for system in source.systems]
        self._require = require
        self._loaded: tuple[list[Edits], str, Any] | None = None  # the edits, the state's key, the simulation

    def _fetch(self, parsed: Any) -> Any:
        """Build a simulation that uses the running force fields, and takes only their batch sizes from `parsed`."""
        tags = parsed.extra
        batches = {tag.name.value: tag.batch_size.fetch() for name, tag in tags if name == "ffdirect"}
        parsed.extra = [(name, tag) for name, tag in tags if name == "system"]
        for _, tag in () if self.session.with_bias else parsed.extra:
            tag.ensemble.bias.extra = []
            tag.ensemble.bias_weights.store(np.zeros(0))
        try:
            simulation = parsed.fetch()
        finally:
            parsed.extra = tags
        lend_forcefields(simulation, self.session.forcefields, batches, self.session.failures)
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
        goes_on = state.run_with == digest(list(edits))
        for system, each in zip(simulation.syslist, state.systems, strict=True):
            hand_down(system, each.learned_text, goes_on)
            NOTE.attach(system, json.loads(each.note.item()) if goes_on else {})
        simulation.bind(read_only=True)
        for system, each in zip(simulation.syslist, state.systems, strict=True):
            take_up(system, each) if goes_on else scale_momenta(system, each)
        for watch in GUARD.required(simulation).watches:
            watch.running = watch.judges = True
            # A trial is there to see the heat of a step, so the run must neither cure it nor stop for it.
            watch.health = None
            if watch.sampled:
                watch.sampled.steering.holds_heat = False
        return simulation

    def advance(self, edits: Sequence[Edits], state: State) -> Segment:
        """Run `SEGMENT_STEPS` steps from a state, or take their results from the journal."""
        key = digest(state.key, edits)
        count = len(self.systems)
        record = self.journal.recall(key, lambda: self._run(edits, state, key))
        if failure := str(record["failure"]):
            return Segment(state, failure)
        readings = (Readings(*(record[f"{name}{index}"] for name in Readings._fields)) for index in range(count))
        return Segment(State.from_record(key, record, count), "", tuple(readings))

    def run(self, edits: Sequence[Edits], state: State) -> Iterator[Segment]:
        """Yield one segment after another, up to one that fails."""
        while not (segment := self.advance(edits, state)).failure:
            yield segment
            state = segment.state
        yield segment

    def evaluate(self, parts: Sequence[Any], cell: np.ndarray, positions: np.ndarray) -> Evaluation:
        """Return the results of some force components for positions (structures, 3 × atoms)."""
        described = [(each.ffield, float(each.weight), each.mts_weights.tolist()) for each in parts]
        key = digest(described, np.round(cell, 6) + 0.0, np.round(positions, 6) + 0.0)  # alike on any machine

        def work() -> Record:
            self._require(self.session.calls_for([each.ffield for each in parts], len(positions)))
            return evaluate(parts, self.session.forcefields, cell, positions)._asdict()

        record = self.journal.recall(key, work)
        return Evaluation(*(record[name] for name in Evaluation._fields))

    def _run(self, edits: Sequence[Edits], state: State, key: str) -> Record:
        is_loaded = self._loaded is not None and self._loaded[:2] == (list(edits), state.key)
        simulation = self._loaded[2] if self._loaded and is_loaded else self.load(edits, state)
        self._loaded, most = None, cost_with_all_beads(self.settings, edits)
        simulation.prng.state = json.loads(state.noise) if state.noise else Random(int(state.key, 16)).state
        readers = [Reader(system, simulation) for system in simulation.syslist]
        try:
            for step in range(SEGMENT_STEPS):
                self._require(most if is_loaded or step else (1 + _STEPS_TO_LOAD) * most)
                for reader in readers:
                    reader.step()
        except (NotFinite, Exploded) as error:
            return self._fail(error, key)
        self._loaded, noise = (
            (list(edits), key, simulation),
            json.dumps(simulation.prng.state, default=np.ndarray.tolist),
        )
        ended = State(key, tuple(map(capture, simulation.syslist)), noise, digest(list(edits)))
        record = ended.as_record() | {"failure": ""}
        for index, reader in enumerate(readers):
            record |= {f"{name}{index}": value for name, value in reader.readings()._asdict().items()}
        return record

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
