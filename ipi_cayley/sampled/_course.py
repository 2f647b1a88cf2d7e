"""Decide which beads are evaluated, how often in a step, and when the surrogate is fitted.

Every decision rests on the positions and on earlier draws, and never on the forces of the draw that it governs. So it
cannot bias them. Only a fit may have seen the latest draw, which then serves for one more half kick.
"""

from __future__ import annotations

import math
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from ipi.utils.depend import depend_value, dstrip
from ipi.utils.units import Constants

from ..step._added_friction import centroid_rate
from ..surrogate._equations import Sample
from ..theory._outer_heat import OuterHeat, StepReading
from ..theory._sampling import MOST_FRICTION, MOST_LOAD, Draw, beads_needed, contrasts, kicks_needed
from ._sampler import Estimate, Sampler

# For this many draws the costly forces act on all beads in every inner step. The first fit comes halfway.
_FIRST_DRAWS = 8
# A bead is evaluated for certain if two atoms in it are closer, by this factor, than any that have been evaluated.
_CLOSER = 1.03
# The sizes of the misses are averaged over this many draws. An early fit changes them, and so shortens that memory.
_AVERAGED = 64
# The terms are chosen anew whenever the number of draws has tripled, and at least once in this many.
_LONGEST_INTERVAL = 4096
# A surprise is an atom on one bead whose missed force would give each of its coordinates this many kT in a kick, and
# the second number times as many as is usual for its like.
_SURPRISE, _OVER_THE_USUAL = 1.5, 50
# Surprises may cause this many fits, and one more for each so many draws.
_FIRST_SURPRISE_FITS, _DRAWS_FOR_A_FIT = 8, 250
# The heat of the kicks counts from this draw on. Before the third fit, the surrogate is still poor.
_HEAT_FROM = 36
# A draw of many beads offers the learner at most this many samples.
_MOST_OFFERS = 4


class _Groups(NamedTuple):
    """The atoms, in groups of one kind and mass."""

    of_atoms: np.ndarray
    freedoms: np.ndarray  # the number of coordinates in each that are not fixed
    mobilities: np.ndarray  # of the centroids, (atoms, 3)
    lightness: float  # how many times lighter than its centroid a mode is at most; 1 except in CMD


class Course:
    """`mobilities` is a depend object with the inverse mass of each coordinate of each mode, or 0 if it is fixed."""

    def __init__(self, sampler: Sampler, dynamics: Any, mobilities: Any, fewest_beads: int) -> None:
        self.holds_heat = True  # a trial of `tune` turns this off, since it is there to see the heat
        self._sampler, self._dynamics, self._mobilities = sampler, dynamics, mobilities
        self.fewest_beads, self._tally, self._learner = fewest_beads, sampler.tally, sampler.learner
        self._groups = depend_value("groups", func=self._get_groups, dependencies=[dynamics.beads._m, mobilities])
        self.kicks = depend_value("kicks", value=1)  # of the costly forces in one step
        # Two kicks need a whole number of inner steps between them. That may take this many more than <nmts> has.
        self.further_inner_steps = depend_value("further_inner_steps", value=0)

    def _get_groups(self) -> _Groups:
        likeness = np.column_stack([self._learner.knowledge.kinds, np.round(np.log(dstrip(self._dynamics.beads.m)), 1)])
        index, mobilities = np.unique(likeness, axis=0, return_inverse=True)[1].ravel(), self._mobilities.get()
        is_free = mobilities[0] > 0
        lightness = np.max(mobilities[:, is_free] / mobilities[0, is_free], initial=1.0)
        return _Groups(index, np.maximum(np.bincount(index, is_free.sum(axis=1)), 1), mobilities[0], float(lightness))

    @property
    def rate(self) -> float:
        """h²/2kT for a kick of duration h. Times a squared force over a mass, it is the kick's energy in kT."""
        return (self._dynamics.dt / self.kicks.get()) ** 2 / (2 * Constants.kb * self._dynamics.ensemble.temp)

    @property
    def written_inner_steps(self) -> int:
        """The inner steps that the input gives one time step."""
        return int(dstrip(self._dynamics.nmts)[-1])

    @property
    def inner_steps(self) -> int:
        """The inner steps that the next time step takes."""
        return self.written_inner_steps + self.further_inner_steps.get()

    @property
    def outer_heat(self) -> OuterHeat:
        dt = float(self._dynamics.dt)
        return self._tally.outer_heat.under(dt, centroid_rate(self._dynamics.thermostat, dt))

    def plan(self) -> None:
        """Settle how often the costly forces act in the next step."""
        kicks = most_kicks = self.written_inner_steps
        if self._tally.draws >= _FIRST_DRAWS:
            rate = self.rate * self.kicks.get() ** 2 * self._groups.get().lightness
            for_the_misses = kicks_needed(rate * max(self._tally.misses), most_kicks)
            kicks = min(max(for_the_misses, self.outer_heat.fewest_kicks), most_kicks)
        further_inner_steps = kicks * math.ceil(most_kicks / kicks) - most_kicks
        if kicks != self.kicks.get():
            self.kicks.set(kicks)
        if further_inner_steps != self.further_inner_steps.get():
            self.further_inner_steps.set(further_inner_steps)

    def note_heat(self, work: float, twice_kinetic: float, cooling: float) -> None:
        """Take in what the kicks of a step have given the centroids, and twice the kinetic energy of those.

        Both are in atomic units, and are n times as large as for one bead, like every energy of a ring polymer.
        `cooling` is the share of the centroids' energy that the thermostats exchange in a step.
        """
        tally, groups = self._tally, self._groups.get()
        freedoms = np.count_nonzero(groups.mobilities) - 3 * self._dynamics.fixcom
        if not self.holds_heat or tally.draws <= _HEAT_FROM or freedoms <= 0:
            return
        thermal = freedoms * Constants.kb * self._dynamics.ensemble.temp * tally.draw.nbeads
        temperature = float(twice_kinetic / thermal)
        missed = float(np.average(tally.misses, weights=groups.freedoms))
        # A kick h Δ does the work h Δ v on a coordinate, whose variance is h² Δ² kT / m.
        variance = self.kicks.get() * 2 * self.rate * missed * max(temperature, 1.0) / freedoms
        reading = StepReading(self.kicks.get(), float(work / thermal), float(variance), cooling, temperature, missed)
        tally.outer_heat = self.outer_heat.after_step(reading, self.written_inner_steps)

    def _most_loads(self) -> tuple[float, float]:
        """Return the limit on the load of any kick, and the one that keeps real dynamics free of friction."""
        dynamics = self._dynamics
        thermal_rate = Constants.kb * dynamics.ensemble.temp / Constants.hbar
        for_dynamics = MOST_FRICTION * thermal_rate * dynamics.dt / self.kicks.get()
        return MOST_LOAD / self._groups.get().lightness, np.inf if dynamics.nm.sampling_masses else for_dynamics

    def headroom(self) -> float:
        """Return the factor by which the time between two kicks could grow before the noise asks for more beads."""
        load = self.rate * max(self._tally.scatters) * (1 / self.fewest_beads - 1 / self._tally.draw.nbeads)
        of_any_kick, for_dynamics = self._most_loads()  # the load grows as the square of that time
        return float(min(np.sqrt(of_any_kick / load), for_dynamics / load)) if load > 0 else np.inf

    def draw(self) -> None:
        """Choose the beads for the present positions."""
        tally, nbeads = self._tally, self._tally.draw.nbeads
        count = nbeads
        if tally.draws >= _FIRST_DRAWS:
            count = beads_needed(self.rate * max(tally.scatters), nbeads, min(self._most_loads()))
        certain = np.flatnonzero(self._sampler.crowding > _CLOSER).tolist()
        self._sampler.use(Draw.at_random(nbeads, max(count, self.fewest_beads), certain, tally.random.random))
        self._sampler.calls += len(tally.draw.beads)
        if sum(tally.overlaps) > 0:
            tally.shares = [overlap / sum(tally.overlaps) for overlap in tally.overlaps]

    def learn(self) -> None:
        """Learn from the latest draw, after its forces have acted."""
        sampler, tally, estimate = self._sampler, self._tally, self._sampler.estimate.get()
        tally.draws += 1
        if len(crowded := np.flatnonzero(sampler.crowding > _CLOSER)):
            self._learner.note_checked(sampler.cell, sampler.positions[crowded])
        is_surprised = tally.draws > _FIRST_DRAWS and self._keep_surprise(estimate)
        self._average(estimate)
        count = len(tally.draw.drawn)
        for offer in range(min(max(count // 2, 1), _MOST_OFFERS)):
            rows = (tally.draws + offer + np.array([0, count // 2])) % count
            self._learner.offer(partial(self._sample, estimate, rows.tolist()), tally.offered, tally.random.random)
            tally.offered += 1
        if tally.draws >= tally.next_fit:
            tally.next_fit = tally.draws + min(2 * tally.draws, _LONGEST_INTERVAL)
            self._learner.choose_terms(self._mobilities.get()[0].mean(axis=1))
            tally.averaged = min(tally.averaged, tally.draws // 16)
            sampler.refit()
        elif is_surprised and tally.surprise_fits < _FIRST_SURPRISE_FITS + tally.draws / _DRAWS_FOR_A_FIT:
            tally.surprise_fits += 1
            sampler.refit()

    def _sample(self, estimate: Estimate, rows: list[int], focus: int = -1) -> Sample:
        beads = np.array(self._tally.draw.beads)[rows]
        return Sample.of(self._sampler.cell, self._sampler.positions[beads], estimate.costly[rows], focus)

    def _keep_surprise(self, estimate: Estimate) -> bool:
        """Hand the learner the bead on which the surrogate is furthest off, if it is far enough. Say whether it was."""
        (groups, _, mobilities, _), misses = self._groups.get(), estimate.misses
        sizes = (misses**2 * mobilities).mean(axis=2)
        usual = np.resize(self._tally.misses, groups.max() + 1)[groups]
        excess = sizes / np.maximum(_SURPRISE / self.rate, _OVER_THE_USUAL * usual)
        row, atom = map(int, np.unravel_index(excess.argmax(), excess.shape))
        if excess[row, atom] <= 1:
            return False
        self._learner.add_surprise(self._sample(estimate, [row, row - 1], atom))
        return True

    def _average(self, estimate: Estimate) -> None:
        (groups, freedoms, mobilities, _), tally = self._groups.get(), self._tally
        drawn = estimate.misses[: len(tally.draw.drawn)]
        squares = (drawn**2).mean(axis=0), (contrasts(drawn) ** 2).sum(axis=0)
        latest = np.array([np.bincount(groups, (each * mobilities).sum(axis=1)) / freedoms for each in squares])
        tally.averaged = min(tally.averaged + 1, _AVERAGED) if len(tally.misses) == len(freedoms) else 1
        earlier = np.array([tally.misses, tally.scatters]) if tally.averaged > 1 else latest
        tally.misses, tally.scatters = (earlier + (latest - earlier) / tally.averaged).tolist()
        if len(self._sampler.marked) > 1:
            overlaps = self._sampler.overlaps()
            earlier_overlaps = tally.overlaps if len(tally.overlaps) == len(overlaps) else overlaps
            tally.overlaps = (earlier_overlaps + (overlaps - earlier_overlaps) / tally.averaged).tolist()
        tally.mean_push = (tally.mean_push + (self._sampler.missed_push() - tally.mean_push) / tally.averaged).tolist()
