"""The pilot run behind `tune`. Each stage takes the progress so far, and returns it with its own findings added."""

from __future__ import annotations

from collections.abc import Callable

from ._contracted_trials import find_contracted_step
from ._ladder import climb
from ._preparation import check_energy, choose_beads, measure, settle_down, start
from ._progress import Bench, Progress
from ._search import explain_step
from ._structure import keep_structure
from ._uncontracted_trials import try_all_beads

_STAGES: tuple[Callable[[Bench, Progress], Progress], ...] = (
    check_energy,
    settle_down,
    measure,
    choose_beads,
    find_contracted_step,
    keep_structure,
    climb,
    try_all_beads,
    explain_step,
)


def run_pilot(bench: Bench) -> Progress:
    """Return a progress that has either its `final` candidate or `no_verdict`."""
    progress = start(bench)
    for stage in _STAGES:
        progress = stage(bench, progress)
        if progress.no_verdict:
            break
    return progress
