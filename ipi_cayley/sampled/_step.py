"""One time step with sampled beads.

With G for half a kick by the estimate, and F for the friction, it is G (B C O C B)ᵏ G F. The beads are drawn before the
second G, and serve the first G of the next step too. If the surrogate misses much, or if the kicks heat the
centroids, a step is several such words.
"""

from __future__ import annotations

from ..step._fused import FusedStep
from ..theory._splitting import Letter
from ._kicks import INNER, SAMPLED
from ._operators import SampledOperators


class SampledStep(FusedStep):
    """A callable that takes the place of the `step` method of a bound integrator."""

    _operators: SampledOperators

    def __init__(self, operators: SampledOperators) -> None:
        super().__init__(operators)
        for source in operators.course.kicks, operators.course.further_inner_steps:
            self._program.add_dependency(source)

    def _letters(self) -> list[Letter]:
        """Return the letters between two kicks by the estimate."""
        operators = self._operators
        count = operators.course.inner_steps // operators.course.kicks.get()
        outer = operators.kicks.outer_letters[1:]
        return [*outer, *[INNER, ("C", 0), ("O", 0), ("C", 0), INNER] * count, *outer]

    def __call__(self, step: int | None = None) -> None:
        operators, course = self._operators, self._operators.course
        operators.sampler.inner_energy()
        course.plan()
        work_before = operators.centroid_work
        for _ in range(course.kicks.get()):
            operators.kick(SAMPLED)
            super().__call__()
            course.draw()
            operators.kick(SAMPLED)
            operators.damp()
            course.learn()
        course.note_heat(operators.centroid_work - work_before, operators.twice_centroid_kinetic, operators.cooling())
        course.plan()
