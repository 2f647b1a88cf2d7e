"""Spell out each quantity of one properties file as a function of means, also those that i-PI leaves half done.

docs/summary.md has the formulas, and `_tested.py` says for which runs they hold.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from ipi.utils.units import Constants, unit_to_user

from .._units import GIGAPASCAL
from ..checking._estimator_advice import mass_ratio_of, picked_atoms, rows_for_one, why_hopeless
from ..host._conditions import Feature
from ..host._outputs import CLOCKS, IN_THE_FIRST_CELL, ISOTOPE_ESTIMATORS
from ._runs import Run
from ._scaled_coordinates import failed_rows, why_too_noisy
from ._table import Entry
from ._tested import COMPRESSIBILITY, HEAT_CAPACITY, ISOTOPE_RATIO, REWEIGHTING, why_not_finished

LN_ALPHA, PER_MILLE = "1000 ln alpha", "per mille"
REWEIGHTED = " reweighted"
# A weighted mean is trusted only if its weights are as even as those of this many equal rows.
FEWEST_EFFECTIVE_ROWS = 200


class Estimator(NamedTuple):
    """`function` takes the means of the columns of `terms` along its last axis."""

    name: str
    unit: str
    terms: np.ndarray  # (rows, columns)
    function: Callable[[np.ndarray], np.ndarray]
    trace: np.ndarray  # a plain series, which shows where the start of the run ends
    weights: np.ndarray | None = None  # of the rows, if a few of them could carry the whole mean
    mass_ratio: float = 0.0  # for an isotope ratio: the new mass over the old
    atoms: tuple[int, ...] = ()  # for an isotope ratio: those whose mass it changes, one at a time
    is_plain: bool = False  # whether it is just the mean of `trace`


class Estimators:
    """The estimators of one run: its columns, what follows from them, and all that once more without the run's bias.

    `notes` has a sentence for each that is left out, with the reason.
    """

    def __init__(self, run: Run) -> None:
        self._run = run
        self._conditions = run.conditions
        self._kt = Constants.kb * (run.conditions.ensemble.temperature or 0.0)
        self.notes: list[str] = []
        plain: list[Estimator] = []
        finished = list(self._compressibility())
        for entry in run.table.entries:
            values = run.table.rows[:, entry.columns]
            kind = entry.printed.name
            if kind in IN_THE_FIRST_CELL and Feature.BAROSTAT in run.conditions.features and not run.is_recorded:
                cure = "Print isotope_zetasc, or run with our flag" if kind == "isotope_scfep" else "Run with our flag"
                self._leave_out(entry.name, f"i-PI has evaluated it in the starting cell, under a barostat. {cure}")
            elif kind in ISOTOPE_ESTIMATORS:
                finished += self._isotope_ratio(entry, values)
            elif kind.endswith("scaledcoords"):
                finished += self._heat_capacity(entry, values)
            elif kind not in CLOCKS:
                plain += _means(entry, values)
        is_biased = Feature.BIAS in run.conditions.features
        self.all = plain + ([] if is_biased else finished) + self._without_the_bias(plain + finished)

    def _leave_out(self, what: str, reason: str) -> None:
        self.notes.append(f"There is no figure for {what}: {reason}.")

    def _holds(self, estimator: str, what: str) -> bool:
        if reason := why_not_finished(estimator, self._conditions):
            self._leave_out(what, reason)
        return not reason

    def _without_the_bias(self, biased: list[Estimator]) -> list[Estimator]:
        bias = self._run.table.column("ensemble_bias", "energy")
        if Feature.BIAS not in self._conditions.features and (self._conditions.is_known or not np.any(bias)):
            return []
        if Feature.CHANGING_FORCES in self._conditions.features:
            self.notes.append("The averages are those under the bias. It changes with time, so reweight with PLUMED.")
            return []
        if not self._holds(REWEIGHTING, REWEIGHTING) or bias is None:
            return []
        weights = np.exp((bias - bias.max()) / self._kt)
        varying = [each for each in biased if each.name not in ("conserved", "ensemble_bias") and np.ptp(each.trace)]
        return [_reweighted(estimator, weights) for estimator in varying]

    def _isotope_ratio(self, entry: Entry, values: np.ndarray) -> Iterator[Estimator]:
        conditions = self._conditions
        printed = entry.printed
        if not self._holds(ISOTOPE_RATIO, entry.name):
            return
        atoms = picked_atoms(printed, conditions.labels)
        alpha = mass_ratio_of(printed)
        rows_needed = FEWEST_EFFECTIVE_ROWS * rows_for_one(printed, conditions.labels, conditions.nbeads)
        if len(values) < rows_needed and (reason := why_hopeless(printed, conditions.labels, conditions.nbeads)):
            return self._leave_out(entry.name, reason)
        if not atoms or set(atoms) & set(conditions.fixed_atoms):
            return self._leave_out(entry.name, "it must cover atoms that can move. Pick them by their label or number")
        trace = values[:, 0]
        if printed.name in ("isotope_zetatd", "isotope_zetasc"):
            ratios = values[:, 2]
        else:
            log_weights, log_energies, signs = values[:, 4:7].T
            # The weights of the springs lack the factor that they would have for a free atom.
            shift = 1.5 * (conditions.nbeads - 1) * np.log(alpha) if printed.name == "isotope_tdfep" else 0.0
            weights = np.exp(log_weights + shift)
            terms = np.column_stack([signs * np.exp(log_energies + shift), weights])
            yield Estimator(f"kinetic energy from {entry.name}", "millielectronvolt", terms, _in_mev, trace, weights)
            ratios = weights / len(atoms)
        # The mean of `ratios` is that of the two partition functions, over its classical value.
        name = f"{LN_ALPHA} from {entry.name}"
        yield Estimator(name, PER_MILLE, ratios[:, None], _per_mille, trace, ratios, alpha, tuple(atoms))

    def _heat_capacity(self, entry: Entry, values: np.ndarray) -> Iterator[Estimator]:
        what = f"the heat capacity from {entry.name}"
        kt = self._kt
        if not self._holds(HEAT_CAPACITY, what):
            return
        if entry.printed.name != "scaledcoords":
            return self._leave_out(what, "that estimator is for runs with Suzuki-Chin. Print scaledcoords")
        if reason := why_too_noisy(entry.printed, values, kt, self._conditions):
            return self._leave_out(what, reason)
        energy, slope = values.T
        is_valid = ~failed_rows(values)
        if not is_valid.all():
            self.notes.append(f"In a few rows of {entry.name}, i-PI found no finite difference. They do not count.")
        terms = is_valid[:, None] * np.column_stack([np.ones(len(energy)), energy, energy**2 - slope])

        def capacity(means: np.ndarray) -> np.ndarray:
            return (means[..., 2] / means[..., 0] - (means[..., 1] / means[..., 0]) ** 2) / kt**2

        name = "heat capacity" if entry.name == "scaledcoords" else f"heat capacity from {entry.name}"
        yield Estimator(name, "kB", terms, capacity, np.where(is_valid, energy, np.median(energy)))

    def _compressibility(self) -> Iterator[Estimator]:
        volumes = volumes_of(self._run)
        kt = self._kt
        if volumes is None or not np.ptp(volumes) or not self._holds(COMPRESSIBILITY, COMPRESSIBILITY):
            return

        def compressibility(means: np.ndarray) -> np.ndarray:
            return GIGAPASCAL * (means[..., 1] - means[..., 0] ** 2) / (kt * means[..., 0])

        terms = np.column_stack([volumes, volumes**2])
        yield Estimator("compressibility", "1/gigapascal", terms, compressibility, volumes)


def volumes_of(run: Run) -> np.ndarray | None:
    """Return the volume in each row, in atomic units, if the run prints it or its density."""
    volumes = run.table.column("volume", "volume")
    densities = run.table.column("density", "density")
    if volumes is None and densities is not None and run.conditions.masses:
        return Constants.amu * sum(run.conditions.masses) / densities
    return volumes


def _means(entry: Entry, values: np.ndarray) -> Iterator[Estimator]:
    unit = entry.unit or ("atomic_unit" if entry.printed.dimension else "")
    for number, column in enumerate(values.T, 1):
        name = entry.name if values.shape[1] == 1 else f"{entry.name}[{number}]"
        yield Estimator(name, unit, column[:, None], lambda means: means[..., 0], column, is_plain=True)


def _per_mille(means: np.ndarray) -> np.ndarray:
    return 1000 * np.log(means[..., 0])


def _in_mev(means: np.ndarray) -> np.ndarray:
    return unit_to_user("energy", "millielectronvolt", 1.0) * means[..., 0] / means[..., 1]


def _reweighted(biased: Estimator, weights: np.ndarray) -> Estimator:
    return biased._replace(
        name=biased.name + REWEIGHTED,
        terms=weights[:, None] * np.column_stack([biased.terms, np.ones(len(weights))]),
        function=lambda means: biased.function(means[..., :-1] / means[..., -1:]),
        weights=weights if biased.weights is None else weights * biased.weights,
        is_plain=False,
    )
