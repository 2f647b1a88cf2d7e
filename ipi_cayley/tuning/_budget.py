"""Keep a pilot within its force calls, and show how many it has spent."""

from __future__ import annotations

import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace

from tqdm import tqdm

from ..inputs._edits import Edits
from ..inputs._settings import Settings
from ._cost import calls_per_step
from ._endings import OutOfBudget
from ._journal import Journal
from ._session import Session

# By default a pilot may cost as much as the first number of steps with all beads, which it needs if sampled beads gain
# nothing, and beside those the second number with sampled beads.
DEFAULT_STEPS, DEFAULT_SAMPLED_STEPS = 600, 1500
# A verdict needs at least the first number of steps with all beads, or else the second with sampled beads and the third
# with all.
_FEWEST_STEPS, _FEWEST_SAMPLED_STEPS, _FEWEST_BESIDE_THOSE = 250, 500, 20


def cost_of_a_step(systems: Sequence[Settings], edits: Sequence[Edits]) -> int:
    """Return the force calls of one step of all systems, with the fewest sampled beads that these edits allow."""
    return sum(map(calls_per_step, systems, edits))


def cost_with_all_beads(systems: Sequence[Settings], edits: Sequence[Edits]) -> int:
    """Return what they would be if all beads were evaluated in each inner step, which is the most that they can be."""
    return sum(
        calls_per_step(settings, replace(own, sampled_beads=None)) * (own.inner_steps if own.sampled_beads else 1)
        for settings, own in zip(systems, edits, strict=True)
    )


def default_budget(systems: Sequence[Settings], base: Sequence[Edits]) -> int:
    sampled = DEFAULT_SAMPLED_STEPS * cost_of_a_step(systems, base) if base[0].sampled_beads else 0
    return DEFAULT_STEPS * cost_with_all_beads(systems, base) + sampled


def require_enough(limit: int, spent: int, systems: Sequence[Settings], base: Sequence[Edits]) -> None:
    """Refuse a budget that could not give a verdict, before it is spent in vain."""
    whole = cost_with_all_beads(systems, base)
    sampled = cost_of_a_step(systems, base)
    least = spent + min(_FEWEST_STEPS * whole, _FEWEST_SAMPLED_STEPS * sampled + _FEWEST_BESIDE_THOSE * whole)
    if limit < least:
        raise OutOfBudget(
            f"a budget of {limit:,} force calls is too small for a verdict. Give --budget at least {least:,}; the "
            f"default is {default_budget(systems, base):,}."
        )


class Budget:
    """`limit` is the most force calls that the pilot may make, including those of an earlier run that it takes up."""

    def __init__(self, limit: int, journal: Journal) -> None:
        self.limit = limit
        self._journal = journal
        # With `disable=None` the bar appears on a terminal only, and stays out of a log file.
        self.bar = tqdm(desc="Starting", total=limit, unit=" force calls", file=sys.stderr, mininterval=1, disable=None)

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
        if self.bar.disable:
            self.say(f"{name}, after {self.spent:,} force calls.")
        else:
            self.bar.set_description(name)

    def say(self, line: str) -> None:
        self.bar.write(line, file=sys.stderr)

    def raise_to(self, limit: int, reason: str) -> None:
        if limit > self.limit:
            self.limit = self.bar.total = limit
            self.say(f"{reason}, the pilot takes at most {limit:,} force calls.")

    @property
    def spent(self) -> int:
        return self._journal.spent

    def after(self, share: float) -> float:
        """Return what `spent` will be once this share of the rest is gone."""
        return self.spent + share * (self.limit - self.spent)

    def require(self, calls: int) -> None:
        """Call this before any work that could take so many force calls."""
        if self.spent + calls > self.limit:
            raise OutOfBudget(
                f"the budget of {self.limit:,} force calls ran out before a trial was healthy. Run the same command "
                f"with a larger --budget, such as {2 * self.limit:,}, and it goes on from here."
            )
