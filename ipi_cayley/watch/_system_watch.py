"""Follow one system from step to step: for an explosion, and for the health of the run."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from ipi.utils.depend import depend_value, dstrip
from ipi.utils.messages import info, verbosity
from ipi.utils.units import Constants, unit_to_internal, unit_to_user

from .._errors import CayleyError, NotFinite
from ..host._attached import NOTE
from ..host._log import is_new
from ..host._parts import dynamics_of, motions_of
from ..host._protocols import IpiDynamics, IpiSystem
from ..sampled._operators import SampledOperators
from ..sampled._usage import Usage
from ..step._energy import DrivenWork, conserved, twice_kinetic
from ..step._launch import LastStep, Memory, fit_momenta, needs_fitting, origin_of
from ..step._operators import Operators
from ..theory._limits import REDUCED_UNITS_FROM
from ._causes import Causes
from ._health import STRIDE, Health
from ._runaway import Runaway, excess

_EV, _KELVIN = unit_to_internal("energy", "electronvolt", 1.0), unit_to_internal("temperature", "kelvin", 1.0)
# This many first steps are all read, to learn how much the conserved quantity moves.
_EARLY_STEPS = 8
# Before these steps the run looks whether its thermostat is firm enough. A cold start does not show that at once.
_FRICTION_STEPS = frozenset(4**power for power in range(12))
# A run that names no temperature is taken to be at least this warm, so that a start at rest has a thermal scale.
_ASSUMED_TEMPERATURE = 300 * _KELVIN
# To count as an explosion, the step must have made this many kT, and this many eV: about a chemical bond.
_LEAST_KT, _LEAST_EV = 100, 1
# An excess of this many kT, and this many eV, is an explosion even before the noise of the heat is known.
_UNMISTAKABLE_KT, _UNMISTAKABLE_EV = 4000, 100
# No structure in the right units makes its centroids hotter than this temperature and this many times their target,
# however well the step follows it.
_ABSURD_TEMPERATURE, _ABSURD_OVER_TARGET = 1e5 * _KELVIN, 300
# An absurd temperature is the user's own wish unless the excess is this many times what came from outside.
_ABSURD_OVER_GIVEN = 10


class Exploded(CayleyError):
    """Atoms have exploded. `reason` is a clause that says which atom is hottest."""


def _state_of(system: IpiSystem, dynamics: IpiDynamics) -> list[Any]:
    """Return the depend objects through which the conserved quantity can be changed from outside a step."""
    ensemble = system.ensemble
    nm = system.nm
    found = [nm._pnm, nm._qnm, system.beads._m, system.cell._h, ensemble._eens, ensemble._temp, ensemble._pext]
    found += [ensemble._stressext, ensemble._bweights, *(part._weight for part in system.forces.mforces)]
    return [*found, dynamics.barostat._p] if hasattr(dynamics.barostat, "_p") else found


class Watch:
    """Wraps the step of one dynamics, and reads its energies.

    Every step costs one pass over the momenta. The other energies are read at every `STRIDE`-th step, and at every step
    while atoms are hot. `operators` is None for a system that does not select us, which gets no health line.
    """

    def __init__(self, system: IpiSystem, dynamics: IpiDynamics, operators: Operators | None) -> None:
        self.system = system
        self.dynamics = dynamics
        self.operators = operators
        self.sampled = operators if isinstance(operators, SampledOperators) else None
        self.sampler = self.sampled.sampler if self.sampled else None
        self.usage = Usage(system, self.sampled) if self.sampled else None
        self.causes = Causes(system, dynamics)
        self.health = Health(system, operators, self.causes) if operators else None
        self.running = self.judges = self.failed = False  # the guard sets the first two
        self.steps = 0
        self._runaway = Runaway()
        self._origin: LastStep | None = None  # of the momenta, until they have been fitted to this step
        self._steps_in_all = 0  # also those before a restart
        if operators:
            self._recall(operators)
        self._heat = 0.0
        self._excess = 0.0
        self._energy: float | None = None  # as last read; None if something else may have changed it since
        exchange = getattr(system.simul.smotion, "mode", "dummy") != "dummy"
        # Whether another motion or an exchange may change the system between two steps.
        self._shared = exchange or len(motions_of(system.motion)) > 1
        self._driven = DrivenWork(system)
        self._unknown_kt: float | None = None
        # i-PI taints this whenever any of these is set. It is read at the end of each step.
        self._untouched = depend_value("untouched", func=lambda: True, dependencies=_state_of(system, dynamics))

    def _recall(self, operators: Operators) -> None:
        """Take up what the system's checkpoint has noted. If its step has been edited, the friction is chosen anew."""
        system = self.system
        dynamics = self.dynamics
        memory = Memory.noted_in(NOTE.of(system) or {}, dynamics_of(system.motion).index(dynamics))
        self._origin = origin_of(system, dynamics, memory)
        if memory.momenta_from == LastStep.of(system.nm, dynamics):
            self._steps_in_all = memory.steps
            if memory.turn:
                self._add_friction(operators, memory.turn)

    def memory(self) -> Memory:
        """Return what a checkpoint is to note of this dynamics."""
        step = LastStep.of(self.system.nm, self.dynamics) if self._origin is None else self._origin
        return Memory(step, self._steps_in_all, self.operators.friction.turn if self.operators else 0.0)

    @property
    def alarmed_for(self) -> int | None:
        """The number of steps for which atoms have been heating up, or None if none are."""
        return None if self._runaway.alarm is None else self.steps - self._runaway.alarm

    def around(self, step: Callable[..., None]) -> Callable[..., None]:
        """Wrap a step, so that it raises before anything that has gone wrong can reach an output or a checkpoint."""

        def watched_step(*args: Any, **kwargs: Any) -> None:
            try:
                with np.errstate(over="ignore", invalid="ignore"):
                    self.launch()
                    self._mind_the_friction()
                    self._notice_others()
                    if self.running and self._energy is None:
                        self._resume()
                    step(*args, **kwargs)
                    self.causes.follow_cell()
                    self._after_step()
                    self._untouched.get()
            except CayleyError:
                self.failed = True
                raise

        return watched_step

    def _notice_others(self) -> None:
        """If a script or anything else has changed the system since the last step, do not count that as heat.

        The few steps since the last reading then go uncounted. From here on every step is read, so that no more do.
        """
        if self.steps and self._energy is not None and self._untouched.tainted():
            self._energy = None
            self._shared = True

    def _kt(self, twice: np.ndarray) -> float:
        """Return the ring polymer's kT. A classical run at constant energy need not name a temperature."""
        if self.system.ensemble.temp > 0:
            return self.system.ensemble.temp * Constants.kb * self.system.nm.nbeads
        self._unknown_kt = self._unknown_kt or max(twice.mean(), _ASSUMED_TEMPERATURE * Constants.kb)
        return self._unknown_kt

    def _read_energy(self, twice: np.ndarray) -> None:
        """Read the conserved quantity, and count its change since the last reading as heat."""
        energy = conserved(self.dynamics, twice.sum() / 2, self.sampler) - self._driven.total()
        energy -= self.operators.outside_work if self.operators else 0.0
        if not math.isfinite(energy):
            raise NotFinite("energies")
        self._heat += 0.0 if self._energy is None else energy - self._energy
        self._energy = energy

    def _resume(self) -> None:
        """Take the state as it is now for the baseline, and count any new excess as coming from outside."""
        twice = twice_kinetic(self.system.nm)
        self._read_energy(twice)
        self._runaway.give(self.steps, self._heat, excess(twice, self.system.nm.nbeads, self._kt(twice)) - self._excess)

    def note_drawn_momenta(self) -> None:
        self._origin = LastStep() if self.operators and needs_fitting(self.dynamics) else None

    def launch(self) -> None:
        """Fit the momenta to the step, if they are new. That takes a few evaluations of the forces."""
        if self._origin is not None:
            origin = self._origin
            self._origin = None
            fit_momenta(self.dynamics, origin)

    def _mind_the_friction(self) -> None:
        self._steps_in_all += 1
        operators = self.operators
        if operators and self._steps_in_all in _FRICTION_STEPS and operators.friction.depends_on_the_turn:
            self._add_friction(operators, max(operators.measure_turn(), operators.friction.turn))

    def _add_friction(self, operators: Operators, turn: float) -> None:
        operators.add_friction_for(turn)
        if operators.friction.on_internal_modes:
            self._say_once(
                "internal friction",
                "this step is too long for a thermostat that hardly damps the internal modes, so from now on they also "
                "get PILE's friction. For real dynamics without it, halve <timestep>.",
            )
        if operators.friction.on_centroids:
            tau_fs = unit_to_user("time", "femtosecond", 1 / operators.friction.centroid_rate())
            self._say_once(
                "centroid friction",
                "the thermostat is too weak for this step, so from now on the centroids get more friction, as under a "
                f"<tau> of about {float(f'{tau_fs:.2g}'):g} fs. With sampling masses that changes no result.",
            )

    def _say_once(self, topic: str, message: str) -> None:
        info(f" @ipi-cayley: {message}", verbosity.low and is_new(self.system.simul, topic))

    def heat(self) -> float:
        """Return all the heat that the steps have made so far, for the whole ring polymer."""
        self._read_energy(twice_kinetic(self.system.nm))
        return self._heat

    def pause(self) -> None:
        """Count the heat so far and drop the baseline. Call it before anything else may change the system."""
        self._notice_others()
        if self._energy is not None:
            self._read_energy(twice_kinetic(self.system.nm))
            self._energy = None

    def _after_step(self) -> None:
        nm = self.system.nm
        twice = twice_kinetic(nm)
        kt = self._kt(twice)
        if not math.isfinite(twice.sum()):
            raise NotFinite("momenta")
        if not math.isfinite(self.dynamics.barostat.kin):
            raise NotFinite("barostat momenta")
        if not self.running:
            return
        self.steps += 1
        if self.usage:
            self.usage.after_step(self.steps)
        self._excess, due = excess(twice, nm.nbeads, kt), self.steps % STRIDE == 0
        is_early = self.steps < _EARLY_STEPS
        if not (self._excess or due or self._shared or is_early):
            return
        self._read_energy(twice)
        if self._shared:
            self._energy = None
        self._runaway.read(self.steps, self._heat, self._excess)
        if self._excess and self.judges:
            self._judge(twice, kt)
        if due and self.health:
            self.health.read(self.steps, self._heat, kt, twice.mean() / (kt * nm.nbeads))
            if self.judges:
                self.health.require_little_heat()

    def _judge(self, twice: np.ndarray, kt: float) -> None:
        """Raise `Exploded` if the step has made the energy of the hot atoms, or if their temperature is absurd."""
        nbeads = self.system.nm.nbeads
        ev = _EV * nbeads  # every energy here is that of the whole ring polymer
        least = max(_LEAST_KT * kt, _LEAST_EV * ev)
        unmistakable = max(_UNMISTAKABLE_KT * kt, _UNMISTAKABLE_EV * ev)
        made = self._runaway.made(self.steps, self._heat, least, kt * nbeads * len(twice), unmistakable)
        if not made and not self._is_absurdly_hot(kt):
            return
        by_atom = (twice - nbeads * kt).reshape(-1, 3).sum(axis=1) / 2
        atom = int(by_atom.argmax())
        source = f", and the step has made {made / ev:.3g} eV" if made else ""
        raise Exploded(f"atom {atom} ({self.system.beads.names[atom]}) moves with {by_atom[atom] / ev:.3g} eV{source}.")

    def _is_absurdly_hot(self, kt: float) -> bool:
        to_energy = Constants.kb * self.system.nm.nbeads
        target = kt / to_energy
        if target >= REDUCED_UNITS_FROM or self._excess <= _ABSURD_OVER_GIVEN * self._runaway.given:
            return False
        centroids = np.mean(dstrip(self.system.nm.pnm)[0] ** 2 / dstrip(self.system.beads.m3)[0]) / to_energy
        return centroids > max(_ABSURD_TEMPERATURE, _ABSURD_OVER_TARGET * target)
