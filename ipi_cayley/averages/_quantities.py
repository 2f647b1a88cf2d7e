"""Pool the estimators of a group of runs, and judge each result."""

from __future__ import annotations

from collections import defaultdict
from typing import NamedTuple

import numpy as np

from ..theory._averages import DRIFTING, OK, TOO_SHORT, Average, function_of_means, rows_to_cut
from ._estimators import Estimator, estimators_of
from ._groups import Group
from ._runs import Run

# A weighted mean is trusted only if its weights are as even as those of this many equal rows.
_FEWEST_EFFECTIVE_ROWS = 200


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


def quantities_of(group: Group) -> list[Quantity]:
    """If a run prints one quantity in two files, the longer counts."""
    found: dict[tuple[str, str], dict[str, tuple[Run, Estimator]]] = defaultdict(dict)
    with np.errstate(all="ignore"):
        for run in group.runs:
            for estimator in estimators_of(run, group.temperature):
                found[estimator.name, estimator.unit].setdefault(run.name, (run, estimator))
        return [_pooled(list(each.values())) for each in found.values()]


def _pooled(members: list[tuple[Run, Estimator]]) -> Quantity:
    traces = [Trace(own.trace, rows_to_cut(own.trace), run.stride) for run, own in members]
    kept = [own._replace(terms=own.terms[cut:]) for (_, own), (_, cut, _) in zip(members, traces, strict=True)]
    has_strides, first = all(each.stride for each in traces), kept[0]
    lengths = [(len(values) - cut) * (stride if has_strides else 1) for values, cut, stride in traces]
    found = function_of_means(first.function, [each.terms for each in kept], lengths)
    if any(0 < cut == len(values) // 2 for values, cut, _ in traces) and found.verdict == OK:
        found = found._replace(verdict=DRIFTING)  # its start may reach into the later half
    if first.weights is not None and found.verdict == OK:
        weights = np.concatenate([own.weights[-len(own.terms) :] for own in kept if own.weights is not None])
        if not weights.sum() ** 2 >= _FEWEST_EFFECTIVE_ROWS * (weights**2).sum():
            found = found._replace(verdict=TOO_SHORT)
    return Quantity(first.name, first.unit, found, traces, first.is_plain, first.mass_ratio)
