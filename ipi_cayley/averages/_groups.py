"""Sort runs into groups whose conditions are the same, so that each group can be pooled."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..host._conditions import Conditions
from ..theory._averages import Average, average
from ._runs import Run

# Runs whose conditions are unknown are told apart by their mean `temperature`, if that differs by this share and then
# by so many standard errors.
_SAME_TEMPERATURE, _STANDARD_ERRORS = 0.01, 4
# Two files are taken for copies of one run if they agree in so many first rows.
_FIRST_ROWS = 20


class Group(NamedTuple):
    conditions: Conditions
    runs: list[Run]
    copies: int  # of its runs, which were left out

    @property
    def is_left_behind(self) -> bool:
        """Whether all its runs went on under other conditions, so that it cannot grow."""
        return all(run.is_left_behind for run in self.runs)


def groups_of(runs: Sequence[Run]) -> list[Group]:
    """Return the groups, in the order of their first files."""
    described = {run.table.path.resolve() for run in runs if run.conditions.is_known}
    alike: list[list[Run]] = []
    temperatures: list[Average | None] = []  # of the first run of each, if it must tell the groups apart
    for run in runs:
        if not run.conditions.is_known and run.table.path.resolve() in described:
            continue
        measured = None if run.conditions.is_known or run.conditions.ensemble.temperature else measured_temperature(run)
        for members, theirs in zip(alike, temperatures, strict=True):
            is_same = (members[0].conditions, members[0].flaw) == (run.conditions, run.flaw)
            if is_same and not _differ(theirs, measured):
                members.append(run)
                break
        else:
            alike.append([run])
            temperatures.append(measured)
    return [_group(members) for members in alike]


def _group(members: list[Run]) -> Group:
    """Count each set of rows once, however often it was named or copied, and join the shares of replicas."""
    longest_first = sorted(members, key=lambda run: -len(run.table.rows))
    distinct: dict[bytes, Run] = {}
    copies = set()
    for run in longest_first:
        kept = distinct.setdefault(run.table.rows[:_FIRST_ROWS].tobytes(), run)
        copies |= {run.table.path.resolve()} - {kept.table.path.resolve()}
    return Group(members[0].conditions, _joined(list(distinct.values())), len(copies))


def measured_temperature(run: Run) -> Average | None:
    """Return the mean of `temperature` over the later half of a run, in atomic units, if the run prints it."""
    values = run.table.column("temperature", "temperature")
    return None if values is None else average([values[len(values) // 2 :]])


def _differ(one: Average | None, other: Average | None) -> bool:
    if one is None or other is None:
        return False
    return abs(one.mean - other.mean) > _SAME_TEMPERATURE * one.mean + _STANDARD_ERRORS * np.hypot(
        one.error, other.error
    )


def _joined(runs: list[Run]) -> list[Run]:
    """Join the pieces of one series from the files of replicas, or of several folders. They share no step."""
    joined: list[Run] = []
    for run in runs:
        index = next((index for index, other in enumerate(joined) if _are_one_series(other, run)), None)
        if index is None:
            joined.append(run)
        else:
            table = joined[index].table.followed_by(run.table)
            is_left_behind = joined[index].is_left_behind and run.is_left_behind
            table = table.select(np.argsort(np.asarray(table.clock)))
            joined[index] = joined[index]._replace(table=table, is_left_behind=is_left_behind)
    return joined


def _are_one_series(one: Run, other: Run) -> bool:
    first = one.table
    second = other.table
    if first.entries != second.entries or first.clock is None or second.clock is None:
        return False
    return (first.steps is None) == (second.steps is None) and not np.isin(second.clock, first.clock).any()
