"""Find the runs behind the files that a user names, and the conditions under which each row was written.

A run with our flag has recorded those in its file. For any other, the input must agree with the file's header and with
the RESTART beside it. Without an input or a RESTART, the conditions are unknown.
"""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np

from .._errors import CayleyError
from .._files import open_text, require_readable
from ..host._conditions import Conditions, Ensemble, Feature
from ..host._record import Record
from ._differences import first_difference
from ._file import MAX_BYTES, Part, read_parts, require_finite
from ._source import Source, Written
from ._table import Table, not_repeated

# A column of temperatures belongs to replicas, and not to a ramp, if each value comes up this often on average.
_ROWS_OF_A_REPLICA = 10
_OVERHEATED = "Its run was stopped, since the heat of the time step had made it too hot. Go on with a shorter step."


class Run(NamedTuple):
    """The rows of one properties file that one system has written under one set of conditions."""

    table: Table
    conditions: Conditions
    name: str  # the same for all files of the system
    stride: float = 0  # the steps from one row to the next, or 0 if they are not known
    is_recorded: bool = False  # whether the file itself says what the conditions were
    is_nominal: bool = False  # whether it has sampling masses
    is_left_behind: bool = False  # whether it went on under other conditions, so that these rows cannot grow
    flaw: str = ""  # sentences that say why its averages are wrong


def runs_in(path: Path) -> list[Run]:
    """Return the runs of an input, of a checkpoint, or of a properties file."""
    require_readable(path, MAX_BYTES)
    with open_text(path) as stream:
        is_input = stream.read(65536).lstrip()[:1] in ("<", "{")
    return list(_runs_of_an_input(Source(path)) if is_input else _runs_of_a_file(path))


def _runs_of_a_file(path: Path) -> Iterator[Run]:
    parts = read_parts(path)
    restart = None if all(part.record for part in parts) else _restart_in(path.parent)
    for file in restart.files if restart else ():
        steps = parts[-1].table.steps
        ends_there = restart and steps is not None and abs(steps[-1] - restart.step) <= file.stride
        is_one_run = all(part.is_continuation for part in parts[1:])
        if restart and file.name == path.name and ends_there and is_one_run and _has_its_columns(parts[-1], file):
            return _runs(parts, str(path), restart.record_of(file), restart.flaw_of(file))
    return _runs(parts, str(path))


def _restart_in(folder: Path) -> Source | None:
    with suppress(CayleyError):
        return Source(folder / "RESTART")
    return None


def _runs_of_an_input(source: Source) -> Iterator[Run]:
    if not source.files:
        raise CayleyError(f"{source.path} writes no <properties>, so there is nothing to summarise.")
    folder = _folder_of_the_outputs(source)
    restart = cache(lambda: _restart_in(folder))
    for file in source.files:
        path = folder / file.name
        name = f"{source.path} {file.system}"
        parts = read_parts(path, file.headings)
        if folder != source.path.parent:
            _require_own_record(source, file, parts)
        if all(part.record for part in parts):
            if source.step and not source.selects_us:
                raise CayleyError(
                    f"the run of {path} went on without ipi-cayley, and the file does not show from which row. Move "
                    "the file aside before such a restart, or name it if it has no later rows."
                )
            yield from _runs(parts, name)
            continue
        if not parts[-1].record:
            _require_agreement(source, file, parts[-1], restart())
        yield from _runs(parts, name, source.record_of(file), source.flaw_of(file))


def _folder_of_the_outputs(source: Source) -> Path:
    """i-PI writes where it is started, which is the input's own folder or else the current one."""
    for folder in source.path.parent, Path():
        if all((folder / file.name).exists() for file in source.files):
            return folder
    missing = next(path for file in source.files if not (path := source.path.parent / file.name).exists())
    raise CayleyError(f"{source.path} writes {missing}, which is not there. Start the run, or name that file.")


def _require_own_record(source: Source, file: Written, parts: list[Part]) -> None:
    """Refuse a file outside the input's folder, if its records show that another input has written it."""
    recorded = [part.record.conditions for part in parts if part.record]
    if recorded and (own := source.record_of(file).conditions) not in recorded:
        raise CayleyError(
            f"{source.path} has no output in its own folder, and {parts[0].table.path} is from another run, which had "
            f"{first_difference(recorded[0], own)}. Start the run, or name its properties file."
        )


def _has_its_columns(part: Part, file: Written) -> bool:
    return [heading.text for heading in part.headings] == [heading.text for heading in file.headings]


def _require_agreement(source: Source, file: Written, part: Part, restart: Source | None) -> None:
    """Refuse rows without a record, if anything shows that they were not all written as the input says."""
    path = part.table.path
    steps = part.table.steps
    if not _has_its_columns(part, file):
        raise CayleyError(
            f"{source.path} lists other properties than the header of {path}, so it has not written all of that file. "
            "Name the input that has. If a restart has changed the list, cut the file into its two parts."
        )
    twins = [each for each in restart.files if each.name == file.name] if restart else []
    if not restart or not twins or restart.path.resolve() == source.path.resolve():
        return
    if steps is not None and steps[-1] + 2 * file.stride < restart.step:  # it is left from an earlier, longer run
        return
    own = source.record_of(file)
    later = restart.record_of(twins[0])
    difference = first_difference(later.conditions, own.conditions)
    if not difference and (later.replica != own.replica or not _has_its_columns(part, twins[0])):
        difference = "other replicas or other properties"
    if difference:
        raise CayleyError(
            f"{restart.path} has {difference}, unlike {source.path}, and {path} does not show which rows belong to "
            "which. Keep only the rows of one of them in that file, and name that one. If RESTART is from another "
            "run, move it aside."
        )


def _runs(parts: list[Part], name: str, assumed: Record | None = None, flaw: str = "") -> Iterator[Run]:
    """Join the parts that continue each other. Those without a record get the `assumed` one, and the `flaw`."""
    joined: list[Part] = []
    for part in parts:
        earlier = joined[-1] if joined else None
        if earlier and part.is_continuation and _is_alike(earlier, part, assumed) and not earlier.was_overheated:
            table = earlier.table.followed_by(part.table)
            joined[-1] = replace(earlier, table=table, was_overheated=part.was_overheated)
        else:
            joined.append(part)
    for number, part in enumerate(joined):
        table = part.table.without_repeats()
        record = part.record or assumed
        require_finite(table)
        run = Run(
            table=table,
            conditions=Conditions(),
            name=f"{name} {number}",
            is_recorded=part.record is not None,
            is_nominal=part.is_nominal
            or (record is not None and Feature.SAMPLING_MASSES in record.conditions.features),
            is_left_behind=any(later.is_continuation for later in joined[number + 1 : number + 2]),
            flaw=_OVERHEATED if part.was_overheated else "" if part.record else flaw,
        )
        if record is None:
            yield from _by_printed_temperature(run)
        else:
            yield from _by_ensemble(run._replace(conditions=record.conditions, stride=record.stride), record)


def _is_alike(earlier: Part, later: Part, assumed: Record | None) -> bool:
    one = earlier.record or assumed
    other = later.record or assumed
    if one is None or other is None:
        return one is other and earlier.table.entries == later.table.entries
    return one._replace(step=0) == other._replace(step=0) and earlier.table.entries == later.table.entries


def _by_printed_temperature(run: Run) -> Iterator[Run]:
    """Yield a run whose conditions are unknown: whole, or in shares if its file shows that it is a replica."""
    table = run.table
    if table.steps is not None and len(table.steps) > 1:
        run = run._replace(stride=np.median(np.diff(table.steps)))
    temperatures = table.column("ensemble_temperature", "temperature")
    values = () if temperatures is None else np.unique(temperatures)
    if not 0 < len(values) <= max(len(table.rows) / _ROWS_OF_A_REPLICA, 1):
        yield run
        return
    for value in values:
        conditions = Conditions(Ensemble(temperature=float(f"{value:.6g}")))
        yield run._replace(table=table.select(temperatures == value), conditions=conditions)


def _by_ensemble(run: Run, record: Record) -> Iterator[Run]:
    """Yield a run whole, or if it is a replica, its share of each ensemble that it has visited."""
    if (replica := record.replica) is None:
        yield run
        return
    table = run.table
    count = len(replica.ensembles)
    swaps = run.table.path.parent / replica.log
    if not swaps.exists():
        raise CayleyError(f"the replicas cannot be told apart without {swaps}, which lists their exchanges.")
    with open_text(swaps) as lines:
        whole = [line.split() for line in lines if line.endswith("\n") and len(line.split()) == count + 1]
    log = np.array([[-1, *range(count)], *whole], int)
    log = log[not_repeated(log[:, 0])]
    if table.steps is None:
        table = replace(table, steps=record.stride * np.arange(len(table.rows)))
    # An exchange in step n shows in the row of step n + 1.
    visited = log[np.searchsorted(log[:, 0], np.asarray(table.steps)) - 1, 1 + replica.system]
    for number in np.unique(visited):
        conditions = run.conditions._replace(ensemble=replica.ensembles[number])
        name = f"{swaps.resolve()} {number} {run.name.rpartition(' ')[2]}"
        yield run._replace(table=table.select(visited == number), conditions=conditions, name=name)
