"""What a contraction gains in force calls, once its audits and the outputs that read all beads are counted."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace

from ..advice._cost import calls_per_ps, edited, output_costs
from ..inputs._edits import Contraction, Edits
from . import _plans as plans
from ._progress import Bench, Progress

# A contraction is worth its error only if it saves at least this factor.
LEAST_GAIN = 1.15


def gain_in_calls(bench: Bench, edits: Sequence[Edits]) -> float:
    """Return how many times fewer force calls these edits make than all beads would, at the same inner step."""
    contracted = whole = 0.0
    for settings, own in zip(bench.systems, edits, strict=True):
        inner_fs = (own.step_fs or settings.step_fs) / math.prod(own.nmts or ())
        contracted += calls_per_ps(edited(settings, own))
        whole += calls_per_ps(edited(settings, replace(own, contraction=None, nmts=(1,), step_fs=inner_fs)))
    return whole / contracted


def _likely_edits(bench: Bench, progress: Progress, count: int) -> list[Edits]:
    step_fs = progress.firm.step_fs if progress.firm and progress.is_statics else plans.first_step(bench, progress)
    step_fs = plans.rounded_written_step(bench, progress, step_fs)
    return [replace(each, contraction=Contraction(count, "", "")) for each in plans.written(bench, progress, step_fs)]


def likely_gain(bench: Bench, progress: Progress, count: int) -> float:
    """Return that gain for so many contracted beads, before the step is settled."""
    return gain_in_calls(bench, _likely_edits(bench, progress, count))


def why_outputs_leave_no_gain(bench: Bench, progress: Progress) -> str:
    """Return a clause that names an output which reads all beads too often for any gain, or an empty string."""
    if likely_gain(bench, progress, 1) >= LEAST_GAIN:
        return ""
    edits = _likely_edits(bench, progress, 1)[0]
    costliest = output_costs(edited(bench.systems[0], edits))[0]
    stride = math.ceil(costliest.harmless_stride / edits.step_ratio(bench.systems[0]))
    return (
        f"the output {costliest.printed.entry} needs your forces on all beads so often that nothing would be saved. "
        f"Give it a stride of {stride} or more, and tune again"
    )
