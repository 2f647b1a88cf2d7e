"""The edits that can be made to one system of an input, as plain data, and how they are made."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from .._errors import CayleyError
from .._names import MASSES_TAG
from .._units import FEMTOSECOND
from ..plugin._masses_tag import write_masses
from ._counts import scale_counts, scale_ramps
from ._document import Document, child, inside_motions, system_tags
from ._settings import Settings


@dataclass(frozen=True)
class Edits:
    """The new values for one system. A field that is None stays as the input has it."""

    splitting: str | None = None
    dropped_propagator: str | None = None  # the value of the attribute `propagator`, which is to be removed
    masses: dict[str, float] | None = None  # the sampling masses in dalton; empty to remove them
    nmts: tuple[int, ...] | None = None
    thermostat: str | None = None  # its mode
    tau_fs: float | None = None  # the thermostat's time constant
    step_fs: float | None = None

    def describe(self, tag: str) -> list[str]:
        """Return one line for each edit, as a user would make it. `tag` is the name of the dynamics' tag."""
        lines = []
        if self.splitting:
            lines.append(f'in <{tag}>: splitting="{self.splitting}"')
        if self.dropped_propagator:
            lines.append(f'in <normal_modes>: remove propagator="{self.dropped_propagator}"')
        if self.masses:
            lines.append(f"in <normal_modes>: <{MASSES_TAG}>{write_masses(self.masses)}</{MASSES_TAG}>")
        elif self.masses is not None:
            lines.append(f"in <normal_modes>: remove <{MASSES_TAG}>")
        if self.nmts:
            lines.append(f"in <{tag}>: <nmts>{list(self.nmts)}</nmts>")
        if self.thermostat:
            lines.append(f'in <thermostat>: mode="{self.thermostat}"')
        if self.tau_fs:
            lines.append(f'in <thermostat>: <tau units="femtosecond">{self.tau_fs:g}</tau>')
        if self.step_fs:
            lines.append(f'in <{tag}>: <timestep units="femtosecond">{self.step_fs:g}</timestep>')
        return lines


# For each system: its present settings, and its edits, or None if it is to be left alone.
Plan = Sequence[tuple[Settings, Edits | None]]


def write_edited(source: Path, target: Path, plan: Plan) -> list[str]:
    """Save `source` as `target` with the edits made, and return one line for each change."""
    document = Document(source)
    document.require_suitable_name(target)
    return edit(document, plan) + document.save(target)


def edit(document: Document, plan: Plan) -> list[str]:
    """Make the edits, scale whatever counts time steps, and return one line for each change."""
    return list(dict.fromkeys(_edit_all(document.root, plan)))


def _edit_all(root: Any, plan: Plan) -> Iterator[str]:
    done: dict[int, Edits] = {}  # by the identity of the tag, which the instances of a template share
    ratios = []  # the old step over the new one
    for tag, (settings, wanted) in zip(list(system_tags(root)), plan, strict=True):
        edits = wanted or Edits()
        if done.get(id(tag)) == edits:
            continue
        if id(tag) in done or (tag is None and edits != Edits()):
            raise CayleyError("--write cannot give the systems of this template their edits. Make them by hand.")
        done[id(tag)] = edits
        if wanted is None:
            continue
        ratios.append(settings.dt / FEMTOSECOND / edits.step_fs if edits.step_fs else 1.0)
        if edits != Edits():
            _edit_system(tag, edits)
        yield from edits.describe(settings.tag)
        if ratios[-1] != 1:
            yield from scale_ramps(tag, ratios[-1])
    if ratios and ratios[0] != 1:
        yield from scale_counts(root, ratios[0])
    if len({f"{ratio:.3g}" for ratio in ratios}) > 1:
        yield "the systems' steps change by different factors: the counts of steps keep the times of the first"


def _set_time(tag: Any, femtoseconds: float) -> None:
    tag.text = f"{femtoseconds:g}"
    tag.set("units", "femtosecond")


def _edit_system(system: Any, edits: Edits) -> None:
    for dynamics in inside_motions(system, "dynamics", "driven_dynamics"):
        _edit_dynamics(dynamics, edits)
    if edits.dropped_propagator:
        child(system, "normal_modes").set("propagator", None)
    if edits.masses is not None:
        modes = child(system, "normal_modes")
        if edits.masses:
            child(modes, MASSES_TAG).text = write_masses(edits.masses)
        else:
            modes.remove(child(modes, MASSES_TAG))


def _edit_dynamics(dynamics: Any, edits: Edits) -> None:
    if edits.splitting:
        dynamics.set("splitting", edits.splitting)
    if edits.step_fs:
        _set_time(child(dynamics, "timestep"), edits.step_fs)
    if edits.nmts:
        child(dynamics, "nmts").text = str(list(edits.nmts))
        child(dynamics, "nmts").set("mode", None)
    for thermostat in dynamics.children("thermostat"):
        if edits.thermostat:
            thermostat.set("mode", edits.thermostat)
        if edits.tau_fs:
            _set_time(child(thermostat, "tau"), edits.tau_fs)
