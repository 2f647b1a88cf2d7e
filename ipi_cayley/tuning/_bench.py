"""What the user has asked of `tune`, and the tools that all stages of its pilot share."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

from ..inputs._edits import Edits
from ..inputs._settings import Settings
from ._budget import Budget
from ._engine import Engine
from ._scope import why_not_sampled
from ._trial import Trial

# What sampled beads are to save: time on the clock of this machine, or force calls.
SAVE_TIME, SAVE_CALLS = "time", "calls"


class Request(NamedTuple):
    """None stands for the default."""

    purpose: str | None = None
    beads: int | str | None = None  # a count, or `AUTO`
    budget: int | None = None
    sampled_beads: int = 2  # the fewest, or 0 to keep all beads
    save: str = SAVE_TIME

    @property
    def nbeads(self) -> int | None:
        """The count of beads, if the user has given one."""
        return self.beads if isinstance(self.beads, int) else None

    def why_all_beads(self, systems: Sequence[Settings], nbeads: int | None) -> str:
        """Return why these systems get no sampled beads, or an empty string. None stands for their own beads."""
        count = nbeads or min(each.nbeads for each in systems)
        return why_not_sampled(systems, count) if self.sampled_beads else "--exact was given"

    def base(self, systems: Sequence[Settings], nbeads: int | None, eco: float | None = None) -> list[Edits]:
        """Return the edits that every run has: the beads, their springs, and sampled beads wherever they may be."""
        sampled = None if self.why_all_beads(systems, nbeads) else self.sampled_beads
        return [Edits(nbeads=None if nbeads == s.nbeads else nbeads, eco=eco, sampled_beads=sampled) for s in systems]


class Bench(NamedTuple):
    engine: Engine
    budget: Budget
    request: Request
    trials: list[Trial]  # all so far, for the report

    @property
    def systems(self) -> list[Settings]:
        return self.engine.settings
