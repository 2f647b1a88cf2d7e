"""The edits that can be made to one system of an input, as plain data."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

from .._names import MASSES_TAG, SAMPLED_BEADS
from .._units import FEMTOSECOND
from ..host._masses_tag import write_masses
from ._settings import Settings


@dataclass(frozen=True)
class Edits:
    """The new values for one system. A field that is None or False leaves the input as it is."""

    splitting: str | None = None
    dropped_propagator: str | None = None  # the value of the attribute `propagator`, which is to be removed
    masses: dict[str, float] | None = None  # the sampling masses in dalton; empty to remove them
    nbeads: int | None = None
    eco: float | None = None  # the frequency up to which `eco` springs are fitted, in cm⁻¹
    nmts: tuple[int, ...] | None = None
    sampled_beads: int | None = None  # for each costly force
    thermostat: str | None = None  # the mode of a thermostat that replaces the input's
    tau_fs: float | None = None  # the thermostat's time constant
    pile_lambda: float | None = None
    barostat_tau_fs: float | None = None
    cell_friction_fs: float | None = None  # the time constant of a `langevin` thermostat on the barostat
    step_fs: float | None = None
    keeps_frames: bool = False  # whether the frames that carry the dynamics keep their exact interval
    differences: tuple[tuple[str, float], ...] = ()  # entries of `scaledcoords`, each with its new finite difference
    start: str | None = None  # the checkpoint to start from, as the input is to name it
    # Only the pilot's own runs use these two.
    mode: str | None = None
    drops_frequencies: bool = False

    @property
    def inner_steps(self) -> int:
        """The number of innermost steps in one time step, if these edits set it, and otherwise 1."""
        return math.prod(self.nmts or ())

    def step_ratio(self, settings: Settings) -> float:
        """Return how many new steps move the atoms that are slowed most as far as one step of the input does."""
        shortening = settings.dt / FEMTOSECOND / self.step_fs if self.step_fs else 1.0
        return shortening * settings.slowdown(self.masses).factor

    def describe(self, tag: str) -> list[str]:
        """Return one line for each edit, as a user would make it. `tag` is the name of the dynamics' tag."""
        masses = f"remove <{MASSES_TAG}>"
        if self.masses:
            masses = f"<{MASSES_TAG}>{write_masses(self.masses)}</{MASSES_TAG}>"
        springs = f'<frequencies style="eco" units="inversecm">[{self.eco or 0:g}]</frequencies>'
        edits = (  # whether it is made, where, and how it reads
            (self.splitting, tag, f'splitting="{self.splitting}"'),
            (self.dropped_propagator, "normal_modes", f'remove propagator="{self.dropped_propagator}"'),
            (self.masses is not None, "normal_modes", masses),
            (self.eco, "normal_modes", springs),
            (self.nbeads, "initialize", f'nbeads="{self.nbeads}"'),
            (self.start, "initialize", f'<file mode="chk">{self.start}</file>, in place of the old start'),
            (self.sampled_beads, "forces", f'{SAMPLED_BEADS}="{self.sampled_beads}" on each costly <force>'),
            (self.nmts, tag, f"<nmts>{list(self.nmts or ())}</nmts>"),
            (self.thermostat, "thermostat", f'mode="{self.thermostat}"'),
            (self.tau_fs, "thermostat", _time("tau", self.tau_fs)),
            (self.pile_lambda, "thermostat", f"<pile_lambda>{self.pile_lambda}</pile_lambda>"),
            (self.barostat_tau_fs, "barostat", _time("tau", self.barostat_tau_fs)),
            (self.cell_friction_fs, "barostat><thermostat", _time("tau", self.cell_friction_fs)),
            (self.step_fs, tag, _time("timestep", self.step_fs)),
        )
        return [f"in <{place}>: {text}" for is_made, place, text in edits if is_made]


def write_time(femtoseconds: float) -> str:
    """Write a time with enough digits that a step which divides an interval still does."""
    return f"{femtoseconds:.10g}"


def _time(name: str, femtoseconds: float | None) -> str:
    return f'<{name} units="femtosecond">{write_time(femtoseconds or 0)}</{name}>'


# For each system: its present settings, and its edits, or None if it is to be left alone.
Plan = Sequence[tuple[Settings, Edits | None]]
