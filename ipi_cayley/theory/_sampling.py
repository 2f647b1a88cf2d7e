"""Sampled beads as functions of arrays: the estimate, the friction that answers its noise, and the number of beads.

A *miss* is what the costly potential gives on one bead, less what the cheap surrogate gives there. Arrays of misses
have one row for each bead that was evaluated.

The sum of the misses over all beads is estimated from a few that are drawn without replacement. That is the difference
estimator of survey sampling; see Cochran, Sampling Techniques, 3rd edition (Wiley, 1977). Its noise would heat the
system. A friction in proportion to the noise takes that heat out again, by the fluctuation-dissipation theorem, as
Krajewski and Parrinello, Phys. Rev. B 73, 041105 (2006), do for noisy forces.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

# The *load* is the share of a momentum that the friction takes in one kick. More beads hold it below this.
MOST_LOAD = 0.01
# More beads also hold the friction on the centroids below this many kT/ħ, which is 1.6 per ps at 300 K. Without that, a
# poor surrogate would damp the dynamics of a run with short steps.
MOST_FRICTION = 0.04
# One kick with the whole missed force may give a coordinate this many kT. More kicks in a step hold it below that.
MOST_KICK = 0.125
# The drag of a rare, huge noise is held to this. The friction then stops a motion, and does not reverse it.
_STRONGEST = 3**0.5 - 1


class Draw(NamedTuple):
    """The beads on which the costly potential is evaluated for one kick."""

    nbeads: int
    drawn: list[int]  # at random, among those that are not certain
    certain: list[int]  # chosen for their positions. Each stands for itself alone.

    @classmethod
    def at_random(cls, nbeads: int, count: int, certain: list[int], uniform: Callable[[], float]) -> Draw:
        """Draw `count` different beads. `uniform` gives a random number between 0 and 1."""
        others = [bead for bead in range(nbeads) if bead not in certain]
        if count >= len(others):
            return cls(nbeads, list(range(nbeads)), [])
        return cls(nbeads, [others.pop(int(uniform() * len(others))) for _ in range(count)], certain)

    @property
    def beads(self) -> list[int]:
        """All that are evaluated, in the order of the rows of misses."""
        return self.drawn + self.certain

    @property
    def pool(self) -> int:
        """The number of beads that the drawn ones stand for."""
        return self.nbeads - len(self.certain)

    @property
    def is_complete(self) -> bool:
        """Whether all beads are evaluated, so that there is no noise."""
        return len(self.drawn) == self.pool

    def on_all_beads(self, misses: np.ndarray) -> np.ndarray:
        """Return a missed force for every bead. Its mean over all draws is the true one, whatever the surrogate is.

        Each bead gets the mean miss of the b drawn ones. A drawn bead also gets its own deviation from that mean,
        times (N - 1)/(b - 1), where N is the `pool`. That factor makes up for the draws that leave it out.
        """
        count = len(self.drawn)
        mean = misses[:count].mean(axis=0)
        forces = np.repeat(mean[None], self.nbeads, axis=0)
        forces[self.drawn] += (self.pool - 1) / max(count - 1, 1) * (misses[:count] - mean)
        forces[self.certain] = misses[count:]
        return forces

    def total(self, misses: np.ndarray) -> Any:
        """Return the estimate of a sum over all beads."""
        count = len(self.drawn)
        return self.pool * misses[:count].mean(axis=0) + misses[count:].sum(axis=0)

    def noise(self, misses: np.ndarray) -> np.ndarray:
        """Return rows whose outer products add up to an unbiased covariance of the estimated mean over all beads.

        The mean of b rows that are drawn from N without replacement has (1/b - 1/N) times their sample covariance.
        """
        count = len(self.drawn)
        return contrasts(misses[:count]) * np.sqrt(1 / count - 1 / self.pool) * self.pool / self.nbeads


def contrasts(rows: np.ndarray) -> np.ndarray:
    """Return one row fewer, whose outer products add up to the sample covariance.

    They are Helmert's contrasts: row k is (x₁ + ... + xₖ - k xₖ₊₁)/√(k(k + 1)), here divided by √(rows - 1).
    """
    order = np.arange(1, len(rows)).reshape(-1, *[1] * (rows.ndim - 1))
    return (np.cumsum(rows[:-1], axis=0) - order * rows[1:]) / np.sqrt(order * (order + 1) * (len(rows) - 1))


def friction(noise: np.ndarray, velocities: np.ndarray, mobilities: np.ndarray, near: Any, rates: Any) -> np.ndarray:
    """Return the change of the momenta that takes out the heat of a noisy kick, in the motions that it has heated.

    `noise` (rows, atoms, axes) comes from `Draw.noise`. `velocities` and `mobilities`, which are inverse masses, have
    the shape (modes, atoms, axes). `near` is a matrix of ones for the atoms whose noise may be correlated, with each
    atom itself. `rates` is h²/2kT for a kick of duration h: one number, or a column with one for each mode.

    A force with the covariance Σ heats as much as the drag Δp = -(h²/2kT) Σ v cools.
    """
    # This is the share of its momentum that the drag would take from each mode of each atom.
    strength = rates * (near @ np.einsum("ax,max->am", (noise**2).mean(axis=0), mobilities)).T
    factors = (rates * _STRONGEST / np.maximum(strength, _STRONGEST))[..., None]

    def drag(speeds: np.ndarray) -> np.ndarray:
        return factors * sum(row * (near @ np.einsum("ax,max->am", row, speeds)).T[..., None] for row in noise)

    # A drag D takes out the energy of 2D - D², where 2D is wanted. The second term makes up for that.
    first_order = drag(velocities)
    second_order = drag(first_order * mobilities) / 2
    return -first_order - second_order


def kicks_needed(kick: float, inner_steps: int) -> int:
    """Return how often the costly forces must act in a step, if acting once gives `kick` kT to a coordinate.

    The energy of a kick goes as the square of its duration.
    """
    return next((count for count in range(1, inner_steps) if kick / count**2 <= MOST_KICK), inner_steps)


def beads_needed(scatter: float, nbeads: int, most_load: float) -> int:
    """Return the fewest beads that hold the load, if a miss's scatter over the beads gives `scatter` kT in a kick.

    With b of n beads the load is `scatter` (1/b - 1/n).
    """
    return int(np.ceil(scatter / (most_load + scatter / nbeads) - 1e-9))
