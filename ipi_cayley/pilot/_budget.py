"""Keep a pilot within its force calls, and show how many it has spent."""

from __future__ import annotations

import math
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

from tqdm import tqdm

from ..advice._contractible import contracted_counts
from ..advice._cost import calls_per_step
from ..inputs._edits import Edits
from ..inputs._settings import Settings
from ._journal import Journal
from ._session import Session

# By default a pilot may cost as much as this many steps with all beads, or the second number if it may contract. An
# easy contraction needs a quarter of that; the rest is for more contracted beads and longer twin runs.
DEFAULT_STEPS, STEPS_WITH_CONTRACTION = 600, 1000
# Settling, measuring and one trial need at least this many.
FEWEST_STEPS = 250
# Each new run evaluates the forces once before its first step, and probing a cell takes a few calls. This many steps
# are held back for that.
_OVERHEAD = 8


def cost_of_a_step(systems: Sequence[Settings], edits: Sequence[Edits] = ()) -> int:
    """Return the force calls of one step of all systems, with these edits or without any."""
    return sum(map(calls_per_step, systems, edits or [Edits()] * len(systems)))


def default_budget(systems: Sequence[Settings], nbeads: int | None, may_contract: bool) -> int:
    """Return the default budget for so many beads. None stands for those of the input."""
    per_step = cost_of_a_step(systems, [Edits(nbeads=nbeads)] * len(systems))
    if may_contract and contracted_counts(nbeads or systems[0].nbeads):
        return STEPS_WITH_CONTRACTION * per_step
    return DEFAULT_STEPS * per_step


def why_too_small(limit: int, spent: int, per_step: int, default: int) -> str:
    """Return why a budget cannot give a verdict, and what to do, or an empty string if it can."""
    if limit - spent >= FEWEST_STEPS * per_step:
        return ""
    return (
        f"a budget of {limit:,} force calls is too small for a verdict. Give --budget at least "
        f"{spent + FEWEST_STEPS * per_step:,}; the default is {default:,}."
    )


class Budget:
    """`limit` is the most force calls that the pilot may make, including those of an earlier run that it takes up."""

    def __init__(self, limit: int, systems: Sequence[Settings], journal: Journal) -> None:
        self.limit, self.systems, self._journal = limit, systems, journal
        # With `disable=None` the bar appears on a terminal only, and stays out of a log file.
        self.bar = tqdm(desc="Starting", total=limit, unit=" force calls", file=sys.stderr, mininterval=1, disable=None)
        self._stage = ""

    @contextmanager
    def counting(self, session: Session) -> Iterator[Budget]:
        """Show the session's force calls while the block lasts, and write their number down however it ends."""
        session.on_calls = self.bar.update
        try:
            yield self
        finally:
            session.count_unread()
            self.bar.close()
            self._journal.note_calls()

    def stage(self, name: str) -> None:
        """Show what the pilot does now: beside the bar, or as one line in a log."""
        if not self.bar.disable:
            self.bar.set_description(name)
        elif name != self._stage:
            print(f"{name}, after {self.spent:,} force calls.", file=sys.stderr, flush=True)
        self._stage = name

    def raise_to(self, limit: int, reason: str) -> None:
        if limit > self.limit:
            self.limit = self.bar.total = limit
            self.bar.write(f"{reason}, the pilot takes at most {limit:,} force calls.", file=sys.stderr)

    @property
    def spent(self) -> int:
        return self._journal.spent

    @property
    def left(self) -> int:
        return self.limit - self.spent

    def steps_left(self, edits: Sequence[Edits], reserve: int = 0) -> int:
        """Return how many steps with these edits the rest of the budget pays for, if `reserve` calls are kept."""
        return math.floor((self.left - reserve) / cost_of_a_step(self.systems, edits)) - _OVERHEAD
