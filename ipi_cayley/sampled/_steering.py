"""Carry out the decisions of `Course` on a running system, and tell it what each draw has shown."""

from __future__ import annotations

import math
from functools import partial
from typing import NamedTuple

import numpy as np
from ipi.utils.depend import depend_value, dstrip
from ipi.utils.units import Constants

from ..host._protocols import Depend, DependArray, IpiDynamics
from ..step._added_friction import centroid_rate
from ..surrogate import Sample
from ..theory._sampling import Draw, contrasts
from ._course import CentroidReading, Course, DrawReading, Setting
from ._sampler import Estimate, Sampler

# A bead is evaluated for certain if two atoms in it are closer, by this factor, than any that have been evaluated.
_CLOSER = 1.03
# A draw of many beads offers the learner at most this many samples.
_MOST_OFFERS = 4


class _Groups(NamedTuple):
    """The atoms, in groups of one kind and mass."""

    of_atoms: np.ndarray  # the group of each atom
    sizes: np.ndarray  # the number of coordinates in each group that are not fixed, and at least 1
    mobilities: np.ndarray  # the inverse masses of the centroids, (atoms, 3); 0 for a fixed coordinate
    lightness: float  # as in `Setting`

    def mean_size(self, squared_forces: np.ndarray) -> np.ndarray:
        """Return the mean of Δ²/m in each group, for an array (atoms, 3) of Δ²."""
        return np.bincount(self.of_atoms, (squared_forces * self.mobilities).sum(axis=1)) / self.sizes


class Steering:
    """`mobilities` holds the inverse mass of each coordinate of each mode, or 0 if it is fixed."""

    def __init__(self, sampler: Sampler, dynamics: IpiDynamics, mobilities: DependArray, fewest_beads: int) -> None:
        self._sampler = sampler
        self._dynamics = dynamics
        self._mobilities = mobilities
        self._groups: Depend[_Groups] = depend_value(
            "groups", func=self._get_groups, dependencies=[dynamics.beads._m, mobilities]
        )
        self.fewest_beads = fewest_beads
        # A trial of `tune` turns this off, since it is there to see the heat.
        self.holds_heat = True
        # How often the costly forces act in one step.
        self.kicks: Depend[int] = depend_value("kicks", value=1)
        # Two kicks need a whole number of inner steps between them. That may take this many more than <nmts> has.
        self.further_inner_steps: Depend[int] = depend_value("further_inner_steps", value=0)

    def _get_groups(self) -> _Groups:
        rounded_masses = np.round(np.log(dstrip(self._dynamics.beads.m)), 1)
        likeness = np.column_stack([self._sampler.learner.knowledge.kinds, rounded_masses])
        of_atoms = np.unique(likeness, axis=0, return_inverse=True)[1].ravel()
        mobilities = self._mobilities.get()
        is_free = mobilities[0] > 0
        sizes = np.maximum(np.bincount(of_atoms, is_free.sum(axis=1)), 1)
        lightness = np.max(mobilities[:, is_free] / mobilities[0, is_free], initial=1.0)
        return _Groups(of_atoms, sizes, mobilities[0], float(lightness))

    @property
    def written_inner_steps(self) -> int:
        """The inner steps that the input gives one time step."""
        return int(dstrip(self._dynamics.nmts)[-1])

    @property
    def inner_steps(self) -> int:
        """The inner steps that the next time step takes."""
        return self.written_inner_steps + self.further_inner_steps.get()

    @property
    def setting(self) -> Setting:
        dynamics = self._dynamics
        return Setting(
            nbeads=self._sampler.draw.nbeads,
            fewest_beads=self.fewest_beads,
            dt=dynamics.dt,
            inner_steps=self.written_inner_steps,
            kicks=self.kicks.get(),
            kt=Constants.kb * dynamics.ensemble.temp,
            lightness=self._groups.get().lightness,
            has_real_time=not dynamics.nm.sampling_masses,
        )

    @property
    def course(self) -> Course:
        """The course of the run, without what it knew of the heat under another time step or thermostat."""
        dt = float(self._dynamics.dt)
        return self._sampler.course.under(dt, centroid_rate(self._dynamics.thermostat, dt))

    def plan(self) -> None:
        """Settle how often the costly forces act in the next step."""
        setting = self.setting
        kicks = self.course.kicks(setting)
        further_inner_steps = kicks * math.ceil(setting.inner_steps / kicks) - setting.inner_steps
        # Setting a depend object discards all that hangs on it, even if the value is the same.
        if kicks != self.kicks.get():
            self.kicks.set(kicks)
        if further_inner_steps != self.further_inner_steps.get():
            self.further_inner_steps.set(further_inner_steps)

    def note_heat(self, work: float, twice_kinetic: float, cooling: float) -> None:
        """Tell the course what a step has done to the centroids. `CentroidReading` describes the arguments."""
        groups = self._groups.get()
        freedoms = int(np.count_nonzero(groups.mobilities)) - 3 * self._dynamics.fixcom
        reading = CentroidReading(work, twice_kinetic, cooling, freedoms, groups.sizes)
        if self.holds_heat:
            self._sampler.course = self.course.after_step(self.setting, reading)

    def _crowded_beads(self) -> np.ndarray:
        return np.flatnonzero(self._sampler.crowding > _CLOSER)

    def draw(self) -> None:
        """Choose the beads for the present positions."""
        sampler = self._sampler
        count = sampler.course.beads_to_draw(self.setting)
        sampler.use(Draw.at_random(sampler.draw.nbeads, count, self._crowded_beads().tolist(), sampler.random.random))
        sampler.course = sampler.course.before_draw()

    def learn(self) -> None:
        """Learn from the latest draw, after its forces have acted."""
        sampler = self._sampler
        estimate = sampler.estimate.get()
        if len(crowded := self._crowded_beads()):
            sampler.learner.note_checked(sampler.cell, sampler.positions[crowded])
        is_surprised = self._keep_surprise(estimate)
        offers = self._offer_samples(estimate)
        sampler.course = sampler.course.after_draw(self._reading(estimate), offers)
        if sampler.course.are_terms_due:
            sampler.course = sampler.course.after_new_terms()
            sampler.learner.choose_terms(self._groups.get().mobilities.mean(axis=1))
            sampler.refit()
        elif is_surprised and sampler.course.may_fit_a_surprise:
            sampler.course = sampler.course.after_surprise_fit()
            sampler.refit()

    def _sample(self, estimate: Estimate, rows: list[int], focus: int = -1) -> Sample:
        beads = np.array(self._sampler.draw.beads)[rows]
        return Sample.of(self._sampler.cell, self._sampler.positions[beads], estimate.costly[rows], focus)

    def _keep_surprise(self, estimate: Estimate) -> bool:
        """Hand the learner the bead on which the surrogate is furthest off, if it is far enough. Say whether it was."""
        groups = self._groups.get()
        # This is Δ²/m, for each bead of the draw and each atom.
        sizes = (estimate.misses**2 * groups.mobilities).mean(axis=2)
        excess = sizes / self._sampler.course.surprising_sizes(self.setting, len(groups.sizes))[groups.of_atoms]
        row, atom = map(int, np.unravel_index(excess.argmax(), excess.shape))
        if excess[row, atom] <= 1:
            return False
        self._sampler.learner.add_surprise(self._sample(estimate, [row, row - 1], atom))
        return True

    def _offer_samples(self, estimate: Estimate) -> int:
        """Offer the learner pairs of the drawn beads, in turn from draw to draw. Return how many."""
        sampler = self._sampler
        drawn = len(sampler.draw.drawn)
        offers = min(max(drawn // 2, 1), _MOST_OFFERS)
        for offer in range(offers):
            first_row = sampler.course.draws + 1 + offer
            rows = [first_row % drawn, (first_row + drawn // 2) % drawn]
            make_sample = partial(self._sample, estimate, rows)
            sampler.learner.offer(make_sample, sampler.course.offered + offer, sampler.random.random)
        return offers

    def _reading(self, estimate: Estimate) -> DrawReading:
        sampler = self._sampler
        groups = self._groups.get()
        of_drawn_beads = estimate.misses[: len(sampler.draw.drawn)]
        return DrawReading(
            misses=groups.mean_size((of_drawn_beads**2).mean(axis=0)),
            scatters=groups.mean_size((contrasts(of_drawn_beads) ** 2).sum(axis=0)),
            mean_push=sampler.missed_push(),
            overlaps=sampler.overlaps() if len(sampler.marked) > 1 else np.zeros(0),
        )
