"""Turn the readings of twin runs into the error of a contraction: their mean difference, with its standard error."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from .._units import GIGAPASCAL, MILLIELECTRONVOLT
from ..reference._gaps import weights_of_exact_states
from ._readings import Readings

# A difference meets the tolerance if it does so with this many standard errors added.
ERRORS_TO_PASS = 2.0
# The standard error is the largest of those from blocks of these many steps. The last is a whole pair of twins.
_BLOCK_STEPS = (10, 25, 50)
# So few blocks miss a part of the slow noise. In ten materials this factor made the error as large as the true scatter.
_SLOW_NOISE = 1.25
# Twins also miss the slowest part of the response. This share of their difference is added to its error for that.
_SLOW_RESPONSE = 0.1
# One pair disagrees with the others if it is further from them than the tolerance, and than this many of their errors.
_ERRORS_TO_DISAGREE = 6.0
# A survey's change in a mean gap counts from this many standard errors on.
_ERRORS_TO_COUNT = 2.0
_SHAPE_COMPONENTS = {"xx": (0, 0), "yy": (1, 1), "zz": (2, 2), "xy": (0, 1), "xz": (0, 2), "yz": (1, 2)}


class CellResponse(NamedTuple):
    """How the volume under a barostat responds to a change in the pressure."""

    lag: float = 1.0  # the whole response over the part of it that twins see
    relative_error: float = 0.0  # of that
    compressibility: float = 0.0  # the share by which the volume shrinks for a unit of pressure, in atomic units
    may_flow: bool = False  # whether the cell is soft enough to hold a liquid


class Subject(NamedTuple):
    """What a comparison needs to know of the system."""

    labels: tuple[str, ...]  # of each atom
    groups: dict[str, np.ndarray]  # the atoms whose mean kinetic energy is judged, by name
    atoms: tuple[int, ...]  # those that an output singles out
    has_stress: bool  # whether the force code gives one
    pressure: float | None = None  # of the barostat, in atomic units; None at a fixed cell
    is_flexible: bool = False  # whether the barostat also changes the shape of the cell
    response: CellResponse = CellResponse()


class Quantity(NamedTuple):
    key: str  # in the JSON report
    entry: str  # within that key, if it holds several quantities
    name: str
    unit: str
    scale: float  # the value, in that unit, of which the tolerance is a share; infinite if it is not judged

    @property
    def identity(self) -> tuple[str, str]:
        return self.key, self.entry


_DENSITY = Quantity("density_percent", "", "density", "%", 100.0)


class Difference(NamedTuple):
    """The value of one quantity in the contracted run less that with all beads, in the quantity's unit."""

    quantity: Quantity
    value: float
    error: float
    # The standard error of a change in later states that a survey could not tell from its own noise.
    unresolved: float = 0.0

    @property
    def share(self) -> float:
        return abs(self.value) / self.quantity.scale

    @property
    def error_share(self) -> float:
        return self.error / self.quantity.scale

    @property
    def bound(self) -> float:
        """The share that must be within the tolerance."""
        return self.share + ERRORS_TO_PASS * self.error_share

    def less(self, other: Difference) -> Difference:
        return self._replace(value=self.value - other.value, error=math.hypot(self.error, other.error))

    def with_change(self, change: Difference) -> Difference:
        """Add the part of a change that is beyond its noise: none up to two standard errors, and 3/4 at four."""
        if abs(change.value) <= _ERRORS_TO_COUNT * change.error:
            return self._replace(unresolved=change.error)
        real = 1 - (_ERRORS_TO_COUNT * change.error / change.value) ** 2
        error = math.hypot(self.error, math.sqrt(real) * change.error)
        return Difference(self.quantity, self.value + real * change.value, error, math.sqrt(1 - real) * change.error)

    def in_a_long_run(self) -> Difference:
        """Return the difference with a standard error that also allows for the states after the twins."""
        return Difference(self.quantity, self.value, math.hypot(self.error, self.unresolved))


class Comparison(NamedTuple):
    differences: tuple[Difference, ...]
    steps: int  # on which the twins were compared
    tolerance: float
    odd_pair: int | None  # the index of a pair that disagrees with the others
    survey_steps: int = 0  # of the survey whose changes the differences include
    slow_density: float = 0.0  # in percent: how far a liquid's density may drift later than any of those steps

    @property
    def worst(self) -> Difference:
        return max(self.differences, key=lambda each: each.bound)

    @property
    def culprit(self) -> Difference:
        """The difference that is most clearly past the tolerance, or else the one that keeps it from passing."""
        if not self.fails():
            return self.worst
        return max(self.differences, key=lambda each: each.share - ERRORS_TO_PASS * each.error_share)

    @property
    def may_drift(self) -> bool:
        """Whether a liquid's density may slowly leave the tolerance. Longer twins cannot settle that."""
        return self.slow_density > 100 * self.tolerance

    @property
    def passes(self) -> bool:
        return self.worst.bound <= self.tolerance and not self.may_drift

    def fails(self, errors: float = ERRORS_TO_PASS) -> bool:
        """Say whether a difference is past the tolerance by so many standard errors."""
        return any(each.share - errors * each.error_share > self.tolerance for each in self.differences)

    def with_changes(self, changes: Sequence[Difference], survey_steps: int) -> Comparison:
        """Add the changes that a survey has found. Of those of several systems, the worst for each error counts."""
        differences = []
        for each in self.differences:
            corrected = [each.with_change(own) for own in changes if own.quantity.identity == each.quantity.identity]
            differences.append(max(corrected, key=_badness, default=each))
        return self._replace(differences=tuple(differences), survey_steps=survey_steps)

    def steps_to_decide(self) -> int:
        """Return about how many steps of comparison would give a verdict, one way or the other."""
        factors = []
        for each in self.differences:
            # A part of a difference is noise, which more steps remove.
            room = self.tolerance - max(each.share - each.error_share / 2, each.share / 2)
            factors.append((ERRORS_TO_PASS * each.error_share / max(room, self.tolerance / 10)) ** 2)
        outside = (each for each in self.differences if each.share > self.tolerance)
        to_fail = [(ERRORS_TO_PASS * each.error_share / (each.share - self.tolerance)) ** 2 for each in outside]
        return math.ceil(self.steps * min([max(factors), *to_fail]))


def _badness(difference: Difference) -> tuple[float, ...]:
    return difference.bound, abs(difference.value), difference.unresolved


def worst_of(comparisons: Sequence[Comparison]) -> Comparison:
    """Merge the comparisons of several systems. Each quantity counts in the system in which it is worst."""
    worst: dict[tuple[str, str], Difference] = {}
    for each in (difference for comparison in comparisons for difference in comparison.differences):
        key = each.quantity.identity
        worst[key] = max(worst.get(key, each), each, key=_badness)
    odd_pair = next((each.odd_pair for each in comparisons if each.odd_pair is not None), None)
    return comparisons[0]._replace(differences=tuple(worst.values()), odd_pair=odd_pair)


def compare(
    subject: Subject,
    pairs: Sequence[tuple[Readings, Readings]],
    tolerance: float,
    estimators: Mapping[Quantity, np.ndarray] | None = None,
) -> Comparison:
    """Compare pairs of twins, each given as the readings of the contracted run and of that with all beads.

    `estimators` are the differences of further quantities, on frames that are spread evenly over the same steps.
    """
    contracted, exact = (Readings(*map(np.concatenate, zip(*side, strict=True))) for side in zip(*pairs, strict=True))
    series = _kinetic(subject, contracted, exact) | _energies(subject, contracted, exact)
    series |= _pressure(subject, contracted, exact)
    of_the_cell = _cell(subject, contracted, exact) if subject.pressure is not None else {}
    series |= of_the_cell
    for quantity, values in (estimators or {}).items():
        series[quantity] = np.repeat(values, len(exact.potential) // len(values))
    differences = []
    for quantity, values in series.items():
        slow_share = math.hypot(_SLOW_RESPONSE, subject.response.relative_error if quantity in of_the_cell else 0.0)
        error = math.hypot(_standard_error(values), slow_share * values.mean())
        differences.append(Difference(quantity, float(values.mean()), error))
    shares = np.array([values / quantity.scale for quantity, values in series.items()])
    odd_pair = _odd_pair(shares.reshape(len(shares), len(pairs), -1), tolerance)
    return Comparison(tuple(differences), len(exact.potential), tolerance, odd_pair)


def gaps_in_exact_run(subject: Subject, contracted: Readings, exact: Readings) -> list[Difference]:
    """Return the mean gaps on frames of a run with all beads. The standard errors take the frames as independent."""
    return [_mean_of(quantity, values) for quantity, values in _gaps(subject, contracted, exact).items()]


def gaps_in_contracted_run(subject: Subject, contracted: Readings, exact: Readings, kt: float) -> list[Difference]:
    """Return the mean gaps that a run with all beads would show, from independent frames of a contracted run."""
    change = contracted.kinetic - exact.kinetic
    excesses = {quantity: change[:, atoms].sum(axis=1) for quantity, atoms in _atoms_of(subject).items()}
    gaps = []
    for quantity, values in _gaps(subject, contracted, exact).items():
        weights = weights_of_exact_states(excesses.get(quantity, contracted.potential - exact.potential), kt)
        gaps.append(_mean_of(quantity, values.mean() + weights * (values - values.mean())))
    return gaps


def _gaps(subject: Subject, contracted: Readings, exact: Readings) -> dict[Quantity, np.ndarray]:
    series = _kinetic(subject, contracted, exact) | _energies(subject, contracted, exact)
    if subject.pressure is None:
        return series | _pressure(subject, contracted, exact)
    # A barostat turns a gap in the pressure into one in the density.
    return series | {_DENSITY: -100 * subject.response.compressibility * (contracted.pressure - exact.pressure)}


def _mean_of(quantity: Quantity, independent: np.ndarray) -> Difference:
    return Difference(quantity, float(independent.mean()), float(independent.std(ddof=1) / np.sqrt(len(independent))))


def _pressure(subject: Subject, contracted: Readings, exact: Readings) -> dict[Quantity, np.ndarray]:
    pressure = Quantity("pressure_mpa", "", "pressure", " MPa", math.inf)
    return {pressure: 1000 * (contracted.pressure - exact.pressure) / GIGAPASCAL} if subject.has_stress else {}


def _atoms_of(subject: Subject) -> dict[Quantity, np.ndarray]:
    """Return the atoms of each kinetic energy that is judged."""
    groups: dict[Quantity, np.ndarray] = {}
    for label, members in subject.groups.items():
        groups[Quantity("kinetic_percent", label, f"kinetic energy of {label}", "%", 100.0)] = members
    for atom in subject.atoms:
        name = f"kinetic energy of atom {atom} ({subject.labels[atom]})"
        groups[Quantity("atom_kinetic_percent", str(atom), name, "%", 100.0)] = np.array([atom])
    return groups


def _kinetic(subject: Subject, contracted: Readings, exact: Readings) -> dict[Quantity, np.ndarray]:
    change, groups = contracted.kinetic - exact.kinetic, _atoms_of(subject)
    return {
        each: 100 * change[:, atoms].mean(axis=1) / exact.kinetic[:, atoms].mean() for each, atoms in groups.items()
    }


def _energies(subject: Subject, contracted: Readings, exact: Readings) -> dict[Quantity, np.ndarray]:
    """Under a barostat the enthalpy is judged, since a change of the volume moves the potential energy with it."""
    per_atom = 1 / (len(subject.labels) * MILLIELECTRONVOLT)
    scale = float(exact.kinetic.sum(axis=1).mean() * per_atom)
    potential = Quantity("potential_mev", "", "potential energy", " meV per atom", scale)
    change = (contracted.potential - exact.potential) * per_atom
    if subject.pressure is None:
        return {potential: change}
    work = subject.pressure * (np.linalg.det(contracted.cells) - np.linalg.det(exact.cells)) * per_atom
    enthalpy = potential._replace(key="enthalpy_mev", name="enthalpy")
    return {potential._replace(scale=math.inf): change, enthalpy: change + work}


def _cell(subject: Subject, contracted: Readings, exact: Readings) -> dict[Quantity, np.ndarray]:
    deformation, to_percent = contracted.cells @ np.linalg.inv(exact.cells), 100 * subject.response.lag
    expansion = np.log(np.linalg.det(deformation))
    series = {_DENSITY: -to_percent * expansion}
    if subject.is_flexible:
        strain = (deformation + deformation.swapaxes(1, 2)) / 2 - (1 + expansion[:, None, None] / 3) * np.eye(3)
        for name, (row, column) in _SHAPE_COMPONENTS.items():
            quantity = Quantity("shape_percent", name, f"shape of the cell ({name})", "%", 100.0)
            series[quantity] = to_percent * strain[:, row, column]
    return series


def _standard_error(values: np.ndarray) -> float:
    blocks = [values.reshape(-1, steps).mean(axis=1) for steps in _BLOCK_STEPS if len(values) > steps]
    return _SLOW_NOISE * max(float(means.std(ddof=1) / np.sqrt(len(means))) for means in blocks)


def _odd_pair(shares: np.ndarray, tolerance: float) -> int | None:
    """Return the pair that disagrees most with the others, if any does. `shares` is (quantities, pairs, steps)."""
    npairs, steps = shares.shape[1:]
    if npairs < 2:
        return None
    excesses = []
    for pair in range(npairs):
        others = np.delete(shares, pair, axis=1)
        blocks = others.reshape(len(shares), -1, _BLOCK_STEPS[0]).mean(axis=2)
        error_of_a_pair = blocks.std(axis=1, ddof=1) * np.sqrt(_BLOCK_STEPS[0] / steps)
        apart = np.abs(shares[:, pair].mean(axis=1) - blocks.mean(axis=1))
        excesses.append((apart / np.maximum(tolerance, _ERRORS_TO_DISAGREE * error_of_a_pair)).max())
    return int(np.argmax(excesses)) if max(excesses) > 1 else None
