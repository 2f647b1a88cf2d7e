"""Spell out each quantity of one properties file as a function of means, also those that i-PI leaves half done.

docs/summary.md has the formulas.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from ipi.utils.units import Constants, unit_to_user

from .._units import GIGAPASCAL
from ._runs import Run
from ._table import Entry

LN_ALPHA, PER_MILLE = "1000 ln alpha", "per mille"
_CLOCKS = ("step", "time")


class Estimator(NamedTuple):
    """`function` takes the means of the columns of `terms` along its last axis."""

    name: str
    unit: str
    terms: np.ndarray  # (rows, columns)
    function: Callable[[np.ndarray], np.ndarray]
    trace: np.ndarray  # a plain series, which shows where the start of the run ends
    weights: np.ndarray | None = None  # of the rows, if a few of them could carry the whole mean
    mass_ratio: float = 0.0  # for an isotope ratio: the new mass over the old
    is_plain: bool = False  # whether it is just the mean of `trace`


def estimators_of(run: Run, temperature: float | None) -> list[Estimator]:
    """Return the columns, then what follows from them, and then all that once more without the run's bias."""
    table, kt = run.table, Constants.kb * temperature if temperature else None
    plain: list[Estimator] = []
    finished = list(_compressibility(run, kt)) if kt else []
    for entry in table.entries:
        values, kind = table.rows[:, entry.columns], entry.printed.name
        if kind in ("isotope_zetatd", "isotope_zetasc"):
            finished.append(_ln_alpha(entry, values[:, 2], values[:, 0]))
        elif kind in ("isotope_tdfep", "isotope_scfep"):
            finished += _perturbation(run, entry, values)
        elif kind.endswith("scaledcoords") and kt and not has_barostat(run):
            finished.append(_heat_capacity(entry, values, kt))
        elif kind not in _CLOCKS:
            names = [f"{entry.name}[{index + 1}]" for index in range(values.shape[1])] if values.shape[1] > 1 else []
            plain += map(_mean, names or [entry.name], [_unit_of(entry)] * values.shape[1], values.T)
    bias = table.column("ensemble_bias", "energy")
    if bias is None or not kt or not np.ptp(bias) or (run.settings and run.settings.clock):
        return plain + finished
    weights = np.exp((bias - bias.max()) / kt)
    chosen = [
        each for each in plain + finished if each.name not in ("conserved", "ensemble_bias") and np.ptp(each.trace)
    ]
    return plain + finished + [_reweighted(each, weights) for each in chosen]


def _unit_of(entry: Entry) -> str:
    return entry.unit or ("atomic_unit" if entry.printed.dimension else "")


def _mean(name: str, unit: str, values: np.ndarray) -> Estimator:
    return Estimator(name, unit, values[:, None], lambda means: means[..., 0], values, is_plain=True)


def _reweighted(biased: Estimator, weights: np.ndarray) -> Estimator:
    return biased._replace(
        name=f"{biased.name} reweighted",
        terms=weights[:, None] * np.column_stack([biased.terms, np.ones(len(weights))]),
        function=lambda means: biased.function(means[..., :-1] / means[..., -1:]),
        weights=weights if biased.weights is None else weights * biased.weights,
        is_plain=False,
    )


def _ln_alpha(entry: Entry, ratios: np.ndarray, trace: np.ndarray) -> Estimator:
    """The mean of `ratios` is that of the two partition functions, over its classical value."""
    name, alpha = f"{LN_ALPHA} from {entry.name}", float(entry.printed.arguments.get("alpha", 1))
    return Estimator(name, PER_MILLE, ratios[:, None], lambda means: 1000 * np.log(means[..., 0]), trace, ratios, alpha)


def _perturbation(run: Run, entry: Entry, values: np.ndarray) -> Iterator[Estimator]:
    """Yield the kinetic energy of one atom at its new mass, and the isotope ratio if the beads and atoms are known."""
    (exponents, _, _, _, log_weights, log_energies, signs), known = values.T, run.conditions
    alpha, picked = float(entry.printed.arguments.get("alpha", 1)), entry.printed.arguments.get("atom", "")
    if entry.printed.name == "isotope_tdfep":  # the springs of a free atom would give this much
        shift = 1.5 * (known.nbeads - 1) * np.log(alpha) if known.nbeads else None
    else:
        shift = 0.0
    offset = -np.round(np.median(log_weights), -2) if shift is None else shift  # which keeps the exponentials in range
    weights, to_mev = np.exp(log_weights + offset), unit_to_user("energy", "millielectronvolt", 1.0)
    terms, name = np.column_stack([signs * np.exp(log_energies + offset), weights]), f"kinetic energy from {entry.name}"
    yield Estimator(name, "millielectronvolt", terms, lambda m: to_mev * m[..., 0] / m[..., 1], exponents, weights)
    count = 1 if entry.printed.number("atom") >= 0 else known.names.count(picked) if picked else len(known.names)
    if count and shift is not None:
        yield _ln_alpha(entry, weights / count, exponents)


def _heat_capacity(entry: Entry, values: np.ndarray, kt: float) -> Estimator:
    energy, slope = values.T
    is_valid = (energy != 0) | (slope != 0)  # i-PI writes two zeros where its finite difference has not converged
    terms = is_valid[:, None] * np.column_stack([np.ones(len(energy)), energy, energy**2 - slope])

    def capacity(means: np.ndarray) -> np.ndarray:
        return (means[..., 2] / means[..., 0] - (means[..., 1] / means[..., 0]) ** 2) / kt**2

    name = "heat capacity" + f" from {entry.name}" * (entry.name != "scaledcoords")
    return Estimator(name, "kB", terms, capacity, np.where(is_valid, energy, np.median(energy)))


def _volumes(run: Run) -> np.ndarray | None:
    volumes, densities = run.table.column("volume", "volume"), run.table.column("density", "density")
    if volumes is None and densities is not None and run.conditions.masses:
        return sum(run.conditions.masses) / densities
    return volumes


def has_barostat(run: Run) -> bool:
    columns = [run.table.column(name) for name in ("volume", "density", "cell_h", "cell_abcABC")]
    return bool(run.settings.barostat) if run.settings else any(each is not None and np.ptp(each) for each in columns)


def _compressibility(run: Run, kt: float) -> Iterator[Estimator]:
    if (volumes := _volumes(run)) is not None and has_barostat(run):

        def compressibility(means: np.ndarray) -> np.ndarray:
            return GIGAPASCAL * (means[..., 1] - means[..., 0] ** 2) / (kt * means[..., 0])

        yield Estimator(
            "compressibility", "1/gigapascal", np.column_stack([volumes, volumes**2]), compressibility, volumes
        )
