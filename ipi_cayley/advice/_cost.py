"""Count the force calls of an input. One call is one evaluation of one force on one bead."""

from __future__ import annotations

import math

from ..inputs._edits import Edits
from ..inputs._settings import Settings


def calls_per_step(settings: Settings, edits: Edits) -> int:
    """Return the force calls of one time step of a system, once these edits are made. A bias is not counted."""
    nmts, total = edits.nmts or settings.nmts, 0
    for force in settings.forces:
        if force.levels:
            beads = edits.nbeads if edits.nbeads and force.nbeads == settings.nbeads else force.nbeads
            total += min(beads, edits.nbeads or beads) * math.prod(nmts[: max(force.levels) + 1])
    return total


def calls_per_ps(settings: Settings) -> float:
    return 1000 * calls_per_step(settings, Edits()) / settings.step_fs if settings.mode else 0.0
