"""The isotope ratios that take several groups of runs: by integration over mass, and between two phases."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from ipi.utils.units import Constants, unit_to_internal

from ..theory._averages import DRIFTING, OK, TOO_SHORT, Average
from ..watch._printed import described
from ._estimators import LN_ALPHA, PER_MILLE
from ._groups import Group
from ._quantities import Quantity

# The curve through the kinetic energies is a polynomial of at most this degree.
_HIGHEST_DEGREE = 3
# Two substitutions are the same if their ratios of masses agree to this share.
_SAME_RATIO = 0.005


class Ratio(NamedTuple):
    """The result of one substitution."""

    quantity: Quantity
    group: Group  # whose atoms are replaced
    of_the_curve: float = 0.0  # the part of its error that comes from the curve between the masses, in per mille


def _worst(averages: Sequence[Average]) -> str:
    return max((each.verdict for each in averages), key=(OK, TOO_SHORT, DRIFTING).index)


def integrations(results: Sequence[tuple[Group, list[Quantity]]]) -> Iterator[Ratio]:
    """Yield a ratio for each set of groups that differ only in the mass of some like atoms, and print their energy."""
    families = defaultdict(list)
    for group, quantities in results:
        if (own := group.conditions).masses and own.temperature:
            families[own.temperature, own.nbeads, own.system, len(own.masses)].append((group, quantities))
    for members in families.values():
        masses = np.array([group.conditions.masses for group, _ in members])
        atoms = np.flatnonzero(np.ptp(masses, axis=0))
        if len(atoms) and not np.ptp(masses[:, atoms], axis=1).any():
            energies = [_kinetic_energy(*member, atoms) for member in members]
            if all(energies):
                yield _integrated(
                    members[masses[:, atoms[0]].argmin()][0], masses[:, atoms[0]], [*filter(None, energies)]
                )


def _kinetic_energy(group: Group, quantities: list[Quantity], atoms: np.ndarray) -> Quantity | None:
    """Return the kinetic energy of just these atoms, for one of them and in atomic units, if the runs print it."""
    for quantity in sorted(quantities, key=lambda each: each.average.error):
        printed = described(quantity.name) if quantity.is_plain else None
        if printed and printed.name in ("kinetic_cv", "kinetic_td"):
            picked, names = printed.arguments.get("atom", ""), group.conditions.names
            chosen = [index for index, name in enumerate(names) if picked in ("", name, str(index))]
            if chosen == atoms.tolist():
                (mean, error, verdict), scale = (
                    quantity.average,
                    unit_to_internal("energy", quantity.unit, 1 / len(atoms)),
                )
                return quantity._replace(average=Average(scale * mean, scale * error, verdict))
    return None


def _integrated(lightest: Group, masses: np.ndarray, energies: list[Quantity]) -> Ratio:
    """Integrate 2 (K - 3kT/2) / y over y = 1/√m, from the heaviest mass to the lightest.

    In a stiff well K/y is constant, and in a soft one (K - 3kT/2)/y is a straight line. A polynomial through either is
    exact in that limit. We take the mean of the two, and half their difference as the error of the curve.
    """
    y, kt = np.sqrt(masses.min() / masses), Constants.kb * (lightest.temperature or 0)
    powers = np.arange(min(len(set(y)), _HIGHEST_DEGREE + 1))
    weights = (1 - y.min() ** (powers + 1)) / (powers + 1) @ np.linalg.pinv(y[:, None] ** powers) * 2000 / y
    means, errors = np.array([each.average[:2] for each in energies]).T / kt
    classical = 1.5 * weights.sum(), -3000 * np.log(y.min())  # from the polynomial, and exactly
    of_the_curve = abs(classical[0] - classical[1]) / 2
    error = np.hypot(np.linalg.norm(weights * errors), of_the_curve)
    found = Average(
        float(weights @ means - np.mean(classical)), float(error), _worst([each.average for each in energies])
    )
    name = f"{LN_ALPHA} from {masses.min() / Constants.amu:.4g} to {masses.max() / Constants.amu:.4g} Da"
    traces = [trace for each in energies for trace in each.traces]
    return Ratio(
        Quantity(name, PER_MILLE, found, traces, mass_ratio=masses.max() / masses.min()), lightest, of_the_curve
    )


def fractionation(ratios: Sequence[Ratio]) -> Iterator[Quantity]:
    """Yield the first ratio less the second, if there are just two, for one substitution in two sites or phases."""
    if len(ratios) != 2:
        return
    (one, first, one_curve), (other, second, other_curve) = ratios
    is_alike = abs(one.mass_ratio / other.mass_ratio - 1) < _SAME_RATIO
    is_alike &= math.isclose(first.temperature or 0, second.temperature or 0, rel_tol=0.01)
    sites = {described(each.name.rpartition(" ")[2]).arguments.get("atom") for each in (one, other)}
    if is_alike and (first is not second or len(sites) == 2):
        variance = one.average.error**2 + other.average.error**2 - 2 * one_curve * other_curve  # that part cancels
        found = Average(one.average.mean - other.average.mean, variance**0.5, _worst([one.average, other.average]))
        yield Quantity(f"{LN_ALPHA}, first less second", PER_MILLE, found, one.traces + other.traces)
