"""Run i-PI's splitting of a time step without leaving the normal modes.

Between two force evaluations the centroid and the internal modes are independent. The centroid takes the operators B, C
and O one by one. For the internal modes, neighbouring operators are fused into one pass over the arrays.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

import numpy as np
from ipi.utils.depend import depend_value, dstrip

from ..theory._splitting import Letter, word
from ._operators import Operators
from ._pile import Pile


class FusedStep:
    """A callable that takes the place of the `step` method of a bound integrator."""

    def __init__(self, operators: Operators) -> None:
        self._operators = operators
        self._nm = operators.nm
        sources = [self._nm.modes, operators.dynamics._splitting, operators.dynamics._nmts]
        self._program = depend_value("program", func=self._compile, dependencies=sources)

    def __call__(self, step: int | None = None) -> None:
        for operation in self._program.get():
            operation()

    def _letters(self) -> list[Letter]:
        dynamics = self._operators.dynamics
        splitting = dynamics.splitting if self._operators.thermostats else None
        return word(splitting, dstrip(dynamics.nmts), dynamics.enstype)

    def _compile(self) -> list[Callable[[], None]]:
        """Return the calls that make up one step. The longest run of letters that has a fused form goes first."""
        operators = self._operators
        letters = self._letters()
        runs: dict[str, Callable[[], None]] = {"O": operators.thermalise}
        has_lone_pile = [type(thermostat) for thermostat in operators.thermostats] == [Pile]
        # Fixed atoms lose their momentum just after O, so no matrix can span that point.
        if self._nm.modes.get().uniform and has_lone_pile and not len(operators.constrain.fixed):
            runs["COC"] = self._thermal_flow
        if "CC" in "".join(name for name, _ in letters):
            runs["CC"] = partial(self._whole_flow, *self._nm.shears(whole=True))
        runs["C"] = self._half_flow

        program = []
        while letters:
            ahead = "".join(name for name, _ in letters[:3])
            run = next(filter(ahead.startswith, runs), None)
            program.append(runs[run] if run else partial(operators.kick, letters[0]))
            letters = letters[len(run) if run else 1 :]
        return program

    def _half_flow(self) -> None:
        """Take C."""
        self._operators.drift_centroid()
        self._nm.free_qstep()

    def _whole_flow(self, drift: np.ndarray, kick: np.ndarray) -> None:
        """Take C C, which is the Cayley map of a whole step."""
        self._operators.drift_centroid()
        self._nm.kernels.rotate(dstrip(self._nm.pnm)[1:], dstrip(self._nm.qnm)[1:], drift, kick)
        self._operators.drift_centroid()
        self._nm.mark_moved()

    def _thermal_flow(self) -> None:
        """Take C O C."""
        self._operators.drift_centroid()
        self._operators.thermalise(with_free_steps=True)
        self._operators.drift_centroid()
        self._nm.mark_moved()
