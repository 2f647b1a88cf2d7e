"""The edits that a pilot tries, for all systems at once. Each is given by the first system's step, in fs."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from dataclasses import replace

from ..checking import _rules as rules
from ..checking._purpose import STATICS
from ..checking._recommend import statics_step
from ..inputs._edits import Edits
from ..inputs._settings import Settings
from ._candidate import candidate, firm_edits, longest_outer_step, longest_step, rounded_step, scaled_step
from ._preparation import Measured


class Plans:
    """The candidates with sampled beads, if `is_sampled`, or else with all beads."""

    def __init__(self, systems: Sequence[Settings], measured: Measured, is_sampled: bool) -> None:
        self._systems = systems
        self._measured = measured
        self.is_sampled = is_sampled
        self._base = [each if is_sampled else replace(each, sampled_beads=None) for each in measured.settled.base]
        self._described = list(zip(systems, measured.vibrations, measured.purposes, strict=True))
        self._has_constant_energy = any(each.mode == "nve" for each in systems)
        # A second clock, such as that of metadynamics, counts the input's steps. They must then stay as they are.
        self.clock = systems[0].clock

    def written(self, step_fs: float, inner_steps: int = 1) -> list[Edits]:
        """Return the edits that would be written for this step."""
        found = [
            candidate(*own, base, scaled_step(own[0], self._systems[0], step_fs))
            for own, base in zip(self._described, self._base, strict=True)
        ]
        return [replace(each, nmts=(1, inner_steps)) for each in found] if inner_steps > 1 else found

    def under_pile(self, step_fs: float) -> list[Edits]:
        """Return those edits as plain PIMD under PILE."""
        steps_fs = (scaled_step(each, self._systems[0], step_fs) for each in self._systems)
        parts = zip(self._systems, self.written(step_fs), steps_fs, strict=True)
        return [
            firm_edits(settings, edits, own_fs, rules.TAU / rules.STATICS_STEP * own_fs)
            for settings, edits, own_fs in parts
        ]

    def rounded(self, step_fs: float) -> float:
        """Round a step down for writing."""
        return rounded_step(self._systems[0], self._measured.purposes[0], step_fs)

    @property
    def is_tried_as_written(self) -> bool:
        """Whether the input's own run has so firm a thermostat that a short trial shows the heat of its step."""
        is_statics = all(purpose.name == STATICS for purpose in self._measured.purposes)
        return is_statics and not self._has_constant_energy and not self.clock

    @property
    def longest_step(self) -> float:
        """The longest step that our rules allow, which beside sampled beads is the inner one."""
        return self._of_first(longest_step(*each) for each in self._described)

    @property
    def longest_firm_step(self) -> float:
        """The step that must hold under PILE if the written input is to have `longest_step`.

        Little or no friction hides the heat of a step for longer than a trial lasts. So the limit is found under PILE,
        and dynamics keeps as far below it as it does in water.
        """
        own_fs = self._systems[0].step_fs if self.clock else math.inf
        statics_fs = self._of_first(  # as if it were not CMD, whose step would hardly move the centroids in a trial
            statics_step(replace(settings, closed_paths=None, open_paths=None), own._replace(moving=own.physical))
            for settings, own, _ in self._described
        )
        shortest_fs = statics_fs * rules.WEAK_THERMOSTAT_STEP / rules.STATICS_STEP
        return max(min(self.longest_step, own_fs) / self._share_of_the_limit, shortest_fs)

    def step_below(self, limit_fs: float) -> float:
        """Return the step to try for the written input, once this one has held under PILE."""
        if limit_fs < rules.two_digits_down(self.longest_firm_step):
            return min(self.longest_step, self._share_of_the_limit * limit_fs)
        return self.longest_step

    def outer_step(self, inner_fs: float, quiet_fs: float) -> tuple[float, int]:
        """Return the step with sampled beads, and how many inner steps of at most `inner_fs` it needs.

        Beyond `quiet_fs` the noise would ask for more beads, and so for more force calls in a ps.
        """
        by_rule = self._of_first(longest_outer_step(*each) for each in self._described) * inner_fs / self.longest_step
        step_fs = self.rounded(max(min(by_rule, quiet_fs), inner_fs))
        slack = rules.ROUNDING if self.is_tried_as_written else rules.FRAME_SLACK  # dynamics is far below the limit
        return step_fs, math.ceil(step_fs / (slack * inner_fs))

    @property
    def _share_of_the_limit(self) -> float:
        return (rules.RPMD_STEP if self._has_constant_energy else rules.WEAK_THERMOSTAT_STEP) / rules.STATICS_STEP

    def _of_first(self, steps_fs: Iterable[float]) -> float:
        """Return the longest step of the first system at which no system exceeds its own of `steps_fs`."""
        return min(step * self._systems[0].dt / each.dt for step, each in zip(steps_fs, self._systems, strict=True))
