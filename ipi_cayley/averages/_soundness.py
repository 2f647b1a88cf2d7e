"""Hold a group of runs against its own temperature and pressure. One that misses them has no average to trust."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from ipi.utils.units import Constants, unit_to_internal

from .._names import TEMPERATURE_PROPERTY
from .._wording import counted
from ..host._conditions import Feature
from ..host._outputs import described
from ..theory._averages import FEWEST_RUNS, OK
from ._estimators import volumes_of
from ._groups import Group
from ._quantities import Quantity

BIASED, NOT_THERMAL = "biased", "not thermal"
# A mean misses its target if it is off by more than what is allowed below, and then by this many standard errors.
_STANDARD_ERRORS = 3
# A temperature may be off by this share, which is about what the longest steps that we advise cause.
_TEMPERATURE_SHARE = 0.02
# A pressure may be off by the first share of itself, and by the second of that of an ideal gas: 20 MPa in water.
_PRESSURE_SHARE, _IDEAL_GAS_SHARE = 0.01, 0.05
# It may also be off by that of this many atoms of the gas, since barostats differ in how they count the cell itself.
_ATOMS_OF_THE_CELL = 2
# If a run prints no volume, an atom is taken to have this one, in atomic units. That is 5 cubic angstrom, as in
# diamond.
_USUAL_VOLUME = 34.0
# With these, the printed temperature or pressure is not meant to be that of the ensemble.
_WITHOUT_ONE_TEMPERATURE = {Feature.SEVERAL_TEMPERATURES, Feature.OTHER_MOTION}
_WITHOUT_ONE_PRESSURE = {Feature.HELD_CELL, Feature.BIAS, Feature.SUZUKI_CHIN, Feature.OUTER_FORCES, Feature.BOSONS}


class Objection(NamedTuple):
    """Why none of the quantities of a group may be called `ok`."""

    verdict: str  # that they get instead
    sentence: str
    is_final: bool  # whether going on with the run cannot cure it


class _Miss(NamedTuple):
    quantity: Quantity
    target: str  # with its unit


def objection_to(group: Group, quantities: Sequence[Quantity]) -> Objection | None:
    path = group.runs[0].table.path
    runs = len({run.name for run in group.runs})
    if flaw := group.runs[0].flaw:
        return Objection(BIASED, f"The averages of {path} are wrong. {flaw}", is_final=True)
    if Feature.CONSTANT_ENERGY in group.conditions.features and runs < FEWEST_RUNS:
        sentence = (
            f"{path} is from {counted(runs, 'run')} at constant energy, which gives no thermal average: a run keeps "
            f"the energy that it starts with. Use a thermostat, or name at least {FEWEST_RUNS} runs from thermal "
            "starts."
        )
        return Objection(NOT_THERMAL, sentence, is_final=True)
    misses = [*_missed_temperatures(group, quantities), *_missed_pressures(group, quantities)]
    for (name, unit, average, *_), target in sorted(misses, key=lambda miss: miss.quantity.average.verdict != OK):
        found = f"In {path}, {name} is {average.mean:.4g} +- {average.error:.2g} {unit}, but the run is set to {target}"
        if average.verdict != OK:
            return Objection(average.verdict, f"{found}. It may still be equilibrating.", is_final=False)
        cure = "Shorten the time step, or use a firmer thermostat; `i-pi-cayley tune` finds both"
        return Objection(BIASED, f"{found}. So its averages are wrong. {cure}.", is_final=True)
    return None


def _in_atomic_units(quantity: Quantity, dimension: str) -> tuple[float, float]:
    factor = unit_to_internal(dimension, quantity.unit, 1.0)
    return factor * quantity.average.mean, factor * quantity.average.error


def _missed_temperatures(group: Group, quantities: Sequence[Quantity]) -> Iterator[_Miss]:
    conditions = group.conditions
    features = group.conditions.features
    if (
        not (target := conditions.ensemble.temperature)
        or not conditions.is_known
        or features & _WITHOUT_ONE_TEMPERATURE
    ):
        return
    too_hot = _TEMPERATURE_SHARE
    if Feature.FIXED_CENTRE in features and Feature.OUR_STEP not in features:
        # i-PI 3.0 and 3.1.0 make up for the fixed centre of mass once for each bead, and so print 1/N too much.
        too_hot += 1 / len(conditions.labels)
    for quantity in quantities:
        name = described(quantity.name).name if quantity.is_plain else ""
        if name in ("temperature", TEMPERATURE_PROPERTY):
            mean, error = _in_atomic_units(quantity, "temperature")
            may_be_cold = Feature.COLD_MOMENTA in features and name == "temperature"
            too_cold = np.inf if may_be_cold else _TEMPERATURE_SHARE
            chance = _STANDARD_ERRORS * error
            if mean > (1 + too_hot) * target + chance or mean < (1 - too_cold) * target - chance:
                yield _Miss(quantity, conditions.ensemble.values["temperature"])


def _missed_pressures(group: Group, quantities: Sequence[Quantity]) -> Iterator[_Miss]:
    conditions = group.conditions
    temperature, target, _ = group.conditions.ensemble
    if target is None or not temperature or conditions.features & _WITHOUT_ONE_PRESSURE:
        return
    volumes = next((volumes for run in group.runs if (volumes := volumes_of(run)) is not None), None)
    natoms = len(conditions.labels)
    volume = natoms * _USUAL_VOLUME if volumes is None else float(np.median(volumes))
    of_one_atom = Constants.kb * temperature / volume
    allowed = _PRESSURE_SHARE * abs(target) + (_IDEAL_GAS_SHARE * natoms + _ATOMS_OF_THE_CELL) * of_one_atom
    for quantity in quantities:
        if quantity.is_plain and quantity.name == "pressure_cv":
            mean, error = _in_atomic_units(quantity, "pressure")
            if abs(mean - target) > allowed + _STANDARD_ERRORS * error:
                yield _Miss(quantity, conditions.ensemble.values["pressure"])
