"""Say in the log how many beads a run with sampled beads evaluates, and what that saves."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

from ipi.utils.messages import info, verbosity

from .._wording import counted, listed
from ..host._parts import motions_of
from ..theory._outer_heat import HOT_CENTROIDS
from ._handing_out import padded_batch
from ._printed import printed_by

# The first line comes after this many steps, and further ones whenever the run has grown by the second factor.
_FIRST_LINE, _GROWTH = 10, 4


def exchange_chance(stride: float, replicas: int) -> float:
    """Return the chance that i-PI tries to exchange a given replica in one step. It draws for each pair anew."""
    return 1 - max(1 - 1 / stride, 0) ** (replicas - 1) if stride > 0 else 0.0


class Usage:
    """Writes those lines for one system. `operators` are its `SampledOperators`."""

    def __init__(self, system: Any, operators: Any) -> None:
        self._system, self._operators, self._nbeads = system, operators, system.beads.nbeads
        self._fewest = min(operators.course.fewest_beads, self._nbeads)
        self._lead = "sampled beads" + (f" of system '{system.prefix}'" if system.prefix else "")
        self._next_line, self._last_report = _FIRST_LINE, 0
        self._steps = self._calls = 0  # at the last line
        self._kicks_for_heat = 1

    def plan(self) -> Iterator[str]:
        """Yield what the user should know before the first force call."""
        nbeads, marked = self._nbeads, self._operators.sampler.marked
        yield (
            f"{listed([repr(part.ffield) for part in marked])} on at least {self._fewest} of {counted(nbeads, 'bead')} "
            f"in a step, and a learned surrogate on all of them in {counted(self._inner_steps, 'inner step')}."
        )
        for part in marked:
            if (batch := padded_batch(part.ff)) > 2:
                yield f"i-PI fills each batch of '{part.ffield}' up to {batch} structures. <batch_size> 2 takes fewer."
        forces = [(self._system.forces.mforces.index(part), bool(part.weight)) for part in marked]
        printed = (each for output in self._system.simul.outtemplate for each in printed_by(output))
        costly = [each for each in printed if any(each.reads_all_beads(*own) for own in forces)]
        for stride in sorted({each.stride for each in costly if self._fewest < nbeads}):
            names = listed([each.entry.strip() for each in costly if each.stride == stride])
            yield (
                f"all beads are evaluated once in {counted(stride, 'step')} for the output of {names}. That adds at "
                f"least {(nbeads - self._fewest) / stride:.2g} calls a step; a longer stride adds fewer."
            )
        for motion in motions_of(self._system.simul.smotion):
            if getattr(motion, "mode", "") == "remd" and motion.stride > 0:
                chance = exchange_chance(motion.stride, len(self._system.simul.syslist))
                yield (
                    "all beads are evaluated for each exchange of replicas that is tried. That adds about "
                    f"{chance * (nbeads - self._fewest):.2g} calls a step; a longer <stride> adds fewer."
                )

    @property
    def _inner_steps(self) -> int:
        return int(self._operators.dynamics.nmts[-1])

    def after_step(self, steps: int) -> None:
        """Write a line on the latest steps, if one is due after so many."""
        kicks_for_heat = self._operators.course.outer_heat.fewest_kicks
        if kicks_for_heat > self._kicks_for_heat:
            info(
                f" @ipi-cayley: {self._lead}: the <timestep> is so long that the kicks heat the centroids by more than "
                f"{HOT_CENTROIDS:.0%}. So from now on the forces act {kicks_for_heat} times in a step. A shorter step "
                "with one kick may take fewer calls; `i-pi-cayley tune` finds it.",
                verbosity.low,
            )
        self._kicks_for_heat = kicks_for_heat
        if steps >= self._next_line:
            calls = self._operators.sampler.calls
            self._write(f"steps {self._steps + 1} to {steps}", (calls - self._calls) / (steps - self._steps))
            self._steps, self._calls, self._next_line = steps, calls, _GROWTH * steps

    def report(self, steps: int, growth: float) -> None:
        """Write a line on all steps so far, if they are over `growth` times as many as at the last such line."""
        if steps > growth * self._last_report:
            self._write(f"all {counted(steps, 'step')}", self._operators.sampler.calls / steps)
            self._last_report = steps

    def _write(self, which: str, calls: float) -> None:
        plain, kicks = self._nbeads * self._inner_steps, self._operators.course.kicks.get()
        line = (
            f"{self._lead}: {which} took {calls:.2f} force calls each, beside those of any outputs. All beads in every "
            f"inner step would take {plain}, or {plain / calls:.3g} times as many."
        )
        if kicks > 1:
            is_for_heat = self._operators.course.outer_heat.fewest_kicks >= kicks
            cause = "Fewer kicks heat the centroids" if is_for_heat else "The surrogate misses too much for fewer kicks"
            line += f" {cause}, so the forces now act {kicks} times in a step."
        info(f" @ipi-cayley: {line}", verbosity.low)
