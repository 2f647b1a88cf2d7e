"""Sort runs into groups that sample the same conditions, so that each group can be pooled."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..theory._averages import Average, average
from ._runs import Conditions, Run
from ._table import Table

# Without their inputs, runs are told apart by their mean `temperature`, if that differs by this share and then by so
# many standard errors.
_SAME_TEMPERATURE, _STANDARD_ERRORS = 0.01, 4
# Two files are taken for copies of one run if they agree in so many first rows.
_FIRST_ROWS = 20


class Group(NamedTuple):
    conditions: Conditions
    runs: list[Run]
    copies: int  # of its runs, which were left out

    @property
    def temperature(self) -> float | None:
        """In atomic units. If no input or column gives that of the ensemble, it is the mean of `temperature`."""
        measured = _measured(self.runs[0])
        return self.conditions.temperature or (measured.mean if measured else None)


def groups_of(runs: Sequence[Run]) -> list[Group]:
    """Return the groups, in the order of their first files."""
    known = {run.table.path.resolve() for run in runs if run.settings}
    alike: list[list[Run]] = []
    for run in runs:
        if run.settings or run.table.path.resolve() not in known:
            home = next((each for each in alike if _belong_together(each[0], run)), None)
            if home is None:
                alike.append(home := [])
            home.append(run)
    groups = []
    for members in alike:
        members = _replicas_joined(sorted(members, key=lambda run: -len(run.table.rows)))
        distinct = {run.table.rows[:_FIRST_ROWS].tobytes(): run for run in reversed(members)}
        copies = len({run.table.path.resolve() for run in members}) - len(distinct)
        groups.append(Group(members[0].conditions, list(distinct.values())[::-1], max(copies, 0)))
    return groups


def _measured(run: Run) -> Average | None:
    values = run.table.column("temperature", "temperature")
    return None if values is None else average([values[len(values) // 2 :]])


def _belong_together(one: Run, other: Run) -> bool:
    if one.conditions != other.conditions:
        return False
    if one.conditions.temperature or not (first := _measured(one)) or not (second := _measured(other)):
        return True
    allowed = _SAME_TEMPERATURE * first.mean + _STANDARD_ERRORS * np.hypot(first.error, second.error)
    return not abs(first.mean - second.mean) > allowed


def _replicas_joined(runs: list[Run]) -> list[Run]:
    """Join the pieces that one temperature has left in the files of several replicas. They have no step in common."""
    joined: list[Run] = []
    for run in runs:
        index = next((index for index, other in enumerate(joined) if _interleave(other.table, run.table)), None)
        if index is None:
            joined.append(run)
        else:
            table = replace(run.table, rows=np.vstack([joined[index].table.rows, run.table.rows]))
            joined[index] = joined[index]._replace(table=table.select(np.argsort(np.asarray(table.clock))))
    return joined


def _interleave(one: Table, other: Table) -> bool:
    if one.entries != other.entries or one.clock is None or other.clock is None:
        return False
    return not np.isin(other.clock, one.clock).any()
