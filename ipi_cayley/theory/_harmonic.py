"""What a scheme does to the ring polymer of a harmonic oscillator. Atomic units; matrices act on (p, q)."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ._maps import CAP, STRONG_CAYLEY, rotation, time_scale

# A mode that turns within this angle of a resonance, in radians, samples poorly, though it is stable.
NEAR_RESONANCE = 0.1


def _matrices(a: np.ndarray, b: np.ndarray, c: np.ndarray) -> np.ndarray:
    """Return the matrices [[a, b], [c, a]]. Every reversible symplectic map has this form."""
    return np.stack([np.stack([a, b], axis=-1), np.stack([c, a], axis=-1)], axis=-2)


@dataclass(frozen=True)
class Errors:
    """The errors of the two kinetic estimators and of the temperature, as shares of their values at a small step.

    They are NaN if a mode is unstable.
    """

    virial: float
    primitive: float
    temperature: float


@dataclass(frozen=True, eq=False)
class Ring:
    """A ring polymer at one temperature, and the scheme that moves it. The well acts in the innermost loop."""

    propagator: str
    splitting: str  # where the thermostat acts: "baoab", or "obabo", which also stands for no thermostat
    dt: float
    omega: np.ndarray  # the spring frequency of each mode, centroid first
    factor: np.ndarray  # its dynamical mass over the physical one
    inner: int = 1  # innermost steps in a time step
    substeps: int = 1  # Verlet steps in each half step of the `bab` propagator
    mass_ratio: float = 1.0  # the sampling mass over the physical one

    @property
    def inner_dt(self) -> float:
        return self.dt / self.inner

    @property
    def mishandles_masses(self) -> bool:
        """Whether the propagator ignores the modes' scaled masses, as i-PI's `cayley` and `bab` do."""
        return self.propagator in ("cayley", "bab") and not np.allclose(self.factor, 1)

    @cached_property
    def _mass(self) -> np.ndarray:
        """The mass of each mode over the physical one. A time scale s acts as a mass of 1/s² does."""
        x = self.omega / np.sqrt(self.factor) * self.inner_dt
        return self.factor / time_scale(self.propagator, x, self.mass_ratio) ** 2

    @cached_property
    def _turning(self) -> np.ndarray:
        """The frequency from which the propagator takes its angle."""
        return self.omega if self.propagator in ("cayley", "bab") else self.omega / np.sqrt(self._mass)

    @cached_property
    def angle(self) -> np.ndarray:
        """The rotation of each free mode per innermost step; NaN where `bab` is past its own Verlet limit."""
        x = self._turning * self.inner_dt
        if self.propagator != "bab":
            return rotation(STRONG_CAYLEY if self.propagator in CAP else self.propagator, x)
        with np.errstate(invalid="ignore"):
            return 4 * self.substeps * np.arcsin(x / (4 * self.substeps))

    def as_bcocb(self) -> Ring:
        return replace(self, propagator=STRONG_CAYLEY, splitting="baoab")

    def resonant_steps(self, longest: float) -> np.ndarray:
        """Return the time steps up to `longest` at which a free mode turns by a multiple of π, in rising order."""
        if self.propagator in CAP or len(self.omega) == 1:
            return np.empty(0)
        turning = np.unique(self._turning[1:])
        if self.propagator == "cayley":
            x = np.array([4.0])
        elif self.propagator == "bab":
            x = 4 * self.substeps * np.sin(np.pi * np.arange(1, 2 * self.substeps + 1) / (4 * self.substeps))
        else:
            x = np.pi * np.arange(1, 21)
        steps = np.sort(self.inner * np.outer(x, 1 / turning), axis=None)
        return steps[steps <= longest]

    def phase_window(self, well: float) -> tuple[np.ndarray, np.ndarray]:
        """Return each mode's rotation when it is free and in the well. Those in all softer wells lie between."""
        # Half the trace is cos θ - κ sin θ. Once it is past ±1, the mode has reached the next multiple of π.
        with np.errstate(divide="ignore", invalid="ignore"):
            kappa = well**2 * self.inner_dt / (2 * self.omega * np.sqrt(self._mass))
            turns, rest = np.divmod(self.angle, np.pi)
            return self.angle, np.pi * turns + np.arccos(np.maximum(np.cos(rest) - kappa * np.sin(rest), -1))

    def _half_step(self) -> np.ndarray:
        impedance = self.omega * np.sqrt(self._mass)
        if self.propagator == "bab":
            impedance = impedance * np.cos(self.angle / (4 * self.substeps))
        sine, still = np.sin(self.angle / 2), self.omega == 0
        drift = np.where(still, self.inner_dt / 2 / self._mass, sine / np.where(still, 1, impedance))
        return _matrices(np.cos(self.angle / 2), -sine * impedance, drift)

    def variances(self, well: float) -> tuple[np.ndarray, np.ndarray]:
        """Return the variances of p/√f and of q for each mode at the end of a step, in units of the ring's kT.

        They are NaN for an unstable mode. Reversibility makes the Gaussian that the friction-free step preserves
        diagonal where the thermostat acts. The thermostat fixes its width in p, whatever the friction.
        """
        half, kick = self._half_step(), np.array([[1, -(well**2) * self.inner_dt / 2], [0, 1]])
        # With an even number of inner steps, O acts between two of them, as in OBABO.
        central = self.splitting == "baoab" and self.inner % 2 == 1
        step = half @ kick @ kick @ half if central else kick @ half @ half @ kick
        with np.errstate(divide="ignore", invalid="ignore"):
            ratio = -step[:, 1, 0] / step[:, 0, 1]
        ratio[~(np.abs(step[:, 0, 0]) < 1)] = np.nan
        at_o = np.stack([np.ones_like(ratio), ratio], axis=1)
        p, q = (np.einsum("kij,kj->ki", (kick @ half) ** 2, at_o) if central else at_o).T
        return p, q * self._mass

    def predict(self, well: float) -> Errors:
        p, q = self.variances(well)
        springs, q = self.omega[1:] ** 2, q[1:] + 0 * q[0]  # an unstable centroid spoils everything
        exact = 1 + (well**2 / (springs + well**2)).sum()
        virial, primitive = 1 + well**2 * q.sum(), 1 + (1 - springs * q).sum()
        # With our propagators `temperature` is read where O acts.
        temperature = 0 * p.mean() if self.propagator in CAP else p.mean() - 1
        return Errors(virial / exact - 1, primitive / exact - 1, temperature)


def resonant_modes(rings: list[Ring], well: float) -> list[int]:
    """Return the modes that meet a resonance, or come near one, anywhere in the range that the rings span."""
    first = rings[0]
    if first.propagator in CAP:
        return []
    free, in_well = np.array([ring.phase_window(well) for ring in rings]).swapaxes(0, 1)
    lowest = np.maximum(np.ceil((free.min(axis=0) - NEAR_RESONANCE) / math.pi), 1)
    highest = np.floor((in_well.max(axis=0) + NEAR_RESONANCE) / math.pi)
    if first.propagator == "cayley":
        highest = np.minimum(highest, 1)  # its angle only tends to 2π
    return [int(mode) for mode in np.flatnonzero(lowest <= highest) if mode > 0]
