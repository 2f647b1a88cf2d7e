"""The isotope ratios that take several groups of runs: by integration over mass, and between two sites or phases."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from ipi.utils.units import Constants, unit_to_internal

from .._wording import listed
from ..checking._estimator_advice import picked_atoms
from ..host._conditions import Feature
from ..host._outputs import described
from ..theory._averages import DRIFTING, OK, TOO_SHORT, Average
from ._estimators import LN_ALPHA, PER_MILLE, REWEIGHTED
from ._groups import Group
from ._quantities import Quantity
from ._soundness import BIASED, NOT_THERMAL
from ._tested import ISOTOPE_RATIO, why_not_finished

# The curve through the kinetic energies is a polynomial of at most this degree.
_HIGHEST_DEGREE = 3
# Two substitutions are the same if their ratios of masses, and their temperatures, agree to this share.
_SAME_RATIO = 0.005


class Result(NamedTuple):
    """A group of runs with its quantities."""

    group: Group
    quantities: list[Quantity]


class Ratio(NamedTuple):
    """The result of one substitution."""

    quantity: Quantity
    group: Group  # whose atoms are replaced
    label: str  # what tells it from the other ratios
    of_the_curve: float = 0.0  # the part of its error that comes from the curve between the masses, in per mille


def isotope_quantities(results: Sequence[Result]) -> tuple[list[Quantity], list[str]]:
    """Return the ratios between isotopologues, then the differences between sites or phases, and notes on them."""
    integrated: list[Ratio] = []
    notes = []
    for family in _families(results):
        for series, atoms in _substitutions(family):
            energies = [_kinetic_energy(member, atoms) for member in series]
            if reason := _why_not_integrated(series, energies, atoms):
                paths = listed([str(member.group.runs[0].table.path) for member in series])
                notes.append(f"There is no isotope ratio between {paths}: {reason}.")
            else:
                integrated += _integrated(series, [energy for energy in energies if energy], atoms)
    named = [_with_its_runs(ratio, integrated) for ratio in integrated]
    return [*named, *_fractionations(integrated or list(_direct_ratios(results)))], notes


def _worst(averages: Sequence[Average]) -> str:
    return max((each.verdict for each in averages), key=(OK, TOO_SHORT, DRIFTING, NOT_THERMAL, BIASED).index)


def _families(results: Sequence[Result]) -> Iterator[list[Result]]:
    """Yield the sets of groups that sample the same system, apart from the masses of its atoms.

    `tune` gives each isotopologue its own step, so the methods may differ. Only where one isotopologue comes with
    several methods is each method a family of its own.
    """
    families = defaultdict(list)
    for result in results:
        if (own := result.group.conditions).is_known:
            families[repr([own.ensemble, sorted(own.system.items()), len(own.masses), own.fixed_atoms])].append(result)
    for family in families.values():
        by_method = defaultdict(list)
        has_twins = len({member.group.conditions.masses for member in family}) < len(family)
        for member in family:
            by_method[repr(member.group.conditions.method) if has_twins else ""].append(member)
        yield from by_method.values()


def _substitutions(family: list[Result]) -> Iterator[tuple[list[Result], tuple[int, ...]]]:
    """Yield each series of groups that differ only in the mass of some atoms, the lightest first, and those atoms."""
    masses = np.array([member.group.conditions.masses for member in family])
    for light, own in enumerate(masses):
        for atoms in dict.fromkeys(tuple(np.flatnonzero(other != own).tolist()) for other in masses):
            chosen = list(atoms)
            is_other = ~np.isin(np.arange(len(own)), atoms)
            if not chosen or np.ptp(own[chosen]):
                continue
            is_member = (masses[:, is_other] == own[is_other]).all(axis=1) & (np.ptp(masses[:, chosen], axis=1) == 0)
            members = sorted(np.flatnonzero(is_member), key=lambda member: masses[member, chosen[0]])
            if len(members) > 1 and members[0] == light:
                yield [family[member] for member in members], atoms


def _why_not_integrated(series: list[Result], energies: list[Quantity | None], atoms: tuple[int, ...]) -> str:
    for member in series:
        if reason := why_not_finished(ISOTOPE_RATIO, member.group.conditions):
            return reason
    if set(atoms) & set(series[0].group.conditions.fixed_atoms):
        return "an atom whose mass differs is fixed"
    if all(energies):
        return ""
    wanted = listed([f"kinetic_cv({atom})" for atom in atoms[:3]] + ["so on"] * (len(atoms) > 3))
    beside = ", and ensemble_bias" if Feature.BIAS in series[0].group.conditions.features else ""
    return f"each run must print the kinetic energy of just the atoms whose mass differs. Print {wanted}{beside}"


def _kinetic_energy(member: Result, atoms: tuple[int, ...]) -> Quantity | None:
    """Return the mean kinetic energy of one of these atoms, in atomic units, if some columns cover just them."""
    conditions = member.group.conditions
    left = set(atoms)
    parts = []
    ending = REWEIGHTED if Feature.BIAS in conditions.features else ""
    candidates = []
    for quantity in member.quantities:
        is_a_column = quantity.name.endswith(ending) if ending else quantity.is_plain
        if is_a_column and quantity.name.startswith(("kinetic_cv", "kinetic_td")):
            printed = described(quantity.name.removesuffix(ending))
            if printed.name in ("kinetic_cv", "kinetic_td"):
                candidates.append((set(picked_atoms(printed, conditions.labels)), printed.name, quantity))
    # Columns of many atoms come first, and then the centroid-virial ones, which scatter less.
    for covered, _, quantity in sorted(candidates, key=lambda candidate: (-len(candidate[0]), candidate[1])):
        if covered and covered <= left:
            left -= covered
            parts.append(quantity)
    if left:
        return None
    factors = np.array([unit_to_internal("energy", part.unit, 1 / len(atoms)) for part in parts])
    means, errors = np.array([part.average[:2] for part in parts]).T
    found = Average(factors @ means, float(np.linalg.norm(factors * errors)), _worst([p.average for p in parts]))
    return parts[0]._replace(average=found)


def _integrated(series: list[Result], energies: list[Quantity], atoms: tuple[int, ...]) -> Iterator[Ratio]:
    """Yield the ratio from the lightest mass to each heavier one: the integral of 2 (K - 3kT/2) / y over y = 1/√m.

    In a stiff well K/y is constant, and in a soft one (K - 3kT/2)/y is a straight line. A polynomial through either is
    exact in that limit. We take the mean of the two, and half their difference as the error of the curve.
    """
    lightest = series[0].group
    masses = np.array([member.group.conditions.masses[atoms[0]] for member in series])
    y = np.sqrt(masses[0] / masses)
    kt = Constants.kb * (lightest.conditions.ensemble.temperature or 0)
    powers = np.arange(min(len(set(y)), _HIGHEST_DEGREE + 1))
    means, errors = np.array([energy.average[:2] for energy in energies]).T / kt
    verdict = _worst([energy.average for energy in energies])
    traces = [trace for energy in energies for trace in energy.traces]
    for heavier, mass, end in zip(series[1:], masses[1:], y[1:], strict=True):
        weights = (1 - end ** (powers + 1)) / (powers + 1) @ np.linalg.pinv(y[:, None] ** powers) * 2000 / y
        classical = 1.5 * weights.sum(), -3000 * np.log(end)  # from the polynomial, and exactly
        of_the_curve = abs(classical[0] - classical[1]) / 2
        error = np.hypot(np.linalg.norm(weights * errors), of_the_curve)
        found = Average(float(weights @ means - np.mean(classical)), float(error), verdict)
        name = f"{LN_ALPHA} from {masses[0]:.4g} to {mass:.4g} Da in {lightest.runs[0].table.path}"
        quantity = Quantity(name, PER_MILLE, found, traces, mass_ratio=mass / masses[0], atoms=atoms)
        yield Ratio(quantity, lightest, str(heavier.group.runs[0].table.path), of_the_curve)


def _with_its_runs(ratio: Ratio, ratios: Sequence[Ratio]) -> Quantity:
    """Name the heavier run too, if the lighter one has this ratio at several sites."""
    quantity = ratio.quantity
    is_shared = sum(other.quantity.name == quantity.name for other in ratios) > 1
    return quantity._replace(name=f"{quantity.name}, against {ratio.label}") if is_shared else quantity


def _direct_ratios(results: Sequence[Result]) -> Iterator[Ratio]:
    """Yield the ratio of each site that a single group gives. Of several estimators for one site, the best counts."""
    for group, quantities in results:
        by_site = defaultdict(list)
        for quantity in quantities:
            if quantity.mass_ratio:
                by_site[quantity.atoms, quantity.mass_ratio].append(quantity)
        for estimators in by_site.values():
            best = min(estimators, key=lambda each: (each.average.verdict != OK, each.average.error))
            site = best.name.removeprefix(f"{LN_ALPHA} from ")
            yield Ratio(best, group, site if len(results) == 1 else f"{site} in {group.runs[0].table.path}")


def _is_same_substitution(one: Ratio, other: Ratio) -> bool:
    first, second = (ratio.group.conditions.ensemble.temperature or 0.0 for ratio in (one, other))
    is_same_mass = np.isclose(one.quantity.mass_ratio, other.quantity.mass_ratio, rtol=_SAME_RATIO, atol=0)
    return bool(is_same_mass and np.isclose(first, second, rtol=_SAME_RATIO, atol=0))


def _fractionations(ratios: Sequence[Ratio]) -> Iterator[Quantity]:
    """Yield, for each substitution that was made in several sites or phases, the first ratio less each later one."""
    for index, later in enumerate(ratios):
        first = next((ratio for ratio in ratios[:index] if _is_same_substitution(ratio, later)), None)
        if first is None:
            continue
        one = first.quantity.average
        other = later.quantity.average
        variance = one.error**2 + other.error**2 - 2 * first.of_the_curve * later.of_the_curve  # that part cancels
        found = Average(one.mean - other.mean, variance**0.5, _worst([one, other]))
        which = "first less second" if len(ratios) == 2 else f"{first.label} less {later.label}"
        yield Quantity(f"{LN_ALPHA}, {which}", PER_MILLE, found, first.quantity.traces + later.quantity.traces)
