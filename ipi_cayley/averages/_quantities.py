"""Pool the estimators of a group of runs, and judge each result."""

from __future__ import annotations

from collections import defaultdict
from typing import NamedTuple

import numpy as np

from ..host._conditions import Feature
from ..theory._averages import DRIFTING, OK, TOO_SHORT, Average, average_over_runs, function_of_means, rows_to_cut
from ._estimators import FEWEST_EFFECTIVE_ROWS, Estimator, Estimators
from ._groups import Group
from ._runs import Run

# A weighted mean has no hope if its weights are as uneven as those of this share of its rows.
_HOPELESS_SHARE = 0.002


class Trace(NamedTuple):
    """One run's series of a quantity."""

    values: np.ndarray
    cut: int  # the number of first rows that are left out
    stride: float  # the steps from one row to the next, or 0 if they are not known


class Quantity(NamedTuple):
    name: str
    unit: str
    average: Average
    traces: list[Trace]
    is_plain: bool = False  # whether it is the mean of its traces
    mass_ratio: float = 0.0  # for an isotope ratio: the new mass over the old
    atoms: tuple[int, ...] = ()  # for an isotope ratio: those whose mass it changes
    can_grow: bool = True  # False if every run that printed it went on under other conditions, or without it


def quantities_of(group: Group) -> tuple[list[Quantity], list[str]]:
    """Return the quantities of a group, and notes on them. If a run prints one in two files, the longer counts."""
    found: dict[tuple[str, str], dict[str, tuple[Run, Estimator]]] = defaultdict(dict)
    notes = []
    quantities = []
    with np.errstate(all="ignore"):
        for run in group.runs:
            estimators = Estimators(run)
            notes += estimators.notes
            for estimator in estimators.all:
                found[estimator.name, estimator.unit].setdefault(run.name, (run, estimator))
        for members in found.values():
            quantity, note = _pooled(list(members.values()), Feature.CONSTANT_ENERGY in group.conditions.features)
            quantities.append(quantity._replace(can_grow=not all(run.is_left_behind for run, _ in members.values())))
            notes += [note] if note else []
    return quantities, notes


def _pooled(members: list[tuple[Run, Estimator]], has_constant_energy: bool) -> tuple[Quantity, str]:
    traces = [Trace(own.trace, rows_to_cut(own.trace), run.stride) for run, own in members]
    first = members[0][1]
    note = ""
    terms = [own.terms[trace.cut :] for (_, own), trace in zip(members, traces, strict=True)]
    if has_constant_energy:
        return Quantity(first.name, first.unit, average_over_runs(terms), traces, first.is_plain), note
    has_strides = all(trace.stride for trace in traces)
    lengths = [(len(values) - cut) * (stride if has_strides else 1) for values, cut, stride in traces]
    found = function_of_means(first.function, terms, lengths)
    if any(0 < cut == len(values) // 2 for values, cut, _ in traces) and found.verdict == OK:
        found = found._replace(verdict=DRIFTING)  # its start may reach into the later half
    if first.weights is not None:
        weights = np.concatenate(
            [np.asarray(own.weights)[t.cut :] for (_, own), t in zip(members, traces, strict=True)]
        )
        effective_rows = weights.sum() ** 2 / (weights**2).sum()
        if not effective_rows >= FEWEST_EFFECTIVE_ROWS and found.verdict == OK:
            found = found._replace(verdict=TOO_SHORT)
        if first.mass_ratio and effective_rows < min(_HOPELESS_SHARE * len(weights), FEWEST_EFFECTIVE_ROWS):
            note = (
                f"A few rows carry all of {first.name}. Running each isotope on its own converges far sooner: print "
                "kinetic_cv of the atom in both runs, and name both inputs."
            )
    return Quantity(first.name, first.unit, found, traces, first.is_plain, first.mass_ratio, first.atoms), note
