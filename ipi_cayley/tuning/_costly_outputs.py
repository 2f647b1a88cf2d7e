"""Name, before a pilot starts, the outputs that would eat up the gain of sampled beads."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

from ..checking._rules import SAMPLED_STEP, TAU, two_digits_up
from ..inputs._editor import settings_after
from ..inputs._edits import Edits
from ..inputs._settings import InputFile
from ._candidate import firm_edits
from ._cost import output_costs


def costly_output_notes(source: InputFile, base: Sequence[Edits]) -> Iterator[str]:
    """Yield a line for each output that would need all beads beside the sampled beads of these edits.

    `tune` keeps the time between two rows of an output. Its step is not known yet, so that of water stands in.
    """
    runnable = [firm_edits(old, own, old.step_fs, TAU) for (old,), own in zip(source.systems, base, strict=True)]
    settings = settings_after(source, runnable)[0]
    old_steps = 1.0 if settings.clock else max(SAMPLED_STEP / settings.step_fs, 1.0)  # in one new step
    if costs := output_costs(settings):
        yield "These outputs need your forces on all beads, which takes force calls of their own:"
    for printed, calls, stride in costs:
        line = f"  {printed.entry.strip()}: {calls * printed.stride:.0f} calls once in {printed.stride} steps."
        wanted = round(two_digits_up(stride * old_steps))
        yield line if wanted <= printed.stride else f"{line} A stride of about {wanted} would keep most of the gain."
