"""Fit the momenta from which a run at constant energy starts to its time step.

At the end of a step the momenta are cold: in a well of frequency Ω they lack the share (ΩΔt/2)² of kT. Momenta that
were drawn anew, or that come from another step, would make the stiff modes too hot, and no thermostat mends that. So
they are multiplied by √(1 - (ΩΔt/2)²), where the Hessian Ω² is applied by finite differences of the forces.
"""

from __future__ import annotations

import math
from pathlib import Path
from typing import NamedTuple

import numpy as np
from ipi.utils.depend import dstrip

from .._errors import CayleyError
from .._names import MASSES_TAG, spell_out
from ..host._checkpoint import StoredSystem
from ..host._notes import DAMAGED, Note
from ..host._parts import dynamics_of
from ..host._protocols import IpiDynamics, IpiNormalModes, IpiSystem
from ..theory._maps import time_scale
from ..theory._splitting import has_thermostat
from ._kernels import mark_written
from ._kicks import Kicks
from ._normal_modes import mass_ratios

# The atom that moves most in a finite difference moves this far, in bohr.
_DISPLACEMENT = 0.005
# The square root is summed to this order, each of which evaluates the forces once. At ΩΔt = 1 it is then right to 0.1%.
_ORDER = 3


class LastStep(NamedTuple):
    """The kind of time step that a set of momenta has come out of."""

    propagator: str = ""
    dt: float = 0.0  # the innermost step; 0 for momenta that are thermal
    masses: dict[str, float] = {}

    @classmethod
    def of(cls, nm: IpiNormalModes, dynamics: IpiDynamics) -> LastStep:
        if has_thermostat(dynamics.enstype) and dynamics.splitting == "obabo":
            return cls()
        dt = float(f"{dynamics.dt / math.prod(dynamics.nmts):.6g}")  # a checkpoint has rounded it
        return cls(nm.propagator, dt, getattr(nm, MASSES_TAG, {}))

    def lever(self, nm: IpiNormalModes) -> np.ndarray:
        """Return a length of time for each mode and coordinate. Its product with Ω, squared, is the lack of kT.

        For the scaled half step h = sΔt/2 of a mode with the frequency ω, it is h/√(1 + ω²h²).
        """
        modes = nm.modes.get()
        omega = modes.omega / np.sqrt(modes.factor)
        ratios = np.repeat(mass_ratios(self.masses, nm.beads), 3)
        half_step = self.dt / 2 * time_scale(self.propagator, omega * self.dt, ratios)
        return half_step / np.sqrt(1 + (omega * half_step) ** 2)


class Memory(NamedTuple):
    """What a checkpoint notes of one dynamics, since its own tags may be edited afterwards."""

    momenta_from: LastStep | None = None  # None if that is not known
    steps: int = 0  # that the dynamics has taken with that step
    turn: float = 0.0  # the largest angle by which a vibration has been seen to turn in an inner step, in radians

    @classmethod
    def noted_in(cls, note: Note, index: int) -> Memory:
        """Return what the note of a system says of the dynamics with this index."""
        try:
            if not (entries := note.get("dynamics", [])[index:]):
                return cls()
            propagator, dt, masses = entries[0]["momenta_from"]
            step = LastStep(str(propagator), float(dt), {label: float(mass) for label, mass in masses.items()})
            return cls(step, int(entries[0]["steps"]), float(entries[0]["turn"]))
        except (TypeError, ValueError, KeyError, AttributeError, OverflowError):
            raise CayleyError(DAMAGED) from None


def origin_of(system: IpiSystem, dynamics: IpiDynamics, memory: Memory) -> LastStep | None:
    """Return the step that the starting momenta come from, or None if they are to stay as they are.

    Call it as the system is loaded, while the files that it starts from are still there.
    """
    if not needs_fitting(dynamics):
        return None
    sources = [source for kind, source in system.init.queue if kind in ("momenta", "velocities") and source.index < 0]
    if not sources:
        origin = memory.momenta_from
    elif sources[-1].mode == "thermal":
        return LastStep()
    else:
        origin = _last_step_of(StoredSystem(Path(sources[-1].value))) if sources[-1].mode == "chk" else None
    return None if origin == LastStep.of(system.nm, dynamics) else origin


def _last_step_of(stored: StoredSystem) -> LastStep | None:
    parsed = stored.parsed("normal_modes", "motion")
    nm = parsed.normal_modes.fetch()
    motions = dynamics_of(parsed.motion.fetch())
    if not motions:
        return None
    spell_out(parsed, nm, motions)
    return Memory.noted_in(stored.note, len(motions) - 1).momenta_from or LastStep.of(nm, motions[-1])


def needs_fitting(dynamics: IpiDynamics) -> bool:
    return not has_thermostat(dynamics.enstype) and dynamics.splitting == "baoab"


def fit_momenta(dynamics: IpiDynamics, origin: LastStep) -> None:
    """Undo the coldness of the step that the momenta come from, and give them that of this dynamics.

    With the operator X = (lever · Ω)², the first is the factor (1 - X)^(-1/2), and the second is (1 - X)^(1/2). Each is
    summed as a binomial series.
    """
    nm = dynamics.nm
    kinetic_before = nm.kin
    root_masses = np.sqrt(np.asarray(dstrip(nm.dynm3)))
    positions = np.array(dstrip(dynamics.beads.q))
    scaled_momenta = np.asarray(dstrip(nm.pnm)) / root_masses
    unmoved_forces = _forces(dynamics)
    for step, power in (origin, -0.5), (LastStep.of(nm, dynamics), 0.5):
        lever = step.lever(nm) / root_masses
        lever[:, dynamics.fixatoms_dof.astype(int)] = 0.0
        term = scaled_momenta
        for order in range(1, _ORDER + 1):
            move = nm.transform.nm2b(lever * term)
            if not move.any():
                break
            length = _DISPLACEMENT / np.abs(move).max()
            dynamics.beads.q = positions + length * move
            force_change = nm.transform.b2nm(_forces(dynamics) - unmoved_forces)
            term = (power - order + 1) / order * lever * force_change / length
            scaled_momenta = scaled_momenta + term
    dynamics.beads.q = positions
    dstrip(nm.pnm)[:] = scaled_momenta * root_masses
    mark_written(nm._pnm)
    dynamics.ensemble.eens += kinetic_before - nm.kin
    dynamics.integrator.pconstraints()


def _forces(dynamics: IpiDynamics) -> np.ndarray:
    """Return the sum of the forces. Those of an outer level count by its longer step, squared."""
    kicks = Kicks(dynamics)
    letters = [("B", level) for level in range(len(dynamics.nmts))]
    terms = []
    for letter in letters:
        weight, force = kicks.force(letter)
        terms.append((kicks.duration(letter) / kicks.duration(letters[-1])) ** 2 * weight * force)
    return np.sum(terms, axis=0)
