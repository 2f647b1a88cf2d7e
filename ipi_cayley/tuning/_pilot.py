"""The pilot run behind `tune`. Its stages come in this order, and each hands the next what it has found."""

from __future__ import annotations

from ._bench import Bench
from ._choice import Outcome, choose
from ._preparation import measure, settle_from_the_start, with_enough_beads
from ._questions import require_energy_to_follow_forces


def run_pilot(bench: Bench, first_step_fs: float) -> Outcome:
    """Return the input that has held, or raise `NoVerdict`. `first_step_fs` is a step that the user has trusted."""
    require_energy_to_follow_forces(bench.engine)
    settled = settle_from_the_start(bench, first_step_fs)
    measured = measure(bench, settled)
    measured = with_enough_beads(bench, measured)
    return choose(bench, measured)
