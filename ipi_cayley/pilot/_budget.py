"""Keep a pilot within its force calls, and show how many it has spent."""

from __future__ import annotations

import math
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

from tqdm import tqdm

from ..advice._cost import calls_per_step
from ..inputs._edits import Edits
from ..inputs._settings import Settings
from ._journal import Journal

# By default a pilot may cost as much as this many steps with all beads.
DEFAULT_STEPS = 600
# Settling, measuring and one trial need at least this many.
FEWEST_STEPS = 250
# Each new run evaluates the forces once before its first step, and probing a cell takes a few calls. This many steps
# are held back for that.
_OVERHEAD = 8


class NoVerdict(Exception):
    """The pilot has ended without a healthy trial. The message says why, and what to do."""


def cost_of_a_step(systems: Sequence[Settings], edits: Sequence[Edits] = ()) -> int:
    """Return the force calls of one step of all systems, with these edits or without any."""
    return sum(map(calls_per_step, systems, edits or [Edits()] * len(systems)))


def require_enough(limit: int, spent: int, per_step: int) -> None:
    if limit - spent < FEWEST_STEPS * per_step:
        raise NoVerdict(
            f"a budget of {limit:,} force calls is too small for a verdict. Give --budget at least "
            f"{spent + FEWEST_STEPS * per_step:,}; the default is {DEFAULT_STEPS * per_step:,}."
        )


class Budget:
    """`limit` is the most force calls that the pilot may make, including those of an earlier run that it takes up."""

    def __init__(self, limit: int, systems: Sequence[Settings], journal: Journal) -> None:
        self.limit, self._systems, self._journal = limit, systems, journal
        self.bar = tqdm(desc="Starting", total=limit, unit=" force calls", file=sys.stderr, mininterval=1)

    def stage(self, name: str) -> None:
        self.bar.set_description(name)

    def raise_to(self, limit: int, reason: str) -> None:
        if limit > self.limit:
            self.limit = self.bar.total = limit
            self.bar.write(f"{reason}, the pilot takes at most {limit:,} force calls.", file=sys.stderr)

    @property
    def spent(self) -> int:
        return self._journal.spent

    @contextmanager
    def holding_back(self, calls: int) -> Iterator[None]:
        """Keep so many force calls from whatever runs in the block."""
        self.limit -= calls
        try:
            yield
        finally:
            self.limit += calls

    def cost_of(self, edits: Sequence[Edits], steps: int) -> int:
        """Return the force calls that a run of so many steps needs to find in the budget."""
        return (steps + _OVERHEAD + 1) * cost_of_a_step(self._systems, edits)

    def steps_left(self, edits: Sequence[Edits]) -> int:
        """Return how many steps with these edits the rest of the budget pays for."""
        return math.floor((self.limit - self.spent) / cost_of_a_step(self._systems, edits)) - _OVERHEAD
