"""Fit a reference to the user's forces, and find the fewest contracted beads with which it meets the tolerance."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
from ipi.utils.depend import dstrip
from ipi.utils.units import Constants

from ..advice._contractible import contracted_counts
from ..inputs._edits import Contraction, Edits
from ..reference._file import Reference, reference_text
from ..reference._fit import Fit, Frame, contract, fit
from ..reference._form import Form
from ..reference._gaps import Ring, kinetic_energies, scales_of
from ..reference._layout import choose_form, seen_intervals
from ..step._parts import dynamics_of
from ..watch._audit import barostat_components, judged_rows, row_name
from ..watch._evaluator import Evaluator
from ._budget import Budget
from ._engine import STRETCH, Engine, Stretch
from ._journal import digest
from ._state import State
from ._trial import FEWEST_TO_PASS

# The first fit uses up to this many frames of the trial with all beads. Large systems need only so many that frames
# times atoms reach the second number, but never fewer than the third.
_MOST_FIRST_FRAMES, _FIRST_ATOM_FRAMES, _FEWEST_FRAMES = 40, 3000, 10
# The contracted run adds so many frames in each round, after which the reference is fitted and judged again. The first
# round is the longest, since a start that is not equilibrated shows its later structures only in time.
_ROUNDS = (50, 25, 25)
# The frames of the contracted run lie between these numbers of steps apart. Within them, the steps between two frames
# cost about twice as much as a frame.
_CLOSEST_FRAMES, _FURTHEST_FRAMES = 10, 30
# A gap meets the tolerance if it does so with this many standard errors added.
_ERRORS_TO_PASS = 1.0
# Periodicity is decided on this many frames.
_FRAMES_FOR_PERIODICITY = 4
# A cell with less volume than this for each atom, in bohr³, only stands in for the one that i-PI insists on.
_SMALLEST_VOLUME = 2.0


class Fitted(NamedTuple):
    """A reference, and what it has shown on frames that it was not fitted on."""

    contraction: Contraction
    reference: Reference
    gaps: np.ndarray  # the mean of each row, as a share of its scale
    errors: np.ndarray  # their standard errors
    scales: np.ndarray
    frames: int
    state: State  # at the end of its contracted run


class Fitter:
    """Fits references for the one system of a pilot. `reason` says why the latest one was not good enough."""

    def __init__(self, engine: Engine, budget: Budget, tolerance: float, scratch: Path, reserve: int) -> None:
        """References are tried as files in `scratch`. `reserve` force calls of the budget are left for others."""
        self._engine, self._budget, self._reserve = engine, budget, reserve
        self._tolerance, self._scratch = tolerance, scratch
        self._system = system = engine.systems[0]
        self._labels = [str(name) for name in system.beads.names]
        self._masses = dict(zip(self._labels, dstrip(system.beads.m) / Constants.amu, strict=True))
        self._judged = judged_rows(len(self._masses), barostat_components(dynamics_of(system.motion)[0]))
        self._is_periodic: bool | None = None
        self.reason = ""

    def references(
        self, stretches: Sequence[Stretch], edits_with: Callable[[Contraction], list[Edits]]
    ) -> Iterator[Fitted]:
        """Yield references that meet the tolerance, with ever more contracted beads, while the budget lasts.

        `stretches` come from a run with all beads, and `edits_with` gives the edits of a contracted run.
        """
        wanted = int(np.clip(_FIRST_ATOM_FRAMES / len(self._labels), _FEWEST_FRAMES, _MOST_FIRST_FRAMES))
        chosen = [stretches[i] for i in np.unique(np.linspace(0, len(stretches) - 1, wanted).round().astype(int))]
        nbeads = len(chosen[0].state.systems[0].q)
        for count in contracted_counts(nbeads):
            if self._frames_left(count, nbeads, spent_first=len(chosen)) < _FEWEST_FRAMES:
                more = f"the budget left no room to try {count} beads; a larger --budget would"
                self.reason = f"{self.reason}, and {more}" if self.reason else more
                return
            self._budget.stage(f"Fitting for {count} beads")
            first = [self._frame(each.state, count, each.rings[0]) for each in chosen]
            if fitted := self._refine(first, chosen[-1].state, edits_with):
                yield fitted

    def _spacing(self, count: int, nbeads: int) -> int:
        """Return the stretches between two frames of a contracted run."""
        return round(np.clip(2 * nbeads / count, _CLOSEST_FRAMES, _FURTHEST_FRAMES) / STRETCH)

    def _frames_left(self, count: int, nbeads: int, spent_first: int = 0) -> int:
        """Return how many frames of a contracted run the budget pays for, if a trial is to follow."""
        forces = len(self._system.fcomp)
        left = (self._budget.limit - self._budget.spent - self._reserve) // forces
        left -= count * (spent_first + 2 * FEWEST_TO_PASS)
        return left // (count * (STRETCH * self._spacing(count, nbeads) + 1) + nbeads)

    def _refine(
        self, first: list[Frame], state: State, edits_with: Callable[[Contraction], list[Edits]]
    ) -> Fitted | None:
        """Run contracted, add that run's frames to the fit, and repeat until the gaps are clearly small or large."""
        count, nbeads, later = len(first[0].contracted.forces), len(first[0].beads), list[Frame]()
        fitted = self._fit([first], state)
        for wanted in _ROUNDS:
            frames = min(wanted, self._frames_left(count, nbeads))
            if later and frames < _FEWEST_FRAMES:
                break
            edits = edits_with(fitted.contraction)
            for _ in range(frames):
                for _ in range(self._spacing(count, nbeads)):
                    stretch = self._engine.advance(edits, state)
                    if stretch.failure:
                        self.reason = f"with {count} beads {stretch.failure}"
                        return None
                    state = stretch.state
                later.append(self._frame(state, count))
            fitted = self._fit([first, later], state)
            sizes, margins = self._judged * np.abs(fitted.gaps), self._judged * _ERRORS_TO_PASS * fitted.errors
            if (sizes + margins <= self._tolerance).all():
                return fitted
            row = int((sizes + margins).argmax())
            self.reason = (
                f"with {count} beads the {row_name(row, fitted.reference.form.labels)} is off by "
                f"{100 * sizes[row]:.2g} +- {100 * fitted.errors[row]:.1g}%, "
                f"for a tolerance of {100 * self._tolerance:g}%"
            )
            if (sizes > self._tolerance).any():
                break
        return None

    def _evaluate(self, state: State, beads: np.ndarray) -> Ring:
        def work() -> dict[str, np.ndarray]:
            evaluate = Evaluator(self._system.fcomp, self._engine.session.forcefields, len(self._labels), len(beads))
            return evaluate(state.systems[0].cell, beads.reshape(len(beads), -1)).as_ring()._asdict()

        record = self._engine.journal.recall(digest(state.key, "frame", len(beads)), work)
        return Ring(*(record[name] for name in Ring._fields))

    def _frame(self, state: State, count: int, whole: Ring | None = None) -> Frame:
        q, _, cell = state.systems[0]
        beads = q.reshape(len(q), -1, 3)
        return Frame(cell, beads, whole or self._evaluate(state, beads), self._evaluate(state, contract(beads, count)))

    def _form(self, frames: Sequence[Frame], is_periodic: bool) -> Form:
        structures = [structure for frame in frames for structure in frame.structures[::-1]]
        return choose_form(self._masses, self._labels, structures, is_periodic)

    def _seems_periodic(self, frames: Sequence[Frame]) -> bool:
        """Say whether periodic images help the fit. i-PI always has a cell, but the force code may ignore it."""
        if np.linalg.det(frames[0].cell) < _SMALLEST_VOLUME * len(self._labels):
            return False
        forms = [self._form(frames, is_periodic) for is_periodic in (True, False)]
        with_images, without = (
            np.linalg.norm(fit(form, form.kinds_of(self._labels), [frames]).residuals) if form.size else np.inf
            for form in forms
        )
        return bool(with_images <= 1.001 * without)

    def _fit(self, groups: list[list[Frame]], state: State) -> Fitted:
        frames = [frame for group in groups for frame in group]
        if self._is_periodic is None:
            self._is_periodic = self._seems_periodic(frames[-_FRAMES_FOR_PERIODICITY:])
        form = self._form(frames, self._is_periodic)
        kinds, temperature = form.kinds_of(self._labels), self._system.ensemble.temp
        found: Fit = fit(form, kinds, groups)
        kinetic = np.mean(
            [kinetic_energies(f.spread, kinds, f.whole.forces, Constants.kb * temperature) for f in frames], axis=0
        )
        scales = scales_of(kinetic)
        shares = found.gaps / scales
        reference = Reference(
            form=form,
            coefficients=found.coefficients,
            temperature=temperature,
            tolerance=self._tolerance,
            natoms=len(kinds),
            kinetic=kinetic / np.bincount(kinds),
            scatter=shares.std(axis=0, ddof=1),
            residuals=np.sqrt((found.residuals**2).mean(axis=0)),
            seen=seen_intervals(form, kinds, [(frame.cell, frame.beads) for frame in frames]),
        )
        count = len(frames[0].contracted.forces)
        path = self._scratch / f"{(identity := digest(state.key, count, len(frames)))}.json"
        path.write_text(reference_text(reference))
        errors = reference.scatter / np.sqrt(len(shares))
        return Fitted(
            Contraction(count, identity, str(path)), reference, shares.mean(axis=0), errors, scales, len(shares), state
        )


def with_contraction(edits: Sequence[Edits], contraction: Contraction) -> list[Edits]:
    return [replace(each, contraction=contraction) for each in edits]
