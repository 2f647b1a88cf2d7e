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
        for source in operators.steering.kicks, operators.steering.further_inner_steps:
            self._program.add_dependency(source)

    def _letters(self) -> list[Letter]:
        """Return the letters between two kicks by the estimate."""
        operators = self._operators
        count = operators.steering.inner_steps // operators.steering.kicks.get()
        outer = operators.kicks.outer_letters[1:]
        return [*outer, *[INNER, ("C", 0), ("O", 0), ("C", 0), INNER] * count, *outer]

    def __call__(self, step: int | None = None) -> None:
        operators = self._operators
        steering = operators.steering
        operators.sampler.inner_energy()  # `conserved` must have its first value before anything is booked
        steering.plan()
        work_before = operators.centroid_work
        for _ in range(steering.kicks.get()):
            operators.kick(SAMPLED)
            super().__call__()
            steering.draw()
            operators.kick(SAMPLED)
            operators.damp()
            steering.learn()
        work = operators.centroid_work - work_before
        steering.note_heat(work, operators.twice_centroid_kinetic, operators.cooling())
        steering.plan()
