"""The forces and virials of the three kicks of a step with sampled beads."""

from __future__ import annotations

from typing import Any

import numpy as np
from ipi.utils.depend import dstrip

from ..host._protocols import Depend, IpiContraction, IpiDynamics, IpiForceComponent
from ..step._kicks import Kicks
from ..theory._splitting import Letter
from ._sampler import Sampler

# The kick by the estimate of what the surrogate misses.
SAMPLED = ("G", 0)
# The kick by the other outer forces.
OUTER = ("B", 0)
# The kick by the surrogate, the inner forces and the bias.
INNER = ("B", 1)
# As everywhere in i-PI, only this triangle of a virial counts.
_UPPER = np.triu(np.ones((3, 3)))


class SampledKicks(Kicks):
    """`kicks` is a depend object with the number of outer kicks in a step. Without `<nmts>` every force is outer."""

    def __init__(self, dynamics: IpiDynamics, sampler: Sampler, kicks: Depend[int]) -> None:
        super().__init__(dynamics)
        self._sampler = sampler
        self._kicks_in_a_step = kicks
        parts = zip(self._forces.mforces, self._forces.mrpc, strict=True)
        self._others = [(part, contraction) for part, contraction in parts if part not in sampler.marked]

    @property
    def letters(self) -> set[Letter]:
        return {SAMPLED, OUTER, INNER}

    @property
    def outer_letters(self) -> list[Letter]:
        """The kicks that open an outer step. With a single level, `OUTER` also carries the load on a piston."""
        is_needed = self._parts(0) or len(self._dynamics.nmts) == 1
        return [SAMPLED, OUTER] if is_needed else [SAMPLED]

    def _parts(self, level: int) -> list[tuple[IpiForceComponent, IpiContraction]]:
        """Return the unmarked forces that act in a level."""
        return [(part, contraction) for part, contraction in self._others if part.mts_weights[level : level + 1].any()]

    def duration(self, letter: Letter) -> float:
        durations = dstrip(self._dynamics.integrator.pdt)
        return durations[-1] if letter == INNER else durations[0] / self._kicks_in_a_step.get()

    def sources(self, letter: Letter) -> list[Any]:
        sources: list[Any] = [self._dynamics.integrator._pdt, self._kicks_in_a_step]
        if letter == SAMPLED:
            return [*sources, self._sampler.estimate]
        sources += [source for part, _ in self._parts(letter[1]) for source in (part._f, part._weight)]
        if letter == INNER:
            return [*sources, self._sampler.surrogate, self._dynamics.ensemble._has_bias, self._bias._f]
        return [*sources, self._dynamics.beads._q]

    def _sum(self, level: int, name: str) -> Any:
        """Return the sum of the array `name` over the unmarked forces of a level, spread onto all beads."""
        parts = [(part, contraction) for part, contraction in self._parts(level) if part.weight]
        for part, _ in parts:
            part.queue()
        return sum(
            part.weight * part.mts_weights[level] * contraction.b2tob1(dstrip(getattr(part, name)))
            for part, contraction in parts
        )

    def of_the_user(self, letter: Letter) -> tuple[np.ndarray, np.ndarray]:
        """Return the force and the virial of a kick, without any bias."""
        if letter == SAMPLED:
            return self._sampler.estimate.get().forces, self._sampler.estimate.get().virial
        if letter == INNER:
            _, forces, virials = self._sampler.surrogate.get()
            forces = forces.reshape(len(forces), -1)
        else:
            forces = np.zeros(self._forces.beads.m3.shape)
            virials = np.zeros((self._forces.nbeads, 3, 3))
        if self._parts(letter[1]):
            forces = forces + self._sum(letter[1], "f")
            virials = virials + self._sum(letter[1], "virs")
        return forces, virials.sum(axis=0) * _UPPER

    def with_little_noise(self) -> np.ndarray:
        """Return the user's forces. Unless all beads are drawn, each gets just the mean of the missed force."""
        missed = self.of_the_user(SAMPLED)[0]
        missed = missed if self._sampler.draw.is_complete else missed.mean(axis=0)
        return self.of_the_user(OUTER)[0] + self.of_the_user(INNER)[0] + missed

    @property
    def _bias_level(self) -> int:
        """A bias acts beside the surrogate, which does not learn it."""
        return INNER[1]

    def force(self, letter: Letter) -> tuple[float, np.ndarray]:
        forces = self.of_the_user(letter)[0]
        return 1.0, forces + dstrip(self._bias.f) if self._is_biased(letter[1]) else forces

    def virial(self, letter: Letter) -> np.ndarray:
        virial = self.of_the_user(letter)[1]
        return virial + dstrip(self._bias.vir) if self._is_biased(letter[1]) else virial

    def has_stress(self) -> bool:
        acting = [part for part in self._sampler.marked if part.weight]
        has_forces = self._sampler.estimate.get().costly.any()
        return not has_forces or any(self._sampler.results_of(part).virials.any() for part in acting)
