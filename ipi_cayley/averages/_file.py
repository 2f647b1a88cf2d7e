"""Read a properties file of i-PI: while it is written, after kills and restarts, or joined to others by `cat`."""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import chain, groupby
from pathlib import Path

import numpy as np

from .._errors import CayleyError
from .._files import open_text, require_readable
from .._names import NOMINAL_TIME
from ..host._record import OVERHEATED, RECORD, Record, read_record
from ._table import Heading, Table, entries_of

MAX_BYTES = 2**31
_HEADING = re.compile(r"#\s*(?:column\s+(\d+)|cols\.\s+(\d+)\s*-\s*(\d+))\s*-->\s*(.*?)(?:\s+:.*)?$")
# A kill leaves one broken row. A file with more of them than this is damaged.
_MOST_BROKEN_ROWS = 100


@dataclass
class Part:
    """The rows from one start or restart of a run, as far as the file shows where those are."""

    table: Table
    headings: list[Heading]
    record: Record | None
    is_continuation: bool  # whether it goes on from the part before, or else begins a run
    is_nominal: bool  # whether its header says that the run has sampling masses
    was_overheated: bool = False  # whether the run was stopped at its end, for the heat of its step


def read_parts(path: Path, usual_headings: Sequence[Heading] = ()) -> list[Part]:
    """Return the parts of a file. `usual_headings` serve if it has no header, as after a restart in a new folder."""
    require_readable(path, MAX_BYTES)
    parts: list[Part] = []
    headings = list(usual_headings)
    record = None
    is_new = True
    is_nominal = False
    has_header = False
    with open_text(path) as stream:
        for are_comments, lines in groupby(_lines(stream), key=lambda line: line[0] == "#"):
            if not are_comments:
                if table := _table(path, headings, lines, None if not is_new else record):
                    is_continuation = bool(parts) and (not is_new or (record is not None and record.step > 0))
                    parts.append(Part(table, headings, record, is_continuation, is_nominal))
                    is_new = False
                continue
            comments = [line.strip() for line in lines]
            if OVERHEATED in comments and parts:
                parts[-1].was_overheated = True
            if own_headings := _headings(path, comments):
                headings = own_headings
                record = None
                is_new = True
                has_header = True
                is_nominal = any(NOMINAL_TIME in line for line in comments)
            for line in comments:
                if line.startswith(RECORD):
                    record = _record(path, line)
                    is_new = True
    if not parts:
        if not (has_header or headings):
            raise _not_a_properties_file(path)
        raise CayleyError(f"{path} has a header but no whole row yet. Let the run go on.")
    return parts


def _lines(stream: Iterable[str]) -> Iterator[str]:
    """Yield the rows and the comments. Where a comment stands behind a torn row, only the comment counts."""
    for line in stream:
        if "#" in line:
            yield line[line.index("#") :]
        elif not line.isspace():
            yield line


def _not_a_properties_file(path: Path) -> CayleyError:
    return CayleyError(
        f"{path} is neither an input of i-PI nor one of its properties files, which begin with lines such as "
        "'# column   1     --> step'. If its run went on in a new folder, where i-PI writes no header, name its "
        "RESTART."
    )


def _record(path: Path, line: str) -> Record:
    try:
        return read_record(line)
    except ValueError as error:
        raise CayleyError(f"in {path}, the line that begins with '{RECORD.strip()}' {error}.") from None


def _headings(path: Path, comments: list[str]) -> list[Heading]:
    """Return the last header among some comments, or an empty list if they have none."""
    headings: list[Heading] = []
    for found in filter(None, map(_HEADING.match, comments)):
        first = int(found[1] or found[2])
        last = int(found[1] or found[3])
        if first == 1:
            headings = []
        if first != sum(heading.columns for heading in headings) + 1:
            raise CayleyError(f"the header of {path} has a gap before '{found[4]}'. Restore i-PI's own header.")
        headings.append(Heading(found[4].strip(), last - first + 1))
    return headings


def _table(path: Path, headings: list[Heading], lines: Iterator[str], record: Record | None) -> Table | None:
    """Return the whole rows among these lines, or None if there is none. A `record` stands just before them."""
    if not headings:
        raise _not_a_properties_file(path)
    first = next(lines)
    entries = entries_of(headings, len(first.split()))
    rows = _whole_rows(path, chain([first], lines), entries[-1].columns.stop)
    if (first := next(rows, "")) == "":
        return None
    try:
        table = Table(path, entries, np.loadtxt(chain([first], rows), ndmin=2))
    except ValueError as error:
        raise CayleyError(f"{path} holds something other than numbers: {error}") from None
    steps = table.column("step")
    if steps is None and record is not None:
        first_row = record.step // record.stride + 1 if record.step else 0
        steps = record.stride * (first_row + np.arange(len(table.rows)))
    return replace(table, steps=steps)


def _whole_rows(path: Path, lines: Iterable[str], width: int) -> Iterator[str]:
    """Leave out a row that a kill has torn, and a last one that is still being written."""
    broken = 0
    previous = ""
    for line in lines:
        count = len(line.split())
        if count == width and (line.endswith("\n") or len(line.rstrip()) == len(previous.rstrip())):
            yield (previous := line)
        elif (broken := broken + 1) > _MOST_BROKEN_ROWS or (not previous and line.endswith("\n")):
            raise CayleyError(f"the header of {path} lists {width} columns, but its rows have {count}.")


def require_finite(table: Table) -> None:
    for row, column in np.argwhere(~np.isfinite(table.rows))[:1]:
        entry = next(each for each in table.entries if column < each.columns.stop)
        raise CayleyError(
            f"{table.path} has {str(table.rows[row, column]).replace('nan', 'NaN')} for {entry.name} in row {row + 1}. "
            "If the run blew up there, delete the rows from some way before it, or go on from an earlier checkpoint."
        )
