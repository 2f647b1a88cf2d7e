"""What a run with sampled beads remembers, and its text in a checkpoint.

The text is one JSON object. Its large arrays are base64, since i-PI would write them with nine digits and three times
the room. The knowledge seldom changes, so its part of the text is kept from step to step.
"""

from __future__ import annotations

import base64
import json
import zlib
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from .._errors import CayleyError
from .._names import STATE_TAG
from ..surrogate._equations import Sample
from ..surrogate._form import Form
from ..surrogate._layout import is_sound
from ..surrogate._learner import Knowledge, Surrogate
from ..surrogate._terms import MOST_KINDS, Terms
from ..theory._outer_heat import OuterHeat, Window
from ..theory._sampling import Draw

# Version 1 lacks the last three fields of the tally, which then take their defaults.
_VERSION = 2
_CURE = "Delete that tag from the file, and the run learns its surrogate anew."
_FORM = "cutoff", "spacing", "reach", "intervals", "bumps", "shortest", "widths"
# What another run has learned counts as at most this many draws. The forces or the conditions may have changed, so new
# samples soon replace the old ones.
_INHERITED_DRAWS = 16


@dataclass
class Tally:
    """The part of the state that changes in every step. Its energies are in atomic units."""

    draw: Draw  # the latest, which also serves the first half kick of the next step
    random: np.random.Generator  # our own, so that the thermostat gets the numbers that it would with all beads
    draws: int = 0
    offered: int = 0  # samples, to the learner
    next_fit: int = 4  # the number of draws at which the terms are next chosen
    surprise_fits: int = 0
    # For each group of like atoms, the recent mean of a squared miss over the mass: of the whole miss on a bead, and of
    # its scatter over the beads. `averaged` is the number of draws that these stand for.
    misses: list[float] = field(default_factory=list)
    scatters: list[float] = field(default_factory=list)
    averaged: int = 0
    mean_push: list[float] = field(default_factory=lambda: [0.0] * 9)  # the recent mean of the missed virial
    booked: float | None = None  # what `conserved` has beside the energy of the inner steps; None before it is read
    outer_heat: OuterHeat = OuterHeat()
    # For each of several marked forces: the recent mean of `Sampler.overlaps`, and the share of the surrogate that its
    # own outputs use. The shares come from the overlaps before the latest draw, so that they cannot bias its estimate.
    overlaps: list[float] = field(default_factory=list)
    shares: list[float] = field(default_factory=list)


def _encoded(values: Any) -> str:
    return base64.b64encode(np.asarray(values, "<f4").tobytes()).decode()


def _decoded(text: str) -> np.ndarray:
    return np.frombuffer(base64.b64decode(text), "<f4")


def _checksum(text: str) -> int:
    return zlib.crc32(text.encode())


def knowledge_text(known: Knowledge) -> str:
    form, samples = known.terms.form, known.usual + known.surprises
    arrays = {name: getattr(form, name) for name in ("periodic", *_FORM)} | {
        "shared": known.terms.shared,
        "bonds": known.terms.bonds,
    }
    arrays |= {name: getattr(known, name) for name in ("weights", "fitted_to", "checked_to")}
    content = {name: np.asarray(value).tolist() for name, value in arrays.items()} | {
        "kinds": "".join(map(str, known.kinds)),
        "coefficients": _encoded(known.coefficients),
        "focus": [sample.focus for sample in samples],
        **{name: _encoded([getattr(each, name) for each in samples]) for name in ("cell", "positions", "forces")},
    }
    text = json.dumps(content, separators=(",", ":"))
    return f'"checksum":{_checksum(text)},\n"knowledge":{text}'


def state_text(tally: Tally, knowledge: str) -> str:
    """Return the whole text. `knowledge` comes from `knowledge_text`."""
    content = json.dumps(vars(tally) | {"random": tally.random.bit_generator.state}, separators=(",", ":"))
    return f'{{"version":{_VERSION},"tally":{content},{knowledge}}}'


def _read(text: str) -> tuple[Tally, Knowledge]:
    """Read the text, and check all that the compiled kernel would trust."""
    try:
        content = json.loads(text)
        if content["version"] > _VERSION:
            raise CayleyError(f"<{STATE_TAG}> has version {content['version']}, which is too new. Upgrade ipi-cayley.")
        if content["checksum"] != _checksum(json.dumps(content["knowledge"], separators=(",", ":"))):
            raise ValueError
        return _tally_from(content["tally"]), _knowledge_from(content["knowledge"])
    except CayleyError:
        raise
    except (ValueError, KeyError, TypeError, IndexError, OverflowError, RecursionError):
        raise CayleyError(f"<{STATE_TAG}> is damaged.\n{_CURE}") from None


def read_state(text: str, natoms: int, nbeads: int) -> tuple[Tally, Knowledge]:
    """Return the state from which a run goes on as if it had not stopped."""
    tally, known = _read(text)
    if (len(known.kinds), tally.draw.nbeads) != (natoms, nbeads):
        raise CayleyError(
            f"<{STATE_TAG}> is that of {len(known.kinds)} atoms with {tally.draw.nbeads} beads, but the system has "
            f"{natoms} with {nbeads}.\n{_CURE}"
        )
    return tally, known


def inherit(text: str, kinds: np.ndarray, nbeads: int, random: np.random.Generator) -> tuple[Tally, Knowledge]:
    """Return the state of a new run. It keeps what the run of `text` has learned, if that had the same atoms."""
    if text:
        old, known = _read(text)
        if np.array_equal(known.kinds, kinds):
            draw = Draw.at_random(nbeads, max(len(old.draw.drawn), 2), [], random.random)
            draws, next_fit = min(old.draws, _INHERITED_DRAWS), min(old.next_fit, 2 * _INHERITED_DRAWS)
            push = [each * nbeads / old.draw.nbeads for each in old.mean_push]
            tally = Tally(draw, random, draws, len(known.usual), next_fit, misses=old.misses, scatters=old.scatters)
            return replace(tally, mean_push=push, overlaps=old.overlaps, shares=old.shares), known
    return Tally(Draw(nbeads, list(range(nbeads)), []), random), Knowledge.none(kinds)


def surrogate_in(text: str) -> Surrogate:
    known = _read(text)[1]
    return Surrogate(known, known.terms.form.periodic)


def _tally_from(content: dict[str, Any]) -> Tally:
    tally = replace(Tally(**content), draw=Draw(*content["draw"]), random=np.random.default_rng(0))
    tally.random.bit_generator.state = content["random"]
    heat = OuterHeat(*tally.outer_heat)
    tally.outer_heat = heat._replace(window=Window(*heat.window))
    if type(heat.fewest_kicks) is not int or min(heat.fewest_kicks - 1, tally.outer_heat.window.variance) < 0:
        raise ValueError
    others = [*heat[:3], *heat.window, *heat[4:], *tally.overlaps, *tally.shares]
    if not np.isfinite(np.array(others, float)).all():
        raise ValueError
    draw, counts = tally.draw, (tally.draws, tally.offered, tally.next_fit, tally.surprise_fits, tally.averaged)
    are_counts = all(type(each) is int and each >= 0 for each in (*counts, draw.nbeads, *draw.beads))
    are_beads = len(set(draw.beads)) == len(draw.beads) and max(draw.beads) < draw.nbeads
    averages = np.array([tally.misses, tally.scatters], float)
    are_numbers = (
        np.isfinite(averages.sum() + np.reshape(tally.mean_push, 9).sum() + (tally.booked or 0.0))
        and (averages >= 0).all()
    )
    if not (are_counts and are_beads and are_numbers and len(draw.drawn) >= min(2, draw.nbeads)):
        raise ValueError
    return tally


def _knowledge_from(content: dict[str, Any]) -> Knowledge:
    kinds = np.array(list(map(int, content["kinds"])))
    nkinds, count = kinds.max() + 1, len(content["focus"])
    fields: dict[str, Any] = {name: np.array(content[name])[()] for name in _FORM}
    form = Form(tuple(map(bool, content["periodic"])), **fields)
    shared, fitted_to, checked_to = (
        np.reshape(content[name], (nkinds, nkinds)) for name in ("shared", "fitted_to", "checked_to")
    )
    if nkinds > MOST_KINDS or not is_sound(form, nkinds):
        raise ValueError
    terms, coefficients = (
        Terms(form, shared, np.array(content["bonds"], int).reshape(-1, 2)),
        _decoded(content["coefficients"]),
    )
    if len(coefficients) != len(terms.cut_to(fitted_to)[1]) or not np.array_equal(fitted_to, fitted_to.T):
        raise ValueError
    cells = _decoded(content["cell"]).reshape(count, 3, 3)
    positions, forces = (_decoded(content[name]).reshape(count, 2, len(kinds), 3) for name in ("positions", "forces"))
    samples = list(map(Sample, cells, positions, forces, content["focus"]))
    usual, surprises = (tuple(each for each in samples if (each.focus < 0) == is_usual) for is_usual in (True, False))
    weights = np.reshape(content["weights"], nkinds)
    return Knowledge(kinds, terms, weights, fitted_to, checked_to, coefficients, usual, surprises)
