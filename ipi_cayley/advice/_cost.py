"""Count the force calls of an input. One call is one evaluation of one force on one bead."""

from __future__ import annotations

import math

from ..inputs._edits import Edits
from ..inputs._settings import Settings
from ..watch._audit import AUDIT_SHARE


def calls_per_step(settings: Settings, edits: Edits) -> int:
    """Return the force calls of one time step of a system, once these edits are made.

    A bias and our fitted reference are not counted.
    """
    nmts, total = edits.nmts or settings.nmts, 0
    for force in settings.forces:
        if force.is_reference or not force.levels:
            continue
        beads = force.nbeads
        if edits.contraction:
            beads = edits.contraction.nbeads
        elif edits.nbeads:
            beads = edits.nbeads if beads == settings.nbeads else min(beads, edits.nbeads)
        total += beads * math.prod(nmts[: max(force.levels) + 1])
    return total


def calls_per_ps(settings: Settings) -> float:
    """Return the force calls in one ps of a run, with those of its audits."""
    if not settings.mode:
        return 0.0
    return 1000 * calls_per_step(settings, Edits()) / settings.step_fs * (1 + AUDIT_SHARE * settings.has_reference)
