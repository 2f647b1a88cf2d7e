"""The rows of a properties file that belong together, with their columns."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
from ipi.utils.units import unit_to_internal

from ..host._outputs import Printed, described

# These properties take so many columns for each bead. i-PI's header gives the first two only one.
_COLUMNS_FOR_A_BEAD = {"atom_x_path": 3, "atom_f_path": 3, "bead_potentials": 1}


class Entry(NamedTuple):
    """One property, which may take several columns."""

    name: str  # its header without the unit
    unit: str  # as the header gives it; empty for atomic units
    printed: Printed
    columns: slice


class Heading(NamedTuple):
    """One property, as a header or an input lists it."""

    text: str  # with its arguments and its unit
    columns: int

    @property
    def name(self) -> str:
        return re.sub(r"\s*\{.*?\}", "", self.text).strip()


def entries_of(headings: Sequence[Heading], width: int) -> tuple[Entry, ...]:
    """Return the entries for rows of this width. The width shows how many beads the properties of a path have."""
    printed = [described(heading.name) for heading in headings]
    for_a_bead = [_COLUMNS_FOR_A_BEAD.get(each.name, 0) for each in printed]
    of_the_others = sum(heading.columns for heading, count in zip(headings, for_a_bead, strict=True) if not count)
    nbeads = max((width - of_the_others) // max(sum(for_a_bead), 1), 1)
    entries = []
    first = 0
    for heading, quantity, count in zip(headings, printed, for_a_bead, strict=True):
        unit = re.search(r"\{(.*?)\}", heading.text)
        end = first + (count * nbeads or heading.columns)
        entries.append(Entry(heading.name, unit[1].strip() if unit else "", quantity, slice(first, end)))
        first = end
    return tuple(entries)


@dataclass(frozen=True)
class Table:
    path: Path
    entries: tuple[Entry, ...]
    rows: np.ndarray
    steps: np.ndarray | None = None  # of each row, if a column or a record tells them

    def find(self, name: str) -> Entry | None:
        """Return the first entry of this property that has no arguments."""
        return next((each for each in self.entries if each.name == name), None)

    def column(self, name: str, dimension: str = "") -> np.ndarray | None:
        """Return the values of such an entry, in atomic units if their `dimension` is given."""
        if (entry := self.find(name)) is None:
            return None
        return self.rows[:, entry.columns.start] * (unit_to_internal(dimension, entry.unit, 1.0) if dimension else 1)

    @property
    def clock(self) -> np.ndarray | None:
        """The step of each row, or else its time."""
        return self.column("time") if self.steps is None else self.steps

    def select(self, rows: np.ndarray) -> Table:
        return replace(self, rows=self.rows[rows], steps=None if self.steps is None else self.steps[rows])

    def followed_by(self, other: Table) -> Table:
        """Return the rows of both tables, which must have the same entries."""
        steps = None if self.steps is None or other.steps is None else np.concatenate([self.steps, other.steps])
        return replace(self, rows=np.vstack([self.rows, other.rows]), steps=steps)

    def without_repeats(self) -> Table:
        """Leave out the rows that a restart from an earlier step has written again."""
        clock = self.clock
        return self.select(not_repeated(clock)) if clock is not None and np.isfinite(clock).all() else self


def not_repeated(clock: np.ndarray) -> np.ndarray:
    """Say which rows count. A restart goes back to an earlier step, and its rows replace those from there on."""
    earliest_after = np.minimum.accumulate(np.append(clock[1:], np.inf)[::-1])[::-1]
    return (clock < earliest_after) | (np.ptp(clock) == 0)
