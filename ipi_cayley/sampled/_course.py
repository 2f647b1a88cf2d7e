"""The course of a run with sampled beads: what it has seen so far, and what it decides from that.

`Course` is the whole state of those decisions, and a checkpoint stores it. It never changes: each update returns a new
one. Nothing here knows i-PI, draws a random number or calls a force. `_steering.py` does those things.

Every decision rests on the positions and on earlier draws, and never on the forces of the draw that it governs. So it
cannot bias them. Only a fit may have seen the latest draw, which then serves for one more half kick.

The *size* of a missed force Δ on a coordinate of mass m is Δ²/m. A kick of duration h gives it the energy h²Δ²/2m.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ..theory._outer_heat import OuterHeat, StepReading
from ..theory._sampling import MOST_FRICTION, MOST_LOAD, beads_needed, kicks_needed

# For this many draws the costly forces act on all beads in every inner step. The first fit comes halfway.
_FIRST_DRAWS = 8
# The recent means are taken over this many draws.
_AVERAGED = 64
# A new choice of terms changes the misses. It shortens that memory to one in so many of the draws so far.
_MEMORY_AFTER_A_FIT = 16
# The terms are chosen anew whenever the number of draws has tripled, and at least once in this many.
_LONGEST_INTERVAL = 4096
# A surprise is an atom on one bead whose missed force would give each of its coordinates this many kT in a kick.
_SURPRISE = 1.5
# Its miss must also be this many times the usual size for its like.
_OVER_THE_USUAL = 50
# Surprises may cause this many fits.
_FIRST_SURPRISE_FITS = 8
# They may cause one more for each so many draws.
_DRAWS_FOR_A_FIT = 250
# The heat of the kicks counts from this draw on. Before the third fit, the surrogate is still poor.
_HEAT_FROM = 36
# What another run has learned counts as at most this many draws. The forces or the conditions may have changed, so new
# samples soon replace the old ones.
_INHERITED_DRAWS = 16


class Setting(NamedTuple):
    """The present conditions of a run, as far as the decisions rest on them. All are in atomic units, with ħ = 1."""

    nbeads: int
    fewest_beads: int  # that a draw has
    dt: float
    inner_steps: int  # that the input gives one time step
    kicks: int  # of the costly forces in one time step
    kt: float
    lightness: float  # how many times lighter than its centroid a mode is at most; 1 except in CMD
    has_real_time: bool  # False with sampling masses, where friction spoils nothing

    @property
    def rate(self) -> float:
        """h²/2kT for a kick of duration h. Times the size of a miss, it is the kick's energy in kT."""
        return (self.dt / self.kicks) ** 2 / (2 * self.kt)

    @property
    def most_load(self) -> float:
        """The share of a momentum that the friction may take in any kick."""
        return MOST_LOAD / self.lightness

    @property
    def most_load_for_dynamics(self) -> float:
        """The share that keeps real dynamics free of friction."""
        return MOST_FRICTION * self.kt * self.dt / self.kicks if self.has_real_time else np.inf


class DrawReading(NamedTuple):
    """What one draw has shown. `Course` keeps a recent mean of each field, under the same name."""

    misses: np.ndarray  # for each group of like atoms, the mean size of the whole miss on a bead
    scatters: np.ndarray  # the same for its scatter over the beads
    mean_push: np.ndarray  # the nine components of the missed virial on the centroids
    overlaps: np.ndarray  # of each marked force with their sum, as in `Sampler.overlaps`; empty for a single one


class CentroidReading(NamedTuple):
    """What one time step has done to the centroids. Energies are those of the whole ring polymer."""

    work: float  # of the sampled kicks and their friction
    twice_kinetic: float  # where the thermostat has last acted
    cooling: float  # the share of their energy that the thermostats exchange in a step
    freedoms: int  # their degrees of freedom
    group_sizes: np.ndarray  # the number of free coordinates in each group of like atoms


@dataclass(frozen=True)
class Course:
    """The names of the fields are part of the stored format."""

    draws: int = 0
    offered: int = 0  # samples, to the learner
    next_fit: int = _FIRST_DRAWS // 2  # the number of draws at which the terms are next chosen
    surprise_fits: int = 0
    averaged: int = 0  # the number of draws that the next four means stand for
    misses: Sequence[float] = ()
    scatters: Sequence[float] = ()
    mean_push: Sequence[float] = (0.0,) * 9
    overlaps: Sequence[float] = ()
    shares: Sequence[float] = ()  # of the surrogate that the outputs of each marked force use
    outer_heat: OuterHeat = OuterHeat()

    # The decisions.

    def kicks(self, setting: Setting) -> int:
        """Return how often the costly forces must act in the next step."""
        if self.draws < _FIRST_DRAWS:
            return setting.inner_steps
        rate_of_one_kick = setting.rate * setting.kicks**2 * setting.lightness
        for_the_misses = kicks_needed(rate_of_one_kick * max(self.misses), setting.inner_steps)
        return min(max(for_the_misses, self.outer_heat.fewest_kicks), setting.inner_steps)

    def beads_to_draw(self, setting: Setting) -> int:
        """Return how many beads the next draw needs, so that the friction against its noise stays small."""
        if self.draws < _FIRST_DRAWS:
            return setting.nbeads
        most_load = min(setting.most_load, setting.most_load_for_dynamics)
        return max(beads_needed(setting.rate * max(self.scatters), setting.nbeads, most_load), setting.fewest_beads)

    def headroom(self, setting: Setting) -> float:
        """Return the factor by which the time between two kicks could grow before the noise asks for more beads."""
        load = setting.rate * max(self.scatters) * (1 / setting.fewest_beads - 1 / setting.nbeads)
        if load <= 0:
            return np.inf
        # The load grows as the square of that time, and the limit for dynamics grows in proportion to it.
        return float(min(np.sqrt(setting.most_load / load), setting.most_load_for_dynamics / load))

    def surprising_sizes(self, setting: Setting, ngroups: int) -> np.ndarray:
        """Return, for each group of like atoms, the size from which a miss in the next draw is a surprise."""
        if self.draws < _FIRST_DRAWS:
            return np.full(ngroups, np.inf)
        return np.maximum(_SURPRISE / setting.rate, _OVER_THE_USUAL * np.resize(self.misses, ngroups))

    @property
    def are_terms_due(self) -> bool:
        """Whether it is time to choose the surrogate's terms anew, and to fit them."""
        return self.draws >= self.next_fit

    @property
    def may_fit_a_surprise(self) -> bool:
        return self.surprise_fits < _FIRST_SURPRISE_FITS + self.draws / _DRAWS_FOR_A_FIT

    # The updates.

    def under(self, dt: float, friction: float) -> Course:
        """Return the course under this time step and this friction on the centroids, which the user may have edited."""
        outer_heat = self.outer_heat.under(dt, friction)
        return self if outer_heat is self.outer_heat else replace(self, outer_heat=outer_heat)

    def before_draw(self) -> Course:
        """Fix the shares for the next draw. They come from earlier draws alone, so they cannot bias its estimate."""
        total = sum(self.overlaps)
        return replace(self, shares=[overlap / total for overlap in self.overlaps]) if total > 0 else self

    def after_draw(self, reading: DrawReading, offers: int) -> Course:
        """Take in a draw, of which so many samples were offered to the learner."""
        has_same_groups = len(self.misses) == len(reading.misses)
        averaged = min(self.averaged + 1, _AVERAGED) if has_same_groups else 1

        def recent_mean(earlier: Sequence[float], latest: np.ndarray, is_kept: bool) -> list[float]:
            mean = np.array(earlier) if is_kept else latest
            return (mean + (latest - mean) / averaged).tolist()

        return replace(
            self,
            draws=self.draws + 1,
            offered=self.offered + offers,
            averaged=averaged,
            misses=recent_mean(self.misses, reading.misses, averaged > 1),
            scatters=recent_mean(self.scatters, reading.scatters, averaged > 1),
            mean_push=recent_mean(self.mean_push, reading.mean_push, True),
            overlaps=recent_mean(self.overlaps, reading.overlaps, len(self.overlaps) == len(reading.overlaps)),
        )

    def after_new_terms(self) -> Course:
        return replace(
            self,
            next_fit=self.draws + min(2 * self.draws, _LONGEST_INTERVAL),
            averaged=min(self.averaged, self.draws // _MEMORY_AFTER_A_FIT),
        )

    def after_surprise_fit(self) -> Course:
        return replace(self, surprise_fits=self.surprise_fits + 1)

    def after_refit(self, old_push: np.ndarray, new_push: np.ndarray) -> Course:
        """Carry the mean of the missed virial over to a new surrogate, given what each misses on the latest draw."""
        return replace(self, mean_push=(np.array(self.mean_push) + new_push - old_push).tolist())

    def after_step(self, setting: Setting, centroids: CentroidReading) -> Course:
        """Take in the heat of a whole time step."""
        if self.draws <= _HEAT_FROM or centroids.freedoms <= 0:
            return self
        thermal = centroids.freedoms * setting.kt * setting.nbeads
        temperature = float(centroids.twice_kinetic / thermal)
        missed = float(np.average(self.misses, weights=centroids.group_sizes))
        # A kick h Δ does the work h Δ v on a coordinate, whose variance is h² Δ² kT / m.
        variance = setting.kicks * 2 * setting.rate * missed * max(temperature, 1.0) / centroids.freedoms
        reading = StepReading(
            kicks=setting.kicks,
            work=float(centroids.work / thermal),
            variance=float(variance),
            cooling=centroids.cooling,
            temperature=temperature,
            missed=missed,
        )
        return replace(self, outer_heat=self.outer_heat.after_step(reading, setting.inner_steps))

    def handed_down(self, samples: int, old_nbeads: int, new_nbeads: int) -> Course:
        """Return the course of a new run that starts from this one's surrogate, which holds so many usual samples."""
        return Course(
            draws=min(self.draws, _INHERITED_DRAWS),
            offered=samples,
            next_fit=min(self.next_fit, 2 * _INHERITED_DRAWS),
            misses=self.misses,
            scatters=self.scatters,
            mean_push=[component * new_nbeads / old_nbeads for component in self.mean_push],
            overlaps=self.overlaps,
            shares=self.shares,
        )
