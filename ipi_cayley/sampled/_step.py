"""One time step with sampled beads.

With G for half a kick by the estimate, and F for the friction, it is G (B C O C B)ᵏ G F. The beads are drawn before the
second G, and serve the first G of the next step too. While the surrogate misses much, a step is several such words.
"""

from __future__ import annotations

import numpy as np
from ipi.utils.depend import depend_value

from ..step._fused import FusedStep
from ..theory._splitting import Letter
from ._kicks import INNER, OUTER, SAMPLED
from ._operators import SampledOperators


class SampledStep(FusedStep):
    """A callable that takes the place of the `step` method of a bound integrator."""

    _operators: SampledOperators

    def __init__(self, operators: SampledOperators) -> None:
        super().__init__(operators)
        dynamics, self.steps = operators.dynamics, 0
        for source in operators.course.kicks, dynamics.ensemble._has_bias:
            self._program.add_dependency(source)
        self._pushes: list[tuple[float, np.ndarray]] = []  # of each kick in this step, with its duration
        # What the mean virial on the centroids in the last step exceeds the present one by, until something moves.
        self.virial_excess = depend_value(
            "excess", func=lambda: 0.0, dependencies=[dynamics.beads._q, dynamics.cell._h]
        )

    def _letters(self) -> list[Letter]:
        """Return the letters between two kicks by the estimate."""
        operators = self._operators
        count, outer = operators.dynamics.nmts[-1] // operators.course.kicks.get(), operators.kicks.outer_letters[1:]
        return [*outer, *[INNER, ("C", 0), ("O", 0), ("C", 0), INNER] * count, *outer]

    def _kick(self, letter: Letter) -> None:
        self._operators.kick(letter)
        if letter != OUTER:
            self._pushes.append((self._operators.kicks.duration(letter), self._operators.push(letter)))

    def __call__(self, step: int | None = None) -> None:
        operators, course = self._operators, self._operators.course
        operators.sampler.inner_energy()
        course.plan()
        self._pushes = []
        for _ in range(course.kicks.get()):
            self._kick(SAMPLED)
            super().__call__()
            course.draw()
            self._kick(SAMPLED)
            operators.damp()
            course.learn()
        course.plan()
        self.steps += 1
        if operators.dynamics.nmts[-1] > 1:
            mean = sum(duration * push for duration, push in self._pushes) / operators.dynamics.dt
            self.virial_excess.set(mean - operators.push(SAMPLED) - operators.push(INNER), manual=False)
