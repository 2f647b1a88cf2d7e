"""Learn a surrogate from the force calls that a run makes anyway.

A fit depends on nothing but the terms and the samples that are held, and a checkpoint stores both. So a restarted run
finds the fits that the unbroken one would have.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from .._units import ANGSTROM
from ._compiled import Compiled
from ._edges import Results
from ._equations import MOST_ATOMS, Equations, Sample
from ._fixed_bonds import NO_BONDS, POWERS, add_springs
from ._form import Form
from ._neighbours import Periodic
from ._terms import Terms, closest_distances

# The usual samples hold the forces on about this many atoms in all.
_ATOMS_IN_A_FIT = 2400
# Samples take most of the room in a checkpoint. This many for each bead keep it below three times its plain size.
_SAMPLES_FOR_A_BEAD = 2.5
# A fit has at least this many usual samples, however few the beads are.
_FEWEST_SAMPLES = 4
# It has at most this many surprises.
_MOST_SURPRISES = 16
# The usual samples are a random choice from the whole run, in which one fades after about this many later ones.
_MEMORY = 4000
# The forces are not taken for periodic if the cell is narrower than this. Such a cell is a placeholder.
_NARROWEST_CELL = 2.2 * ANGSTROM
# Nor are they if it leaves an atom less than this volume, since no real matter is so dense.
_LEAST_VOLUME = ANGSTROM**3
_OPEN = (False, False, False)
_PERIODIC = (True, True, True)


@dataclass(frozen=True, eq=False)
class Knowledge:
    """All that a run has learned of its forces."""

    kinds: np.ndarray  # of each atom
    terms: Terms
    weights: np.ndarray  # of the forces on each kind in a fit
    fitted_to: np.ndarray  # (kinds, kinds): the shortest distances in the last fit, at which the splines end
    checked_to: np.ndarray  # the shortest at which the costly forces have been evaluated since
    coefficients: np.ndarray = field(default_factory=lambda: np.zeros(0, np.float32))
    usual: tuple[Sample, ...] = ()
    surprises: tuple[Sample, ...] = ()  # the latest, on which the surrogate was far off

    @classmethod
    def none(cls, kinds: np.ndarray) -> Knowledge:
        form = Form.bare(kinds.max() + 1)
        zeros = np.zeros(form.intervals.shape)
        return cls(kinds, Terms(form, zeros.astype(int), NO_BONDS), np.ones(len(zeros)), zeros, zeros)


class Surrogate(Compiled):
    """The potential that follows from some knowledge, with or without periodic images."""

    def __init__(self, known: Knowledge, periodic: Periodic) -> None:
        terms = known.terms
        form, _ = terms.cut_to(known.fitted_to)
        coefficients, of_springs = np.split(known.coefficients.astype(float), [len(known.coefficients) - terms.springs])
        polynomials = form.polynomials(coefficients)
        couplings = terms.couplings(coefficients[form.pair_size :])
        super().__init__(replace(form, periodic=periodic), known.kinds, polynomials, couplings)
        self.closest[:] = known.checked_to
        self._periodic = periodic
        self._bonds = terms.bonds
        partner_kinds = known.kinds[terms.bonds[:, 1]]
        self._springs = of_springs.reshape(-1, POWERS)[partner_kinds]

    def with_crowding(self, cell: np.ndarray, beads: np.ndarray) -> tuple[Results, np.ndarray]:
        results, crowding = super().with_crowding(cell, beads)
        if len(self._bonds):
            add_springs(results, self._bonds, self._springs, cell, self._periodic, beads)
        return results, crowding


def periodicity_allowed(cell: np.ndarray, natoms: int) -> Periodic:
    """Return periodic, unless the cell can only be a placeholder."""
    areas = np.linalg.norm(np.cross(cell.T, np.roll(cell.T, 1, axis=0)), axis=1)
    return _PERIODIC if abs(np.linalg.det(cell)) > max(_NARROWEST_CELL * areas.max(), _LEAST_VOLUME * natoms) else _OPEN


class Learner:
    """Holds the `knowledge` of one system, and the `surrogate` that follows from it."""

    def __init__(self, knowledge: Knowledge, nbeads: int) -> None:
        self.knowledge = knowledge
        self._equations: Equations | None = None
        room = int(_SAMPLES_FOR_A_BEAD * nbeads)
        self._most_surprises = min(max(room // 4, 2), _MOST_SURPRISES)
        wanted = math.ceil(_ATOMS_IN_A_FIT / min(len(knowledge.kinds), MOST_ATOMS))
        self._most_usual = max(min(wanted, room - self._most_surprises), _FEWEST_SAMPLES)

    @cached_property
    def surrogate(self) -> Surrogate:
        return Surrogate(self.knowledge, self.knowledge.terms.form.periodic)

    @property
    def has_springs(self) -> bool:
        """Whether the surrogate takes some bonds for unbreakable."""
        return len(self.knowledge.terms.bonds) > 0

    def fix_bonds(self, bonds: np.ndarray) -> None:
        """Take these bonds for unbreakable. Their springs are slack until the next fit."""
        known = self.knowledge
        terms = replace(known.terms, bonds=bonds)
        self.knowledge = replace(known, terms=terms, coefficients=np.pad(known.coefficients, (0, terms.springs)))

    def offer(self, sample: Callable[[], Sample], offered: int, uniform: Callable[[], float]) -> None:
        """Perhaps keep a usual sample, after so many were `offered`. `uniform` gives a random number from 0 to 1.

        This is reservoir sampling, as in Vitter, ACM Trans. Math. Softw. 11, 37 (1985), with a limit on its memory.
        """
        usual = list(self.knowledge.usual)
        place = len(usual) if len(usual) < self._most_usual else int(uniform() * min(offered + 1, _MEMORY))
        if place < self._most_usual:
            del usual[place : place + 1]
            self.knowledge = replace(self.knowledge, usual=(*usual, sample()))

    def add_surprise(self, sample: Sample) -> None:
        self.knowledge = replace(self.knowledge, surprises=(*self.knowledge.surprises, sample)[-self._most_surprises :])

    def note_checked(self, cell: np.ndarray, beads: np.ndarray) -> None:
        """Remember that the costly forces were evaluated at the distances in these beads."""
        known = self.knowledge
        closest = closest_distances(known.terms.form, known.kinds, (cell, beads))
        self.knowledge = replace(known, checked_to=np.minimum(known.checked_to, closest))
        self.surrogate.closest[:] = self.knowledge.checked_to

    def choose_terms(self, mobilities: np.ndarray) -> None:
        """Choose the terms anew, for the samples that are held. `mobilities` are the atoms' inverse masses."""
        known = self.knowledge
        counts = np.bincount(self.knowledge.kinds)
        # The squared forces on a kind count as the root of its number of atoms, so that a rare ion is not sacrificed.
        weights = np.sqrt(np.bincount(known.kinds, mobilities) / counts**1.5)
        structures = [sample.structure for sample in known.surprises + known.usual]
        terms = Terms.choose(known.kinds, structures, self._periodicity(), known.terms.bonds)
        checked_to = np.full(known.checked_to.shape, terms.form.cutoff)
        self.knowledge = replace(known, terms=terms, weights=weights, checked_to=checked_to)
        self._equations = None

    def _periodicity(self) -> Periodic:
        """Find out whether the forces are periodic, which i-PI does not tell.

        The present surrogate is tried with and without periodic images on the newest samples, which it has not seen.
        """
        known = self.knowledge
        if periodicity_allowed(known.usual[-1].structure[0], len(known.kinds)) == _OPEN:
            return _OPEN

        def missed(periodic: Periodic) -> float:
            surrogate = Surrogate(known, periodic)
            newest = known.usual[-_FEWEST_SAMPLES:]
            return sum(np.square(surrogate(*sample.structure).forces - sample.forces).sum() for sample in newest)

        return _OPEN if missed(_OPEN) < missed(_PERIODIC) * (1 - 1e-9) else _PERIODIC

    def fit(self) -> None:
        """Fit the coefficients of the present terms to the samples that are held."""
        known = self.knowledge
        equations = self._equations = self._equations or Equations(known.terms, known.kinds, known.weights)
        equations.hold(known.usual + known.surprises)
        closest = equations.closest
        coefficients = equations.solve().astype(np.float32)
        checked = np.minimum(known.checked_to, closest)
        self.knowledge = replace(known, coefficients=coefficients, fitted_to=closest, checked_to=checked)
        vars(self).pop("surrogate", None)
