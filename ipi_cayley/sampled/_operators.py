"""The operators that sampled beads add to a step: their kick, its friction, and the thermostat on the bonds."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from functools import partial

import numpy as np
from ase.data import atomic_numbers, covalent_radii
from ipi.utils.depend import depend_value, dstrip
from ipi.utils.units import Constants

from .._units import ANGSTROM
from ..host._protocols import IpiDynamics
from ..step._constraints import Constraints
from ..step._kernels import mark_written
from ..step._operators import Operators
from ..theory._sampling import friction
from ..theory._splitting import Letter
from ._kicks import INNER, OUTER, SAMPLED, SampledKicks
from ._pairs import close_pairs, near_matrix, thermalise_pairs, with_angles
from ._sampler import Sampler, elements_of
from ._steering import Steering

# Two atoms are bonded within this many times the sum of their covalent radii.
_BOND = 1.25
# Their noise counts as correlated within this many times that sum.
_NEAR = 1.35
# It does so in any case within this distance.
_LEAST_NEAR = 2.2 * ANGSTROM
# The thermostat on the bonds damps a relative velocity by exp(-this) in a time step, so within 28 fs in water. Twice as
# much broadens the vibrations, and then the outer step turns more of them into heat.
_BOND_RATE = 0.3


class SampledOperators(Operators):
    """The operators of a dynamics with sampled beads. A draw has at least `fewest_beads` beads."""

    _kicks: SampledKicks

    def __init__(self, dynamics: IpiDynamics, constrain: Constraints, sampler: Sampler, fewest_beads: int) -> None:
        self.sampler = sampler
        self.nm = dynamics.nm
        self.constrain = constrain
        self._mobilities = depend_value("mobilities", func=self._get_mobilities, dependencies=[dynamics.nm.modes])
        self.steering = Steering(sampler, dynamics, self._mobilities, fewest_beads)
        super().__init__(dynamics, constrain, SampledKicks(dynamics, sampler, self.steering.kicks))
        self.centroid_work = 0.0  # what the sampled kicks and their friction have given the centroids so far
        self.twice_centroid_kinetic = 0.0  # where the thermostat has last acted
        self._pushes = {
            letter: depend_value(
                "push", func=partial(Operators.push, self, letter), dependencies=self._kicks.sources(letter)
            )
            for letter in (SAMPLED, INNER)
        }
        radii = ANGSTROM * covalent_radii[[atomic_numbers.get(name, 0) for name in elements_of(dynamics.beads)]]
        self._bond_radii = _BOND * radii
        self._near_radii = np.maximum(_NEAR * radii, _LEAST_NEAR / 2)

    @property
    def kicks(self) -> SampledKicks:
        return self._kicks

    @property
    def thermostat_steps(self) -> int:
        return self.steering.written_inner_steps

    @property
    def kicks_overheat(self) -> bool:
        return self.steering.course.outer_heat.is_incurable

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
            """Return the energy that a kick can change, and the centroids' kinetic part of it."""
            p = np.asarray(dstrip(self.nm.pnm))
            by_mode = 0.5 * np.einsum("ki,ki->k", p, p / np.asarray(dstrip(self.nm.dynm3)))
            return np.array([by_mode.sum() + self.dynamics.barostat.kin + self.dynamics.ensemble.eens, by_mode[0]])

        before = energies()
        outside_work = self.outside_work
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
        barostat = self.dynamics.barostat
        piston = None if letter == OUTER else self._piston.get()
        with self._booked() if letter == SAMPLED else nullcontext():
            if piston is None:
                return super().kick(letter)
            before = np.array(dstrip(barostat.p))
            super().kick(letter)
            push = piston.part_of(self._kicks.duration(letter) * np.reshape(self.sampler.course.mean_push, (3, 3)))
            after = dstrip(barostat.p) + (push if letter == INNER else -push)
            barostat.p = after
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
        draw = self.sampler.draw
        estimate = self.sampler.estimate.get()
        if not draw.is_complete:
            with self._booked():
                self._damp_atoms(draw.noise(estimate.misses))
                if (piston := self._piston.get()) is not None:
                    self._damp_cell(np.array([piston.part_of(row) for row in draw.noise(estimate.missed_pushes)]))

    def _damp_atoms(self, noise: np.ndarray) -> None:
        nm = self.nm
        scale = nm.modes.get().scale
        mobilities = self._mobilities.get()
        p = np.asarray(dstrip(nm.pnm))
        near_pairs, _ = self._close_pairs(self._near_radii)
        near = near_matrix(near_pairs, nm.natoms)
        # With b beads drawn, an internal mode gets b/(b - 1) times the noise of the centroid. `noise` has b - 1 rows.
        rate = self.steering.setting.rate
        rates = np.full((nm.nbeads, 1), rate * (len(noise) + 1) / len(noise))
        rates[0] = rate
        velocities = (p / scale).reshape(mobilities.shape) * mobilities
        p += scale * friction(noise, velocities, mobilities, near, rates).reshape(p.shape)
        p[:, self.constrain.fixed] = 0.0
        self.constrain()

    def _damp_cell(self, noise: np.ndarray) -> None:
        """Treat the piston as one more centroid, whose axes are the components of its momentum."""
        noise = np.sqrt(self.nm.nbeads) * noise.reshape(len(noise), 1, -1)
        barostat = self.dynamics.barostat
        momenta = np.array(dstrip(barostat.p))
        mobility = np.full(noise[:1].shape, 1 / barostat.m[0])
        change = friction(
            noise, momenta.reshape(mobility.shape) * mobility, mobility, np.eye(1), self.steering.setting.rate
        )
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
        p = np.asarray(dstrip(nm.pnm))[0]
        scale = nm.modes.get().scale[0]
        width = np.sqrt(Constants.kb * self.dynamics.ensemble.temp * nm.nbeads)
        noise = self.sampler.random.normal(scale=width, size=len(pairs))
        momenta = (p / scale).reshape(-1, 3)
        rate = _BOND_RATE / self.steering.inner_steps
        taken = thermalise_pairs(momenta, self._mobilities.get()[0], pairs, vectors, rate, noise)
        self.sampler.book(-taken)
        p[:] = momenta.ravel() * scale
        p[self.constrain.fixed] = 0.0
        mark_written(nm._pnm)
