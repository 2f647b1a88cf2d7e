"""Summarise some files, as the JSON that docs/summary.md describes. Its keys are a public interface."""

from __future__ import annotations

import math
from collections.abc import Collection, Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from .._errors import CayleyError
from .._units import KELVIN
from .._wording import counted, listed
from ..theory._averages import OK
from ._estimators import has_barostat
from ._groups import Group, groups_of
from ._isotopes import Ratio, fractionation, integrations
from ._quantities import Quantity, quantities_of
from ._runs import runs_in

# A mean within this many standard errors of zero has no relative error that a run could aim for.
_NEAR_ZERO = 2
ISOTOPES = "Isotope ratios"


class Section(NamedTuple):
    """The quantities of one group of runs, or those that follow from several."""

    title: str
    kelvin: float | None
    quantities: list[Quantity]


def summarise(paths: Sequence[Path], only: Collection[str] = ()) -> tuple[list[Section], list[str]]:
    """Return the results and the notes on them. With `only`, keep the quantities whose names begin so."""
    groups = groups_of([run for path in paths for run in runs_in(path)])
    results = [(group, quantities_of(group)) for group in groups]
    sections = [Section(_title(group), _kelvin(group), quantities) for group, quantities in results]
    direct = [Ratio(each, group) for group, quantities in results for each in quantities if each.mass_ratio]
    integrated = list(integrations(results))
    named = [each._replace(name=f"{each.name} in {group.runs[0].table.path}") for each, group, _ in integrated]
    sections.append(Section(ISOTOPES, None, [*named, *fractionation(integrated or direct)]))
    for name in only:
        if not any(each.name.startswith(name) for section in sections for each in section.quantities):
            raise CayleyError(f"no quantity begins with '{name}'. Leave out --only to see their names.")
    chosen = [
        each._replace(quantities=[q for q in each.quantities if q.name.startswith(tuple(only) or "")])
        for each in sections
    ]
    notes = dict.fromkeys(note for group in groups for note in _notes(group))
    if not (chosen := [each for each in chosen if each.quantities]):
        raise CayleyError(f"{paths[0]} prints nothing but steps and times, so there is nothing to average.")
    return chosen, list(notes)


def _kelvin(group: Group) -> float | None:
    return float(f"{group.temperature / KELVIN:.6g}") if group.temperature else None


def _title(group: Group) -> str:
    count, kelvin = len({run.name for run in group.runs}), _kelvin(group)
    others = f" and {counted(count - 1, 'other run')}" if count > 1 else ""
    return f"{group.runs[0].table.path}{others}" + (f", {kelvin:.4g} K" if kelvin else "")


def _notes(group: Group) -> Iterator[str]:
    for run in group.runs:
        table, settings = run.table, run.settings
        if table.is_nominal or (settings and settings.sampling_masses):
            yield "Time is nominal, since the atoms move with sampling masses. These static averages are not affected."
        if (
            settings
            and settings.has_bias
            and (settings.clock or not any(r.table.find("ensemble_bias") for r in group.runs))
        ):
            cure = (
                "It changes with time, so reweight with PLUMED" if settings.clock else "Print ensemble_bias beside them"
            )
            yield f"The averages are those under the bias. {cure}."
        if table.clock is None:
            yield f"{table.path} has neither step nor time, so rows that a restart has repeated would count twice."
        kinds = {each.printed.name for each in table.entries}
        if any(kind.endswith("scaledcoords") for kind in kinds) and has_barostat(run):
            yield "The heat capacity is finished only at constant volume."
        if not group.conditions.temperature and (needs := sorted(kinds & {"scaledcoords", "ensemble_bias", "volume"})):
            used = "the mean of `temperature` stands in" if group.temperature else "nothing is made of it"
            yield f"What follows from {listed(needs)} needs the ensemble's temperature, and {used}. Name the input."
    if group.copies:
        yield f"{counted(group.copies, 'file')} only repeated another, and did not count. Give each run its own <seed>."


def as_json(sections: Sequence[Section], notes: list[str], target: float | None) -> dict[str, Any]:
    """`target` is the standard error to reach, in per cent of each mean."""
    quantities = [_entry(section, each, target) for section in sections for each in section.quantities]
    return {"done": not any(each["goes_on"] for each in quantities), "quantities": quantities, "notes": notes}


def _entry(section: Section, quantity: Quantity, target: float | None) -> dict[str, Any]:
    (mean, error, verdict), traces = quantity.average, quantity.traces
    rows, cut = sum(len(each.values) for each in traces), sum(each.cut for each in traces)
    steps = sum((len(each.values) - each.cut) * each.stride for each in traces)
    growth = 0.0 if verdict == OK else 1.0  # the share by which the run must grow; it is unknown before `ok`
    if target and abs(mean) > _NEAR_ZERO * error:
        growth = max(growth, (100 * error / (target * mean)) ** 2 - 1)
    growth *= quantity.name != "conserved"  # under a thermostat it drifts for ever
    return {
        "name": quantity.name,
        "unit": quantity.unit,
        "mean": mean if math.isfinite(mean) else None,
        "error": error if math.isfinite(error) else None,
        "verdict": verdict,
        "group": section.title,
        "temperature_k": section.kelvin,
        "rows": rows,
        "cut_rows": cut,
        "goes_on": bool(growth > 0),
        "more_steps": math.ceil(growth * steps) if target and steps else None,
        "more_rows": math.ceil(growth * (rows - cut)) if target else None,
    }
