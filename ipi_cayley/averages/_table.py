"""Read a properties file of i-PI, also while it is being written, or after a kill and a restart."""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from itertools import chain
from pathlib import Path
from typing import NamedTuple

import numpy as np
from ipi.utils.units import unit_to_internal

from .._errors import CayleyError
from .._files import open_text, require_readable
from .._names import NOMINAL_TIME
from ..watch._printed import Printed, described

MAX_BYTES = 2**31
_HEADER = re.compile(r"#\s*(?:column\s+(\d+)|cols\.\s+(\d+)\s*-\s*(\d+))\s*-->\s*(.*?)(?:\s+:.*)?$")
# A kill leaves one broken row. A file with more of them than this is damaged.
_MOST_BROKEN_ROWS = 100


class Entry(NamedTuple):
    """One property, which may take several columns."""

    name: str  # its header without the unit
    unit: str  # as the header gives it; empty for atomic units
    printed: Printed
    columns: slice


@dataclass(frozen=True)
class Table:
    path: Path
    entries: tuple[Entry, ...]
    rows: np.ndarray
    is_nominal: bool  # whether its header says that the run has sampling masses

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
        return self.column("step") if self.find("step") else self.column("time")

    def select(self, rows: np.ndarray) -> Table:
        return replace(self, rows=self.rows[rows])


def read_table(path: Path) -> Table:
    require_readable(path, MAX_BYTES)
    with open_text(path) as lines:
        header, first = [], ""
        for line in filter(str.strip, lines):
            if not line.lstrip().startswith("#"):
                first = line
                break
            header.append(line.strip())
        entries = tuple(_entries(path, header))
        rows = _whole_rows(path, chain([first], lines), entries[-1].columns.stop)
        if (first := next(rows, "")) == "":
            raise CayleyError(f"{path} has a header but no whole row yet. Let the run go on.")
        try:
            values = np.loadtxt(chain([first], rows), ndmin=2)
        except ValueError as error:
            raise CayleyError(f"{path} holds something other than numbers: {error}") from None
    table = Table(path, entries, values, any(NOMINAL_TIME in line for line in header))
    if table.clock is not None and np.isfinite(table.clock).all():
        table = table.select(not_repeated(table.clock))
    _require_finite(table)
    return table


def _entries(path: Path, header: list[str]) -> Iterator[Entry]:
    columns = 0
    for found in filter(None, map(_HEADER.match, header)):
        if int(found[1] or found[2]) != columns + 1:
            raise CayleyError(f"the header of {path} has a gap before '{found[4]}'. Restore i-PI's own header.")
        unit, first, columns = re.search(r"\{(.*?)\}", found[4]), columns, int(found[1] or found[3])
        name = re.sub(r"\s*\{.*?\}", "", found[4])
        yield Entry(name, unit[1].strip() if unit else "", described(name), slice(first, columns))
    if not columns:
        raise CayleyError(
            f"{path} is neither an input of i-PI nor one of its properties files, which begin with lines such as "
            "'# column   1     --> step'."
        )


def _whole_rows(path: Path, lines: Iterable[str], width: int) -> Iterator[str]:
    """Leave out comments, a row that a kill has torn, and a last one that is still being written."""
    broken, previous = 0, ""
    for line in lines:
        if not (count := len(line.split())) or "#" in line:
            continue
        if count == width and (line.endswith("\n") or len(line.rstrip()) == len(previous.rstrip())):
            yield (previous := line)
        elif (broken := broken + 1) > _MOST_BROKEN_ROWS or (not previous and line.endswith("\n")):
            raise CayleyError(f"the header of {path} lists {width} columns, but its rows have {count}.")


def not_repeated(clock: np.ndarray) -> np.ndarray:
    """Say which rows count. A restart goes back to an earlier step, and its rows replace those from there on."""
    earliest_after = np.minimum.accumulate(np.append(clock[1:], np.inf)[::-1])[::-1]
    return (clock < earliest_after) | (np.ptp(clock) == 0)


def _require_finite(table: Table) -> None:
    for row, column in np.argwhere(~np.isfinite(table.rows))[:1]:
        entry = next(each for each in table.entries if column < each.columns.stop)
        raise CayleyError(
            f"{table.path} has {str(table.rows[row, column]).replace('nan', 'NaN')} for {entry.name} in row {row + 1}. "
            "If the run blew up there, delete the rows from some way before it, or go on from an earlier checkpoint."
        )
