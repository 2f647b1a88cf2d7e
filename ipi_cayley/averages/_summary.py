"""Summarise some files, as the JSON that docs/summary.md describes. Its keys are a public interface."""

from __future__ import annotations

import math
from collections.abc import Collection, Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from .._errors import CayleyError
from .._units import KELVIN
from .._wording import counted
from ..host._conditions import Feature
from ..theory._averages import OK
from ._differences import first_difference
from ._groups import Group, groups_of, measured_temperature
from ._isotopes import Result, isotope_quantities
from ._quantities import Quantity, quantities_of
from ._runs import runs_in
from ._soundness import BIASED, NOT_THERMAL, Objection, objection_to

# A mean within this many standard errors of zero has no relative error that a run could aim for.
_NEAR_ZERO = 2
# A heading names at most this many of the ways in which its runs differ from the others.
_MOST_DIFFERENCES = 3
ISOTOPES = "Isotope ratios"


class Section(NamedTuple):
    """The quantities of one group of runs, or those that follow from several."""

    title: str
    kelvin: float | None
    quantities: list[Quantity]


class Summary(NamedTuple):
    sections: list[Section]
    notes: list[str]
    failures: list[str]  # a sentence for each group whose averages no further steps could make right


def summarise(paths: Sequence[Path], only: Collection[str] = ()) -> Summary:
    """With `only`, keep the quantities whose names begin so."""
    groups = groups_of([run for path in paths for run in runs_in(path)])
    results = []
    sections = []
    notes: list[str] = []
    failures: list[str] = []
    for group in groups:
        quantities, own_notes = quantities_of(group)
        notes += [*_notes(group), *own_notes]
        if objection := objection_to(group, quantities):
            quantities = [_overruled(quantity, objection) for quantity in quantities]
            (failures if objection.is_final and not group.is_left_behind else notes).append(objection.sentence)
        results.append(Result(group, quantities))
        sections.append(Section(_title(group, groups, objection), _kelvin(group), quantities))
    ratios, own_notes = isotope_quantities([result for result in results if not result.group.is_left_behind])
    sections.append(Section(ISOTOPES, None, ratios))
    notes = list(dict.fromkeys(notes + own_notes))
    return Summary(_chosen(sections, only, notes, paths[0]), notes, failures)


def _overruled(quantity: Quantity, objection: Objection) -> Quantity:
    if objection.is_final or quantity.average.verdict == OK:
        return quantity._replace(average=quantity.average._replace(verdict=objection.verdict))
    return quantity


def _chosen(sections: list[Section], only: Collection[str], notes: list[str], path: Path) -> list[Section]:
    reasons = " ".join(note for note in notes if note.startswith("There is no "))
    for name in only:
        if not any(quantity.name.startswith(name) for section in sections for quantity in section.quantities):
            raise CayleyError(f"no quantity begins with '{name}'. {reasons or 'Leave out --only to see their names.'}")
    chosen = []
    for section in sections:
        if quantities := [each for each in section.quantities if each.name.startswith(tuple(only) or "")]:
            chosen.append(section._replace(quantities=quantities))
    if not chosen and reasons:
        raise CayleyError(f"{path} gives nothing to average. {reasons}")
    if not chosen:
        raise CayleyError(f"{path} prints nothing but steps and times, so there is nothing to average.")
    return chosen


def _kelvin(group: Group) -> float | None:
    """Return the temperature of the ensemble. If nothing tells that, it is the mean of `temperature`."""
    temperature = group.conditions.ensemble.temperature
    if not temperature and not group.conditions.is_known and (measured := measured_temperature(group.runs[0])):
        temperature = measured.mean
    return float(f"{temperature / KELVIN:.6g}") if temperature else None


def _title(group: Group, groups: Sequence[Group], objection: Objection | None) -> str:
    """Name the runs and their temperature, and say how they differ from the other groups at that temperature."""
    count = len({run.name for run in group.runs})
    kelvin = _kelvin(group)
    own = group.conditions
    parts = [f"{group.runs[0].table.path}" + (f" and {counted(count - 1, 'other run')}" if count > 1 else "")]
    if Feature.CONSTANT_ENERGY in own.features:
        parts.append("at constant energy")
    elif kelvin:
        parts.append(f"set to {kelvin:.4g} K" if objection and objection.is_final else f"{kelvin:.4g} K")
    others = [other.conditions for other in groups if other.conditions.is_known and own.is_known]
    differences = [first_difference(own, other) for other in others if other.ensemble[0] == own.ensemble.temperature]
    parts += list(dict.fromkeys(filter(None, differences)))[:_MOST_DIFFERENCES]
    return ", ".join(parts + ["before a restart"] * group.is_left_behind)


def _notes(group: Group) -> Iterator[str]:
    features = group.conditions.features
    path = group.runs[0].table.path
    if any(run.is_nominal for run in group.runs):
        yield "Time is nominal, since the atoms move with sampling masses. These static averages are not affected."
    is_fixed_bias = Feature.BIAS in features and Feature.CHANGING_FORCES not in features
    if is_fixed_bias and not any(run.table.find("ensemble_bias") for run in group.runs):
        yield "The averages are those under the bias. Print ensemble_bias beside them."
    if Feature.SUZUKI_CHIN in features:
        yield "Under Suzuki-Chin, only the columns whose names end in 'sc' estimate quantum averages."
    if Feature.SEVERAL_TEMPERATURES in features:
        yield "The thermostat has no single temperature. Under PIGLET, trust only kinetic_cv and the positions."
    for run in group.runs:
        if run.table.clock is None:
            yield f"{run.table.path} has neither step nor time, so rows that a restart has repeated would count twice."
    if group.is_left_behind:
        yield f"A restart has changed the conditions of {path}. Its earlier rows stand apart, and do not ask for more."
    if group.copies:
        yield f"{counted(group.copies, 'file')} only repeated another, and did not count. Give each run its own <seed>."
    if not group.conditions.is_known and len(group.runs) > 1:
        yield f"{path} was pooled with files that do not say how their runs were made. Name the inputs to be sure."


def as_json(summary: Summary, target: float | None) -> dict[str, Any]:
    """`target` is the standard error to reach, in per cent of each mean."""
    quantities = [_entry(section, each, target) for section in summary.sections for each in section.quantities]
    return {
        "done": not summary.failures and not any(each["goes_on"] for each in quantities),
        "quantities": quantities,
        "notes": summary.notes,
        "failures": summary.failures,
    }


def may_drift(name: str) -> bool:
    """Say whether a quantity need not settle for a run to be done. Under a thermostat, `conserved` drifts for ever."""
    return name == "conserved"


def _entry(section: Section, quantity: Quantity, target: float | None) -> dict[str, Any]:
    mean, error, verdict = quantity.average
    traces = quantity.traces
    rows = sum(len(each.values) for each in traces)
    cut = sum(each.cut for each in traces)
    steps = sum((len(each.values) - each.cut) * each.stride for each in traces)
    growth = 0.0 if verdict == OK else 1.0  # the share by which the run must grow; it is unknown before `ok`
    if target and abs(mean) > _NEAR_ZERO * error:
        growth = max(growth, (100 * error / (target * mean)) ** 2 - 1)
    # No further steps mend a run that is wrong.
    if may_drift(quantity.name) or verdict in (BIASED, NOT_THERMAL) or not quantity.can_grow:
        growth = 0.0
    return {
        "name": quantity.name,
        "unit": quantity.unit,
        "mean": mean if math.isfinite(mean) else None,
        "error": error if math.isfinite(error) else None,
        "verdict": verdict,
        "group": section.title,
        "temperature_k": None if verdict == NOT_THERMAL else section.kelvin,
        "rows": rows,
        "cut_rows": cut,
        "goes_on": bool(growth > 0),
        "more_steps": math.ceil(growth * steps) if target and steps else None,
        "more_rows": math.ceil(growth * (rows - cut)) if target else None,
    }
