"""What a run with sampled beads remembers, and its text in a checkpoint.

The text is one JSON object. Under "tally" it has all that changes in every step. Under "knowledge" it has the
surrogate's own stored form, which seldom changes, with a "checksum" of that.
"""

from __future__ import annotations

import json
import zlib
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from .._errors import CayleyError
from .._names import STATE_TAG
from ..surrogate import Knowledge, Surrogate, from_stored_form, stored_form
from ..theory._outer_heat import OuterHeat, Window
from ..theory._sampling import Draw
from ._course import Course

# Version 1 lacks "outer_heat", "overlaps" and "shares", which then take their defaults.
_VERSION = 2
_CURE = "Delete that tag from the file, and the run learns its surrogate anew."


class State(NamedTuple):
    """All that lets a run go on as if it had not stopped."""

    draw: Draw  # the latest, which also serves the first half kick of the next step
    random: np.random.Generator  # our own, so that the thermostat gets the numbers that it would with all beads
    booked: float | None  # what `conserved` has beside the energy of the inner steps; None before it is read
    course: Course
    knowledge: Knowledge


def _compact(content: Any) -> str:
    return json.dumps(content, separators=(",", ":"))


def _checksum(text: str) -> int:
    return zlib.crc32(text.encode())


class StateWriter:
    """Writes the text of a state. i-PI asks for it in every step, so the part of the knowledge is kept."""

    def __init__(self) -> None:
        self._knowledge: Knowledge | None = None
        self._knowledge_text = ""

    def __call__(self, state: State) -> str:
        if state.knowledge is not self._knowledge:
            text = _compact(stored_form(state.knowledge))
            self._knowledge_text = f'"checksum":{_checksum(text)},\n"knowledge":{text}'
            self._knowledge = state.knowledge
        tally = {"draw": state.draw, "random": state.random.bit_generator.state, "booked": state.booked}
        return f'{{"version":{_VERSION},"tally":{_compact(tally | vars(state.course))},{self._knowledge_text}}}'


def read_state(text: str, natoms: int, nbeads: int) -> State:
    """Return the stored state of a system with so many atoms and beads."""
    state = _read(text)
    if (len(state.knowledge.kinds), state.draw.nbeads) != (natoms, nbeads):
        raise CayleyError(
            f"<{STATE_TAG}> is that of {len(state.knowledge.kinds)} atoms with {state.draw.nbeads} beads, but the "
            f"system has {natoms} with {nbeads}.\n{_CURE}"
        )
    return state


def new_state(inherited: str, kinds: np.ndarray, nbeads: int, random: np.random.Generator) -> State:
    """Return the state of a new run. It keeps what the run of `inherited` has learned, if that had the same atoms."""
    old = _read(inherited) if inherited else None
    if old is None or not np.array_equal(old.knowledge.kinds, kinds):
        all_beads = Draw(nbeads, list(range(nbeads)), [])
        return State(all_beads, random, None, Course(), Knowledge.none(kinds))
    draw = Draw.at_random(nbeads, max(len(old.draw.drawn), 2), [], random.random)
    course = old.course.handed_down(len(old.knowledge.usual), old.draw.nbeads, nbeads)
    return State(draw, random, None, course, old.knowledge)


def surrogate_in(text: str) -> Surrogate:
    knowledge = _read(text).knowledge
    return Surrogate(knowledge, knowledge.terms.form.periodic)


def _read(text: str) -> State:
    try:
        content = json.loads(text)
        if content["version"] > _VERSION:
            raise CayleyError(f"<{STATE_TAG}> has version {content['version']}, which is too new. Upgrade ipi-cayley.")
        _require(content["checksum"] == _checksum(_compact(content["knowledge"])))
        tally = dict(content["tally"])
        random = np.random.default_rng(0)
        random.bit_generator.state = tally.pop("random")
        draw = _checked_draw(Draw(*tally.pop("draw")))
        booked = tally.pop("booked", None)
        _require(np.isfinite(booked or 0.0))
        return State(draw, random, booked, _checked_course(Course(**tally)), from_stored_form(content["knowledge"]))
    except CayleyError:
        raise
    except (ValueError, KeyError, TypeError, IndexError, OverflowError, RecursionError):
        raise CayleyError(f"<{STATE_TAG}> is damaged.\n{_CURE}") from None


def _require(condition: object) -> None:
    if not condition:
        raise ValueError("the stored state is damaged")


def _are_counts(*values: object) -> bool:
    return all(type(value) is int and value >= 0 for value in values)


def _checked_draw(draw: Draw) -> Draw:
    _require(_are_counts(draw.nbeads, *draw.beads))
    _require(len(set(draw.beads)) == len(draw.beads))
    _require(max(draw.beads) < draw.nbeads)
    _require(len(draw.drawn) >= min(2, draw.nbeads))
    return draw


def _checked_course(course: Course) -> Course:
    """Return a course from JSON, which has turned its named tuples into lists."""
    heat = OuterHeat(*course.outer_heat)
    heat = heat._replace(window=Window(*heat.window))
    _require(_are_counts(course.draws, course.offered, course.next_fit, course.surprise_fits, course.averaged))
    _require(_are_counts(heat.fewest_kicks) and heat.fewest_kicks >= 1)
    _require(heat.window.variance >= 0)
    _require(np.all(np.array([course.misses, course.scatters], float) >= 0))
    _require(len(course.mean_push) == 9)
    numbers = [*course.misses, *course.scatters, *course.mean_push, *course.overlaps, *course.shares]
    numbers += [heat.dt, heat.friction, heat.steps, heat.changed_at, heat.missed_then, *heat.window]
    _require(np.isfinite(numbers).all())
    return replace(course, outer_heat=heat)
