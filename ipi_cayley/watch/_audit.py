"""Audit a contracted run: now and then evaluate the costly force on all beads, and compare on that frame.

A reference can fail quietly, with the heat and the temperature looking fine. The audit is a tripwire for that: it shows
whether the reference is still as good as when the twin test judged it. It does not measure the error of the run. It
leaves the run's own forces alone and draws no random number, so it does not change the trajectory.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from ipi.utils.depend import dstrip
from ipi.utils.messages import warning
from ipi.utils.units import unit_to_user

from .._errors import CayleyError
from .._wording import counted
from ..reference._gaps import KINETIC, POTENTIAL, PRESSURE, SHEAR, force_sizes, gaps_of, scales_of
from ..reference._layout import share_outside
from ..step._parts import barostat_components, dynamics_of
from ._evaluator import ring_of
from ._log import warn_once
from ._own_forces import OwnForces
from ._printed import audit_interval
from ._tripwire import Limit, Tripwire

# The audits add this share to the force calls of a run.
AUDIT_SHARE = 0.05
# The frames of the baseline lie within one short run, so their mean is this many times less sure than their count says.
_BASELINE_CORRELATION = 1.5
# The missed force trips the wire at this many times that of the baseline; the error of a run grows as its square. It
# must also be over the second share of the force that spreads the ring polymers, below which it does no harm.
_MOST_RESIDUAL, _HARMLESS_RESIDUAL = 1.5, 0.05
# Atoms have left the range of the fit if this share of them is outside it.
_MOST_OUTSIDE = 0.05
# They have also left it if the ensemble's temperature is off the fit's by this share.
_MOST_TEMPERATURE_CHANGE = 0.1
# The reference has plainly failed if, in one frame, the forces are wrong by this many times the baseline's, and a
# kinetic energy or the potential is off by this share and by this many times its usual scatter.
_FAILED_RESIDUAL, _FAILED_GAP, _FAILED_SCATTER = 4.0, 0.05, 8.0
# A single bead that strays far can do that for a moment. So a second frame, this many steps later, must confirm it.
_CONFIRM_AFTER = 10
# One atom has gone astray, as when a bond breaks, if the force that is missed on it is this many times the baseline's
# for its element, and the second share of the force that spreads that element's ring polymers.
_ASTRAY_RESIDUAL, _ASTRAY_SHARE = 8.0, 0.5
CURE = "Run `i-pi-cayley tune` on the latest checkpoint, which fits the reference again, or add --exact to it."
_MEASURE = "`i-pi-cayley twins` on a checkpoint measures the error of the run."


class ReferenceFailed(CayleyError):
    """The contraction no longer describes the system. `reason` is a clause that says how far it is off."""


def steps_between_audits(nbeads: int, contracted_beads: int) -> int:
    return math.ceil(nbeads / (AUDIT_SHARE * contracted_beads))


class Audit:
    """The audits of one system. A shift is a gap less that of the baseline, as a share of its scale."""

    def __init__(self, system: Any, own_forces: OwnForces) -> None:
        self._system, self._own_forces, reference = system, own_forces, own_forces.driver.reference
        self._kinds = reference.form.kinds_of(system.beads.names)
        self._follow_temperature()
        wanted = steps_between_audits(system.beads.nbeads, min(part.nbeads for part in own_forces.costly))
        self.interval = audit_interval(wanted, own_forces.strides_on_all_beads())  # in steps
        self._confirm_at: int | None = None  # the step of the second look at a frame that has failed
        self._has_failed = False  # in the last frame
        self._suspects, self._reported = set[int](), set[int]()  # atoms astray in the last frame, and warned of
        self._frames = 0
        self._shifts = [Tripwire(self._limit_of(row)) for row in range(len(self._scales))]
        self._residuals = [Tripwire(Limit(_MOST_RESIDUAL)) for _ in reference.form.kinds]
        self._outside = Tripwire(Limit(_MOST_OUTSIDE))
        self._name = f" of system '{system.prefix}'" if system.prefix else ""
        self._since = "the twin test" if reference.baseline.frames else "the fit"

    def _follow_temperature(self) -> None:
        """Take the baseline of the present temperature, which an exchange of replicas may have changed."""
        self._reference = reference = self._own_forces.driver.reference.at(self._system.ensemble.temp)
        self._scales = scales_of(reference.baseline.kinetic * np.bincount(self._kinds))
        self._scatter = reference.baseline.scatter * math.sqrt(reference.natoms / self._system.beads.natoms)

    def _limit_of(self, row: int) -> Limit:
        """Return how far a gap may shift. The stress is watched only as far as a barostat responds to it."""
        baseline, components = self._reference.baseline, barostat_components(dynamics_of(self._system.motion)[0])
        is_free = (row == PRESSURE and components == 0) or (SHEAR.start <= row < SHEAR.stop and components <= 1)
        zero_error = 0.0
        if baseline.frames:
            zero_error = _BASELINE_CORRELATION * baseline.scatter[row] / math.sqrt(baseline.frames)
        return Limit(math.inf if is_free else self._reference.tolerance, self._scatter[row], zero_error)

    def check_temperature(self) -> None:
        self._follow_temperature()
        own, fitted = self._system.ensemble.temp, self._reference.temperature
        if abs(own / fitted - 1) > _MOST_TEMPERATURE_CHANGE:
            kelvins = [unit_to_user("temperature", "kelvin", each) for each in (fitted, own)]
            clause = "was fitted at {:.4g} K, and now runs at {:.4g} K".format(*kelvins)
            warn_once(self._system.simul, f"the contraction{self._name} {clause}. {CURE}", "contraction temperature")

    def is_due(self, step: int) -> bool:
        return step == self._confirm_at or (step > 0 and step % self.interval == 0)

    def take_frame(self, step: int) -> bool:
        """Compare the present state with all beads, and say whether it is sound.

        Warn if the wire is tripped, and raise if the reference has failed twice running.
        """
        self._follow_temperature()
        system, reference = self._system, self._reference
        cell, beads = dstrip(system.cell.h), dstrip(system.beads.q).reshape(system.beads.nbeads, -1, 3)
        with self._own_forces.on_all_beads() as forces:
            exact = ring_of(forces)
        difference = exact.less(ring_of(system.forces))
        shifts = gaps_of(beads - beads.mean(axis=0), self._kinds, difference) / self._scales - reference.baseline.gaps
        if not exact.virial.any():  # a force code need not give a stress
            shifts[PRESSURE : SHEAR.stop] = 0.0
        residuals = force_sizes(self._kinds, difference.forces)
        failure = self._failure(shifts, residuals)
        internal = force_sizes(self._kinds, exact.forces - exact.forces.mean(axis=0))
        is_second_look = step == self._confirm_at
        self._look_at_atoms(difference.forces, internal, is_second_look)
        self._confirm_at = step + _CONFIRM_AFTER if failure or self._suspects else None
        if is_second_look and failure and self._has_failed:
            raise ReferenceFailed(f"the contraction{self._name} has failed: {failure}")
        self._has_failed = bool(failure)
        if is_second_look:  # this frame was not drawn blindly, so it stays out of the means
            return not failure
        self._frames += 1
        usual = np.maximum(reference.baseline.residuals, _HARMLESS_RESIDUAL / _MOST_RESIDUAL * internal.max())
        outside = share_outside(reference.form, self._kinds, reference.seen, (cell, beads))
        self._judge(shifts, residuals / usual, outside)
        return not failure

    def _look_at_atoms(self, missed: np.ndarray, internal: np.ndarray, is_second_look: bool) -> None:
        """Warn of atoms that are astray twice running. The means over an element would hide one broken bond."""
        limits = np.maximum(_ASTRAY_RESIDUAL * self._reference.baseline.residuals, _ASTRAY_SHARE * internal)
        sizes = np.sqrt((missed**2).mean(axis=(0, 2)))
        astray = set(np.flatnonzero(sizes > limits[self._kinds]).tolist()) - self._reported
        confirmed = astray & self._suspects if is_second_look else set()
        self._suspects = set() if is_second_look else astray
        if confirmed:
            self._reported |= confirmed
            atom = max(confirmed, key=lambda each: sizes[each])
            ratio = sizes[atom] / self._reference.baseline.residuals[self._kinds[atom]]
            others = f" and {len(confirmed) - 1} more" if len(confirmed) > 1 else ""
            warning(
                f"ipi-cayley: the tripwire of the contraction{self._name} has tripped. At atom {atom} "
                f"({self._system.beads.names[atom]}){others}, the force that it misses is {ratio:.0f} times as large "
                f"as usual. A bond may have broken there, where the reference was never fitted. {CURE}"
            )

    def _failure(self, shifts: np.ndarray, residuals: np.ndarray) -> str:
        """Return a clause that says how the reference has plainly failed in one frame, or an empty string."""
        excess = np.abs(shifts) / np.maximum(_FAILED_GAP, _FAILED_SCATTER * self._scatter)
        excess[PRESSURE : SHEAR.stop] = 0.0
        if excess.max() > 1 and (residuals > _FAILED_RESIDUAL * self._reference.baseline.residuals).any():
            row = int(excess.argmax())
            return self._clause(row, shifts[row])
        return ""

    def _judge(self, shifts: np.ndarray, residual_ratios: np.ndarray, outside: float) -> None:
        clauses, tolerance = [], f"{100 * self._reference.tolerance:g}%"
        for row, (wire, shift) in enumerate(zip(self._shifts, shifts, strict=True)):
            if (mean := wire.take(shift)) is not None:
                clauses.append(f"{self._clause(row, mean)}, for a tolerance of {tolerance}")
        for label, wire, ratio in zip(self._reference.form.kinds, self._residuals, residual_ratios, strict=True):
            if (mean := wire.take(ratio)) is not None:
                clauses.append(f"the force on {label} that it misses has grown {mean:.1f}-fold")
        if (mean := self._outside.take(outside)) is not None:
            clauses.append(
                f"it has left the range of its fit: {mean:.0%} of the atoms have a neighbour at a new distance"
            )
        if clauses:
            headline = f"the tripwire of the contraction{self._name} has tripped. Since {self._since}"
            warning(f"ipi-cayley: {headline}, {'; '.join(clauses)}. {_MEASURE} {CURE}")
        self.check_temperature()

    def _clause(self, row: int, shift: float) -> str:
        """Say how far one estimator of the contracted run has moved against its value with all beads."""
        name, factor, unit = self._describe(row)
        return (
            f"its {name} has {'fallen' if shift > 0 else 'risen'} by {abs(shift) * factor:.3g}{unit} against all beads"
        )

    def _describe(self, row: int) -> tuple[str, float, str]:
        """Return the name of a row of the gaps, the factor from a share to the unit that we print, and that unit."""
        if row >= KINETIC.start:
            return f"kinetic energy of {self._reference.form.kinds[row - KINETIC.start]}", 100.0, "%"
        if row == POTENTIAL:
            per_atom = self._scales[row] / self._system.beads.natoms
            return "potential energy", unit_to_user("energy", "millielectronvolt", per_atom), " meV per atom"
        stress = unit_to_user("pressure", "megapascal", self._scales[row] / abs(self._system.cell.V))
        return "pressure" if row == PRESSURE else "shear stress", stress, " MPa"

    def sentence(self) -> str:
        """Return what the audits have found so far, for the health line."""
        if not self._frames:
            return f"The contraction's tripwire takes an audit once in {self.interval} steps, and has none yet."
        parts = []
        for row in *range(KINETIC.start, len(self._shifts)), POTENTIAL, PRESSURE:
            (name, factor, unit), (mean, error) = self._describe(row), self._shifts[row].mean()
            parts.append(f"{name} {-mean * factor:+.2f} +- {error * factor:.2f}{unit}")
        count = counted(self._frames, "audit")
        return (
            f"The contraction's tripwire, in {count}, shows these changes since {self._since}: {', '.join(parts)}. "
            "They are not the error of the run."
        )
