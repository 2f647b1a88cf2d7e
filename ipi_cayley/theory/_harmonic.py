"""What a scheme does to the ring polymer of a harmonic oscillator. Atomic units; matrices act on (p, q).

In a harmonic well each mode is stepped by a 2 × 2 matrix with determinant 1. The mode is stable if half the trace of
that matrix lies between -1 and 1, and its variances then follow in closed form.

Sources: Korol, Bou-Rabee and Miller, J. Chem. Phys. 151, 124103 (2019) for the stability, and Korol, Rosa-Raíces,
Bou-Rabee and Miller, J. Chem. Phys. 152, 104102 (2020) for the variances.
"""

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
        turn = self.omega / np.sqrt(self.factor) * self.inner_dt
        return self.factor / time_scale(self.propagator, turn, self.mass_ratio) ** 2

    @cached_property
    def _turning(self) -> np.ndarray:
        """The frequency from which the propagator takes its angle."""
        return self.omega if self.propagator in ("cayley", "bab") else self.omega / np.sqrt(self._mass)

    @cached_property
    def angle(self) -> np.ndarray:
        """The rotation of each free mode per innermost step; NaN where `bab` is past its own Verlet limit."""
        turn = self._turning * self.inner_dt
        if self.propagator != "bab":  # `_mass` has the cap already
            return rotation(STRONG_CAYLEY if self.propagator in CAP else self.propagator, turn)
        # Each of its 2k Verlet steps turns the mode by 2 arcsin(ωΔt/4k).
        with np.errstate(invalid="ignore"):
            return 4 * self.substeps * np.arcsin(turn / (4 * self.substeps))

    def as_bcocb(self) -> Ring:
        return replace(self, propagator=STRONG_CAYLEY, splitting="baoab")

    def resonant_steps(self, longest: float) -> np.ndarray:
        """Return the time steps up to `longest` at which a free mode turns by a multiple of π, in rising order."""
        if self.propagator in CAP or len(self.omega) == 1:
            return np.empty(0)
        frequencies = np.unique(self._turning[1:])
        # These are the values of ωΔt at which `angle` is a multiple of π.
        if self.propagator == "cayley":
            turns = np.array([4.0])
        elif self.propagator == "bab":
            turns = 4 * self.substeps * np.sin(np.pi * np.arange(1, 2 * self.substeps + 1) / (4 * self.substeps))
        else:
            turns = np.pi * np.arange(1, 21)
        steps = np.sort(self.inner * np.outer(turns, 1 / frequencies), axis=None)
        return steps[steps <= longest]

    def phase_window(self, well: float) -> tuple[np.ndarray, np.ndarray]:
        """Return each mode's rotation when it is free and in the well. Those in all softer wells lie between."""
        # Half the trace is cos θ - κ sin θ. Once it is past ±1, the mode has reached the next multiple of π.
        with np.errstate(divide="ignore", invalid="ignore"):
            kappa = well**2 * self.inner_dt / (2 * self.omega * np.sqrt(self._mass))
            half_turns, theta = np.divmod(self.angle, np.pi)
            half_trace = np.maximum(np.cos(theta) - kappa * np.sin(theta), -1)
            return self.angle, np.pi * half_turns + np.arccos(half_trace)

    def _half_step(self) -> np.ndarray:
        """Return half a free step, [[cos θ/2, -Z sin θ/2], [sin θ/2 / Z, cos θ/2]], with the impedance Z = ω√m."""
        impedance = self.omega * np.sqrt(self._mass)
        if self.propagator == "bab":
            impedance = impedance * np.cos(self.angle / (4 * self.substeps))
        sine = np.sin(self.angle / 2)
        is_centroid = self.omega == 0
        drift = np.where(is_centroid, self.inner_dt / 2 / self._mass, sine / np.where(is_centroid, 1, impedance))
        return _matrices(np.cos(self.angle / 2), -sine * impedance, drift)

    def variances(self, well: float) -> tuple[np.ndarray, np.ndarray]:
        """Return the variances of p/√f and of q for each mode at the end of a step, in units of the ring's kT.

        They are NaN for an unstable mode. Reversibility makes the Gaussian that the friction-free step preserves
        diagonal where the thermostat acts. The thermostat fixes its width in p, whatever the friction.
        """
        free = self._half_step()
        kick = np.array([[1, -(well**2) * self.inner_dt / 2], [0, 1]])
        # With an even number of inner steps, O acts between two of them, as in OBABO.
        is_o_central = self.splitting == "baoab" and self.inner % 2 == 1
        from_o_to_o = free @ kick @ kick @ free if is_o_central else kick @ free @ free @ kick
        # The map [[a, b], [c, a]] preserves a Gaussian with <q²>/<p²> = -c/b.
        with np.errstate(divide="ignore", invalid="ignore"):
            q_over_p = -from_o_to_o[:, 1, 0] / from_o_to_o[:, 0, 1]
        is_stable = np.abs(from_o_to_o[:, 0, 0]) < 1
        q_over_p[~is_stable] = np.nan
        at_o = np.stack([np.ones_like(q_over_p), q_over_p], axis=1)
        at_the_end = np.einsum("kij,kj->ki", (kick @ free) ** 2, at_o) if is_o_central else at_o
        return at_the_end[:, 0], at_the_end[:, 1] * self._mass

    def predict(self, well: float) -> Errors:
        """Return the errors in a well of this frequency. The kinetic energies here are in units of kT/2."""
        p_variances, q_variances = self.variances(well)
        springs = self.omega[1:] ** 2
        internal = q_variances[1:] + 0 * q_variances[0]  # the NaN of an unstable centroid spoils everything
        exact = 1 + (well**2 / (springs + well**2)).sum()
        virial = 1 + well**2 * internal.sum()
        primitive = 1 + (1 - springs * internal).sum()
        # With our propagators `temperature` is read where O acts, so it is exact unless it is NaN.
        temperature = 0 * p_variances.mean() if self.propagator in CAP else p_variances.mean() - 1
        return Errors(virial / exact - 1, primitive / exact - 1, temperature)


def resonant_modes(rings: list[Ring], well: float) -> list[int]:
    """Return the modes that meet a resonance, or come near one, anywhere in the range that the rings span."""
    propagator = rings[0].propagator
    if propagator in CAP:
        return []
    free, in_well = np.array([ring.phase_window(well) for ring in rings]).swapaxes(0, 1)
    # These are the lowest and the highest multiple of π within each mode's window.
    lowest = np.maximum(np.ceil((free.min(axis=0) - NEAR_RESONANCE) / math.pi), 1)
    highest = np.floor((in_well.max(axis=0) + NEAR_RESONANCE) / math.pi)
    if propagator == "cayley":
        highest = np.minimum(highest, 1)  # its angle only tends to 2π
    return [int(mode) for mode in np.flatnonzero(lowest <= highest) if mode > 0]
