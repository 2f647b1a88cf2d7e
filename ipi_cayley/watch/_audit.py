"""Audit a contracted run: now and then evaluate the costly force on all beads, and compare the estimators.

A reference can fail quietly, with the heat and the temperature looking fine. Only a full frame shows that. The audit
has force objects of its own and draws no random number, so it does not change the trajectory.
"""

from __future__ import annotations

import math
from collections import deque
from typing import Any

import numpy as np
from ipi.utils.depend import dstrip
from ipi.utils.units import unit_to_user

from .._errors import CayleyError
from ..reference._gaps import KINETIC, POTENTIAL, PRESSURE, SHEAR, Ring, gaps_of, scales_of
from ..reference._layout import share_outside
from ..step._parts import dynamics_of, is_reference
from ..theory._splitting import CONSTANT_PRESSURE
from ._evaluator import Evaluator, symmetric
from ._log import warn_once

# The audits add this share to the force calls of a run.
AUDIT_SHARE = 0.05
# A mean gap draws a warning if it passes the tolerance by this many standard errors. They come from the scatter that
# the fit has seen, and not from the run's own, so that a wild run cannot hide behind its noise.
_ERRORS_TO_WARN = 4
# The latest frames are judged on their own too, this many of them, since the mean of a long run hides a late change.
# Their worst one is left out, because one frame is no lasting change.
_RECENT = 16
# Atoms have left the range of the fit if this share of them is outside it, on average over this many latest frames.
_MOST_OUTSIDE, _OUTSIDE_FRAMES = 0.05, 4
# They have also left it if the ensemble's temperature is off the fit's by this share.
_MOST_TEMPERATURE_CHANGE = 0.1
# The reference has plainly failed if, in one frame, the forces are wrong by this many times what the fit found, and a
# kinetic energy or the potential is off by this share and by this many times its usual scatter.
_FAILED_RESIDUAL, _FAILED_GAP, _FAILED_SCATTER = 4.0, 0.05, 8.0
# A single bead that strays far can do that for a moment. So a second frame, this many steps later, must confirm it.
_CONFIRM_AFTER = 10
CURE = "Run `i-pi-cayley tune` on the latest checkpoint, which fits the reference again, or add --exact to it."


class ReferenceFailed(CayleyError):
    """The contraction no longer describes the system. `reason` is a clause that says how far it is off."""


def judged_rows(nkinds: int, barostat_components: int) -> np.ndarray:
    """Return which rows of the gaps must meet the tolerance. The stress must as far as a barostat responds to it."""
    rows = np.ones(KINETIC.start + nkinds, bool)
    rows[PRESSURE], rows[SHEAR] = barostat_components > 0, barostat_components > 1
    return rows


def barostat_components(dynamics: Any) -> int:
    """Return how many components of the cell a dynamics moves on their own: 0, 1 or 9."""
    return np.size(getattr(dynamics.barostat, "p", 0)) if dynamics.enstype in CONSTANT_PRESSURE else 0


def row_name(row: int, labels: tuple[str, ...]) -> str:
    if row >= KINETIC.start:
        return f"kinetic energy of {labels[row - KINETIC.start]}"
    return {POTENTIAL: "potential energy", PRESSURE: "pressure"}.get(row, "shear stress")


def audit_of(system: Any) -> Audit | None:
    """Return the audit of a bound system, or None unless it has a reference and a contracted force."""
    references = [part.ff.driver.reference for part in system.forces.mforces if is_reference(part.ff)]
    costly = [part for part in system.forces.mforces if part.weight and not is_reference(part.ff)]
    is_contracted = any(part.nbeads < system.beads.nbeads for part in costly)
    return Audit(system, references[0], costly) if references and is_contracted else None


class Audit:
    def __init__(self, system: Any, reference: Any, costly: list[Any]) -> None:
        self._system, self._reference, self._costly = system, reference, costly
        self._kinds = reference.form.kinds_of(system.beads.names)
        self._counts = np.bincount(self._kinds)
        self._scales = scales_of(reference.kinetic * self._counts)
        self._scatter = reference.scatter * math.sqrt(reference.natoms / system.beads.natoms)
        self._judged = judged_rows(len(self._counts), barostat_components(dynamics_of(system.motion)[0]))
        calls = sum(part.nbeads for part in costly)
        self.interval = math.ceil(len(costly) * system.beads.nbeads / (AUDIT_SHARE * calls))  # in steps
        self._evaluator: Evaluator | None = None
        self._confirm_at: int | None = None  # the step of the second look at a frame that has failed
        # The gaps are kept as shares of their scales.
        self._frames, self._sums, self._squares = 0, np.zeros_like(self._scales), np.zeros_like(self._scales)
        self._recent: deque[np.ndarray] = deque(maxlen=_RECENT)
        self._outside: deque[float] = deque(maxlen=_OUTSIDE_FRAMES)
        self._name = f" of system '{system.prefix}'" if system.prefix else ""

    def check_temperature(self) -> None:
        own, fitted = self._system.ensemble.temp, self._reference.temperature
        if abs(own / fitted - 1) > _MOST_TEMPERATURE_CHANGE:
            kelvins = [unit_to_user("temperature", "kelvin", each) for each in (fitted, own)]
            self._warn("range", "was fitted at {:.4g} K, and now runs at {:.4g} K".format(*kelvins))

    def is_due(self, step: int) -> bool:
        return step == self._confirm_at or (step > 0 and step % self.interval == 0)

    def take_frame(self, step: int) -> bool:
        """Compare the present state with all beads, and say whether it is sound.

        Warn if the reference is off, and raise if it has failed twice running.
        """
        system, reference = self._system, self._reference
        self._evaluator = self._evaluator or Evaluator(
            self._costly, system.simul.fflist, system.beads.natoms, system.beads.nbeads
        )
        cell, beads = dstrip(system.cell.h), dstrip(system.beads.q).reshape(system.beads.nbeads, -1, 3)
        exact = self._evaluator(cell, dstrip(system.beads.q)).as_ring()
        difference = exact.less(ring_of(system))
        gaps = gaps_of(beads - beads.mean(axis=0), self._kinds, difference) / self._scales
        gaps[PRESSURE : SHEAR.stop] *= exact.virial.any()  # a force code need not give a stress
        squares = np.bincount(self._kinds, (difference.forces**2).mean(axis=(0, 2))) / self._counts
        failure = self._failure(gaps, np.sqrt(squares))
        is_second_look, self._confirm_at = step == self._confirm_at, step + _CONFIRM_AFTER if failure else None
        if is_second_look and failure:
            raise ReferenceFailed(f"the contraction{self._name} has failed: {failure}")
        if is_second_look:  # this frame was not drawn blindly, so it stays out of the means
            return True
        self._frames, self._sums, self._squares = self._frames + 1, self._sums + gaps, self._squares + gaps**2
        self._recent.append(gaps)
        self._outside.append(share_outside(reference.form, self._kinds, reference.seen, (cell, beads)))
        self._judge()
        return not failure

    def _failure(self, gaps: np.ndarray, residuals: np.ndarray) -> str:
        """Return a clause that says how the reference has plainly failed in one frame, or an empty string."""
        excess = np.abs(gaps) / np.maximum(_FAILED_GAP, _FAILED_SCATTER * self._scatter)
        excess[PRESSURE : SHEAR.stop] = 0.0
        if excess.max() > 1 and (residuals > _FAILED_RESIDUAL * self._reference.residuals).any():
            return self._clause(int(excess.argmax()), gaps)
        return ""

    def _clause(self, row: int, gaps: np.ndarray) -> str:
        """Say how far one estimator of the contracted run is from its value with all beads."""
        size = f"{abs(gaps[row]):.2%}" if row >= KINETIC.start else f"{abs(self._in_units(gaps)[row]):.3g} {_unit(row)}"
        return f"its {row_name(row, self._reference.form.labels)} is {size} too {'low' if gaps[row] > 0 else 'high'}"

    def _judge(self) -> None:
        tolerance = self._reference.tolerance
        means = [(self._sums / self._frames, self._frames)]
        if self._frames > _RECENT:
            recent = np.array(self._recent)
            by_size = np.take_along_axis(recent, np.abs(recent).argsort(axis=0), axis=0)
            means.append((by_size[:-1].mean(axis=0), _RECENT - 1))
        for mean, count in means:
            excess = self._judged * np.abs(mean) / (tolerance + _ERRORS_TO_WARN * self._scatter / math.sqrt(count))
            if excess.max() > 1:
                self._warn(
                    "gap", f"is past its tolerance of {100 * tolerance:g}%: {self._clause(int(excess.argmax()), mean)}"
                )
        if (outside := np.mean(self._outside)) > _MOST_OUTSIDE:
            self._warn(
                "range", f"has left the range of its fit: {outside:.0%} of the atoms have a neighbour at a new distance"
            )
        self.check_temperature()

    def _warn(self, topic: str, clause: str) -> None:
        warn_once(self._system.simul, f"the contraction{self._name} {clause}. {CURE}", f"contraction {topic}")

    def _in_units(self, shares: np.ndarray) -> np.ndarray:
        return in_user_units(shares, self._scales, self._system.beads.natoms, self._system.cell.V)

    def sentence(self) -> str:
        """Return what the audits have found so far, for the health line."""
        if not self._frames:
            return f"The contraction is audited once in {self.interval} steps, and has not been yet."
        mean = self._sums / self._frames
        variance = (
            np.maximum(self._squares - self._frames * mean**2, 0) + self._scatter**2
        )  # the fit's counts as one frame
        values, errors = self._in_units(-mean), self._in_units(np.sqrt(variance) / self._frames)
        rows = [*range(KINETIC.start, len(mean)), POTENTIAL, PRESSURE]
        parts = (
            f"{row_name(row, self._reference.form.labels)} {values[row]:+.2f} +- {errors[row]:.2f} {_unit(row)}"
            for row in rows
        )
        count = f"{self._frames} audit{'s' * (self._frames > 1)}"
        return f"In {count} with all beads, the contraction is off by: {', '.join(parts)}.".replace(" %", "%")


def ring_of(system: Any) -> Ring:
    """Return the energy, the forces and the virial that a bound system has now. After a step they cost no call."""
    forces, nbeads = system.forces, system.beads.nbeads
    on_beads = dstrip(forces.f).reshape(nbeads, -1, 3).copy()
    return Ring(np.array(forces.pot / nbeads), on_beads, symmetric(dstrip(forces.vir)) / nbeads)


def _unit(row: int) -> str:
    return "%" if row >= KINETIC.start else "meV per atom" if row == POTENTIAL else "MPa"


def in_user_units(shares: np.ndarray, scales: np.ndarray, natoms: int, volume: float) -> np.ndarray:
    """Turn gaps into per cent for kinetic energies, meV per atom for the potential, and MPa for the stress."""
    values = unit_to_user("pressure", "megapascal", 1.0) * shares * scales / abs(volume)
    values[POTENTIAL] = unit_to_user("energy", "millielectronvolt", shares[POTENTIAL] * scales[POTENTIAL]) / natoms
    values[KINETIC] = 100 * shares[KINETIC]
    return values
