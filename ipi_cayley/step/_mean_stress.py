"""The stress of a multiple time step, as its mean over the step. That is what a barostat feels.

The outer forces act in pulses, between which a stiff bond swings along a small arc. At the end of a step it is always
at one extreme, and its virial there is off by hundreds of MPa in water. The inner kicks have seen the whole arc.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
from ipi.utils.depend import depend_value, dstrip

from ..host._protocols import IpiDynamics
from ..theory._splitting import Letter


class MeanStress:
    """Sums what the kicks and the drifts of one step push the cell with. `push` gives the virial of a kick."""

    def __init__(self, dynamics: IpiDynamics, push: Callable[[Letter], np.ndarray]) -> None:
        self._dynamics = dynamics
        self._push = push
        self._sum: np.ndarray | None = None  # None outside a multiple time step
        self._letters: set[Letter] = set()
        self._mean = depend_value("mean", func=lambda: None, dependencies=[dynamics.beads._q, dynamics.cell._h])

    def around(self, step: Callable[..., None]) -> Callable[..., None]:
        """Return `step` such that it leaves its mean stress behind."""

        def recorded_step(*args: Any, **kwargs: Any) -> None:
            self._sum = np.zeros((3, 3)) if np.prod(dstrip(self._dynamics.nmts)[1:]) > 1 else None
            step(*args, **kwargs)
            if self._sum is not None:
                self._mean.set(self._sum / self._dynamics.dt, manual=False)

        return recorded_step

    def add_kick(self, letter: Letter, duration: float) -> None:
        if self._sum is not None:
            self._letters.add(letter)
            self._sum += duration * self._push(letter)

    def add_drift(self) -> None:
        if self._sum is not None:
            self._sum += self._dynamics.nm.dt * self._kinetic(dstrip(self._dynamics.nm.pnm)[0])

    def _kinetic(self, centroid_momenta: np.ndarray) -> np.ndarray:
        """Return Σ p²/m of the centroids along each axis, which is their kinetic stress times the volume."""
        squares = centroid_momenta**2 / np.asarray(dstrip(self._dynamics.beads.m3))[0]
        return np.diag(squares.reshape(-1, 3).sum(axis=0))

    def excess(self, shown_momenta: Callable[[], np.ndarray]) -> Any:
        """Return what the mean of the last step exceeds the present value by, or 0 if the atoms have moved since.

        `shown_momenta` gives those of the centroids in the present kinetic stress.
        """
        if (mean := self._mean.get()) is None:
            return 0.0
        return np.triu(mean - sum(map(self._push, self._letters)) - self._kinetic(shown_momenta()))
