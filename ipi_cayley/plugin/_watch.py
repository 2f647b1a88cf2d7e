"""Follow one system from step to step: for an explosion, and for the health of the run."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from ipi.utils.depend import dstrip
from ipi.utils.units import Constants, unit_to_internal

from .._errors import CayleyError
from ..step._energy import conserved, twice_kinetic
from ..step._finite import NotFinite
from ..step._operators import Operators
from ..step._parts import motions_of
from ..theory._runaway import Runaway, excess
from ._health import STRIDE, Health

_EV, _KELVIN = unit_to_internal("energy", "electronvolt", 1.0), unit_to_internal("temperature", "kelvin", 1.0)
# The first steps are all read, to learn how much the conserved quantity moves.
_EARLY = 8


class Exploded(CayleyError):
    """`reason` continues 'the atoms have exploded:'."""


class Watch:
    """Every step costs one pass over the momenta. Energies are read at every `STRIDE`-th, and while atoms are hot."""

    def __init__(self, system: Any, dynamics: Any, operators: Operators | None) -> None:
        """`operators` is None for a system that does not select us."""
        self.system, self.dynamics, self._operators = system, dynamics, operators
        self.health = Health(system, operators) if operators else None
        self.running = self.judges = self.failed = False  # the guard sets the first two
        self.steps, self._runaway = 0, Runaway()
        self._heat, self._excess = 0.0, 0.0
        self._energy: float | None = None  # as last read; None if something else may have changed it since
        exchange = getattr(system.simul.smotion, "mode", "dummy") != "dummy"
        self._shared = exchange or len(motions_of(system.motion)) > 1
        self._unknown_kt: float | None = None

    @property
    def alarmed_for(self) -> int | None:
        """For how many steps atoms have been heating up."""
        return None if self._runaway.alarm is None else self.steps - self._runaway.alarm

    def around(self, step: Callable[..., None]) -> Callable[..., None]:
        """`step`, raising before anything that has gone wrong can reach an output or a checkpoint."""

        def watched_step(*args: Any, **kwargs: Any) -> None:
            try:
                with np.errstate(over="ignore", invalid="ignore"):
                    if self.running and self._energy is None:
                        self._resume()
                    step(*args, **kwargs)
                    self._after_step()
            except CayleyError:
                self.failed = True
                raise

        return watched_step

    def _kt(self, twice: np.ndarray) -> float:
        """Of the ring polymer. A classical run at constant energy need not name a temperature."""
        if self.system.ensemble.temp > 0:
            return self.system.ensemble.temp * Constants.kb * self.system.nm.nbeads
        self._unknown_kt = self._unknown_kt or max(twice.mean(), 300 * _KELVIN * Constants.kb)
        return self._unknown_kt

    def _read_energy(self, twice: np.ndarray) -> None:
        """Its change since the last reading, if there is one, is heat."""
        energy = conserved(self.dynamics, twice.sum() / 2) - (self._operators.field_work if self._operators else 0.0)
        if not math.isfinite(energy):
            raise NotFinite("energies")
        self._heat += 0.0 if self._energy is None else energy - self._energy
        self._energy = energy

    def _resume(self) -> None:
        twice = twice_kinetic(self.system.nm)
        self._read_energy(twice)
        self._runaway.give(self.steps, self._heat, excess(twice, self.system.nm.nbeads, self._kt(twice)) - self._excess)
        if self.health and not self.steps:
            self.health.launch()

    def pause(self) -> None:
        """Before anything else may change the system."""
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
        self._excess, due = excess(twice, nm.nbeads, kt), self.steps % STRIDE == 0
        if not (self._excess or due or self._shared or self.steps < _EARLY):
            return
        self._read_energy(twice)
        if self._shared:
            self._energy = None
        self._runaway.read(self.steps, self._heat, self._excess)
        if self._excess and self.judges:
            self._judge(twice, kt)
        if due and self.health:
            self.health.read(self.steps, self._heat, kt)

    def _judge(self, twice: np.ndarray, kt: float) -> None:
        nbeads = self.system.nm.nbeads
        ev, thermal = _EV * nbeads, kt * nbeads * len(twice)
        made = self._runaway.made(self.steps, self._heat, max(100 * kt, ev), thermal, max(4000 * kt, 100 * ev))
        # However well the step follows it, no structure in the right units makes its centroids this hot. A target
        # that is itself near that belongs to a model in reduced units.
        centroid = np.mean(dstrip(self.system.nm.pnm)[0] ** 2 / dstrip(self.system.beads.m3)[0])
        hottest = 1e5 * _KELVIN * Constants.kb * nbeads
        absurd = centroid > max(hottest, 300 * kt) and kt < hottest / 10
        if made or (absurd and self._excess > 10 * self._runaway.given):
            by_atom = (twice - nbeads * kt).reshape(-1, 3).sum(axis=1) / 2
            atom, source = int(by_atom.argmax()), f", and the step has made {made / ev:.3g} eV" * bool(made)
            name = self.system.beads.names[atom]
            raise Exploded(f"atom {atom} ({name}) moves with {by_atom[atom] / ev:.3g} eV{source}.")
