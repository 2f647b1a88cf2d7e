"""Say in the log how many beads a run with sampled beads evaluates, and what that saves."""

from __future__ import annotations

from collections.abc import Iterator

from ipi.utils.messages import info, verbosity

from .._wording import counted, listed
from ..host._handing_out import padded_batch
from ..host._outputs import printed_by
from ..host._parts import exchange_chance, motions_of
from ..host._protocols import IpiSystem
from ..theory._outer_heat import HOT_CENTROIDS
from ._operators import SampledOperators

# The first line comes after this many steps.
_FIRST_LINE = 10
# Further ones come whenever the run has grown by this factor.
_GROWTH = 4


class Usage:
    """Writes those lines for one system."""

    def __init__(self, system: IpiSystem, operators: SampledOperators) -> None:
        self._system = system
        self._operators = operators
        self._nbeads = system.beads.nbeads
        self._fewest = min(operators.steering.fewest_beads, self._nbeads)
        self._lead = "sampled beads" + (f" of system '{system.prefix}'" if system.prefix else "")
        self._next_line = _FIRST_LINE
        self._last_report = 0
        self._steps_at_last_line = 0
        self._calls_at_last_line = 0
        self._kicks_for_heat = 1

    def plan(self) -> Iterator[str]:
        """Yield what the user should know before the first force call."""
        nbeads = self._nbeads
        marked = self._operators.sampler.marked
        yield (
            f"{listed([repr(part.ffield) for part in marked])} on at least {self._fewest} of {counted(nbeads, 'bead')} "
            f"in a step, and a learned surrogate on all of them in {counted(self._inner_steps, 'inner step')}."
        )
        for part in marked:
            if (batch := padded_batch(part.ff)) > 2:
                yield f"i-PI fills each batch of '{part.ffield}' up to {batch} structures. <batch_size> 2 takes fewer."
        forces = [(self._system.forces.mforces.index(part), bool(part.weight)) for part in marked]
        printed = (quantity for output in self._system.simul.outtemplate for quantity in printed_by(output))
        costly = [quantity for quantity in printed if any(quantity.reads_all_beads(*force) for force in forces)]
        for stride in sorted({quantity.stride for quantity in costly if self._fewest < nbeads}):
            names = listed([quantity.entry.strip() for quantity in costly if quantity.stride == stride])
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
        kicks_for_heat = self._operators.steering.course.outer_heat.fewest_kicks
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
            calls_a_step = (calls - self._calls_at_last_line) / (steps - self._steps_at_last_line)
            self._write(f"steps {self._steps_at_last_line + 1} to {steps}", calls_a_step)
            self._steps_at_last_line = steps
            self._calls_at_last_line = calls
            self._next_line = _GROWTH * steps

    def report(self, steps: int, growth: float) -> None:
        """Write a line on all steps so far, if they are over `growth` times as many as at the last such line."""
        if steps > growth * self._last_report:
            self._write(f"all {counted(steps, 'step')}", self._operators.sampler.calls / steps)
            self._last_report = steps

    def _write(self, which: str, calls: float) -> None:
        plain = self._nbeads * self._inner_steps
        kicks = self._operators.steering.kicks.get()
        line = (
            f"{self._lead}: {which} took {calls:.2f} force calls each, beside those of any outputs. All beads in every "
            f"inner step would take {plain}, or {plain / calls:.3g} times as many."
        )
        if kicks > 1:
            is_for_heat = self._operators.steering.course.outer_heat.fewest_kicks >= kicks
            cause = "Fewer kicks heat the centroids" if is_for_heat else "The surrogate misses too much for fewer kicks"
            line += f" {cause}, so the forces now act {kicks} times in a step."
        info(f" @ipi-cayley: {line}", verbosity.low)
