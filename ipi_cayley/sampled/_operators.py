"""The operators that sampled beads add to a step: their kick, its friction, and the thermostat on the bonds."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from functools import partial
from typing import Any

import numpy as np
from ase.data import atomic_numbers, covalent_radii
from ipi.utils.depend import depend_value, dstrip
from ipi.utils.units import Constants

from .._units import ANGSTROM
from ..step._constraints import Constraints
from ..step._kernels import mark_written
from ..step._operators import Operators
from ..theory._sampling import friction
from ..theory._splitting import Letter
from ._course import Course
from ._kicks import INNER, OUTER, SAMPLED, SampledKicks
from ._pairs import close_pairs, near_matrix, thermalise_pairs, with_angles
from ._sampler import Sampler, elements_of

# Two atoms are bonded within this many times the sum of their covalent radii.
_BOND = 1.25
# Their noise counts as correlated within this many times that sum, and in any case within the second distance.
_NEAR, _LEAST_NEAR = 1.35, 2.2 * ANGSTROM
# The thermostat on the bonds damps a relative velocity by exp(-this) in a time step, so within 28 fs in water. Twice as
# much broadens the vibrations, and then the outer step turns more of them into heat.
_BOND_RATE = 0.3


class SampledOperators(Operators):
    _kicks: SampledKicks

    def __init__(self, dynamics: Any, constrain: Constraints, sampler: Sampler, fewest_beads: int) -> None:
        self.sampler, self.nm, self.constrain = sampler, dynamics.nm, constrain
        self._mobilities = depend_value("mobilities", func=self._get_mobilities, dependencies=[dynamics.nm.modes])
        self.course = Course(sampler, dynamics, self._mobilities, fewest_beads)
        super().__init__(dynamics, constrain, SampledKicks(dynamics, sampler, self.course.kicks))
        self.centroid_work = 0.0  # what the sampled kicks and their friction have given the centroids so far
        self.twice_centroid_kinetic = 0.0  # where the thermostat has last acted
        self._pushes = {
            letter: depend_value(
                "push", func=partial(Operators.push, self, letter), dependencies=self._kicks.sources(letter)
            )
            for letter in (SAMPLED, INNER)
        }
        radii = ANGSTROM * covalent_radii[[atomic_numbers.get(name, 0) for name in elements_of(dynamics.beads)]]
        self._bond_radii, self._near_radii = _BOND * radii, np.maximum(_NEAR * radii, _LEAST_NEAR / 2)

    @property
    def kicks(self) -> SampledKicks:
        return self._kicks

    @property
    def thermostat_steps(self) -> int:
        return self.course.written_inner_steps

    @property
    def kicks_overheat(self) -> bool:
        return self.course.outer_heat.is_incurable

    def _get_mobilities(self) -> np.ndarray:
        """Return the inverse of the mass that each coordinate of each mode moves with: (modes, atoms, 3)."""
        modes = self.nm.modes.get()
        mobilities = modes.scale**2 / (modes.factor * np.asarray(dstrip(self.nm.beads.m3))[0])
        mobilities[:, self.constrain.fixed] = 0.0
        return mobilities.reshape(len(mobilities), -1, 3)

    def path(self, for_stress: bool) -> tuple[list[Letter], bool]:
        return [*self._kicks.outer_letters, INNER], True

    def push(self, letter: Letter) -> np.ndarray:
        """Keep the virials that both a piston and the printed stress read."""
        return self._pushes[letter].get() if letter in self._pushes else super().push(letter)

    @contextmanager
    def _booked(self) -> Iterator[None]:
        """Keep out of `conserved` all that a block adds to the kinetic energy, or to what constraints have taken."""

        def energies() -> np.ndarray:
            p, dynamics = np.asarray(dstrip(self.nm.pnm)), self.dynamics
            by_mode = 0.5 * np.einsum("ki,ki->k", p, p / np.asarray(dstrip(self.nm.dynm3)))
            return np.array([by_mode.sum() + dynamics.barostat.kin + dynamics.ensemble.eens, by_mode[0]])

        before, outside_work = energies(), self.outside_work
        yield
        added, to_centroids = energies() - before
        self.sampler.book(added)
        self.centroid_work += to_centroids
        self.outside_work = outside_work

    def kick(self, letter: Letter) -> None:
        """Also push the cell by the mean of the missed stress. Inner kicks add what outer ones take off.

        Forces hardly show a potential's stress, so the surrogate may miss many GPa. Given in outer kicks, those would
        make the cell bounce, and the outputs would always see it at one extreme.
        """
        barostat, piston = self.dynamics.barostat, None if letter == OUTER else self._piston.get()
        with self._booked() if letter == SAMPLED else nullcontext():
            if piston is None:
                return super().kick(letter)
            before, duration = np.array(dstrip(barostat.p)), self._kicks.duration(letter)
            super().kick(letter)
            push = piston.part_of(duration * np.reshape(self.sampler.tally.mean_push, (3, 3)))
            barostat.p = after = dstrip(barostat.p) + (push if letter == INNER else -push)
        if letter == INNER:  # the push acts together with the surrogate's, so its work is done at their mean momentum
            self.sampler.book(np.sum(push * (before + after)) / (2 * barostat.m[0]))

    def _close_pairs(self, radii: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the close pairs of centroids. The surrogate's last list of neighbours reaches far beyond them."""
        centroids = np.asarray(dstrip(self.nm.qnm))[0].reshape(-1, 3) / np.sqrt(self.nm.nbeads)
        surrogate = self.sampler.learner.surrogate
        radii = np.minimum(radii, surrogate.cutoff / 2)
        return close_pairs(self.sampler.cell, centroids, surrogate.neighbours.latest, radii)

    def damp(self) -> None:
        """Apply the friction that answers the noise of the latest draw, between its two half kicks."""
        draw, estimate = self.sampler.tally.draw, self.sampler.estimate.get()
        if not draw.is_complete:
            with self._booked():
                self._damp_atoms(draw.noise(estimate.misses))
                if (piston := self._piston.get()) is not None:
                    self._damp_cell(np.array([piston.part_of(each) for each in draw.noise(estimate.missed_pushes)]))

    def _damp_atoms(self, noise: np.ndarray) -> None:
        nm, scale, mobilities = self.nm, self.nm.modes.get().scale, self._mobilities.get()
        p, near = np.asarray(dstrip(nm.pnm)), near_matrix(self._close_pairs(self._near_radii)[0], nm.natoms)
        # With b beads drawn, an internal mode gets b/(b - 1) times the noise of the centroid. `noise` has b - 1 rows.
        rates = np.full((nm.nbeads, 1), self.course.rate * (len(noise) + 1) / len(noise))
        rates[0] = self.course.rate
        velocities = (p / scale).reshape(mobilities.shape) * mobilities
        p += scale * friction(noise, velocities, mobilities, near, rates).reshape(p.shape)
        p[:, self.constrain.fixed] = 0.0
        self.constrain()

    def _damp_cell(self, noise: np.ndarray) -> None:
        """Treat the piston as one more centroid, whose axes are the components of its momentum."""
        noise, barostat = np.sqrt(self.nm.nbeads) * noise.reshape(len(noise), 1, -1), self.dynamics.barostat
        momenta, mobility = np.array(dstrip(barostat.p)), np.full(noise[:1].shape, 1 / barostat.m[0])
        change = friction(noise, momenta.reshape(mobility.shape) * mobility, mobility, np.eye(1), self.course.rate)
        barostat.p = momenta + change.reshape(momenta.shape)

    @property
    def _thermalises_bonds(self) -> bool:
        return bool(self.nm.sampling_masses) and self.dynamics.nmts[-1] > 1

    def cooling(self) -> float:
        """Return about the share of the centroids' energy that the thermostats exchange in one step."""
        on_bonds = _BOND_RATE / 3 if self._thermalises_bonds else 0.0  # in water, a third of the motions are theirs
        return float(self.dynamics.dt * self.friction.centroid_rate() + on_bonds)

    def thermalise(self, with_free_steps: bool = False) -> None:
        if self._thermalises_bonds:
            self._thermalise_bonds()
        super().thermalise(with_free_steps)
        momenta = np.asarray(dstrip(self.nm.pnm))[0]
        self.twice_centroid_kinetic = float(momenta @ (momenta / np.asarray(dstrip(self.nm.beads.m3))[0]))

    def _thermalise_bonds(self) -> None:
        """Take the heat of the outer step out of the vibrations, where it arises. Translation and rotation are spared.

        This keeps the ensemble, but not the vibrational spectrum. So it acts only beside sampling masses.
        """
        nm = self.nm
        pairs, vectors = with_angles(*self._close_pairs(self._bond_radii), nm.natoms)
        p, scale = np.asarray(dstrip(nm.pnm))[0], nm.modes.get().scale[0]
        width = np.sqrt(Constants.kb * self.dynamics.ensemble.temp * nm.nbeads)
        noise = self.sampler.tally.random.normal(scale=width, size=len(pairs))
        momenta, rate = (p / scale).reshape(-1, 3), _BOND_RATE / self.course.inner_steps
        self.sampler.book(-thermalise_pairs(momenta, self._mobilities.get()[0], pairs, vectors, rate, noise))
        p[:] = momenta.ravel() * scale
        p[self.constrain.fixed] = 0.0
        mark_written(nm._pnm)
