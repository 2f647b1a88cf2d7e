"""Decide whether `tune` can give an input a new step and a new start, and leave it the same simulation."""

from __future__ import annotations

from ..inputs._settings import Settings
from ._predict import outside_model

AUTO = "auto"
_TRIED_MODES = ("nve", "nvt", "npt", "nst")
# Momenta that are drawn at a temperature within this share of the ensemble's are meant to be thermal.
_SAME_TEMPERATURE = 0.05


def why_not_tuned(system: list[Settings], beads: int | str | None) -> str:
    """Return a clause that says why `tune` leaves a system alone, or an empty string. `beads` is `--beads`."""
    settings = system[0]
    if settings.thermostat.is_coloured:
        if beads != AUTO:
            return (
                "PIGLET's matrices are fitted for their own step and beads. splitting='bcocb' removes its resonances, "
                "and --beads auto replaces it by PILE"
            )
        if settings.nbeads == 1:
            return "its thermostat stands in for a path integral, or drives the system on purpose"
    elif reason := outside_model(settings):
        return reason
    if settings.mode not in _TRIED_MODES:
        return f"we have not run long steps with mode='{settings.mode}'"
    if settings.other_motions:
        return f"a short trial cannot tell what its motion '{settings.other_motions[0]}' does in a long run"
    if settings.clock:
        return f"{settings.clock} keeps time by counting steps. `check --write` adds our flag at the same step"
    if settings.mode == "nve" and not _is_thermal(settings):
        return "it runs at constant energy from a start that is not thermal, which a settled state would replace"
    return ""


def why_no_twins(systems: list[list[Settings]]) -> str:
    """Return a clause that says why the twin test cannot run on an input, or an empty string."""
    settings = systems[0][0]
    if not any(each.has_reference for system in systems for each in system):
        return "it has no contraction that `i-pi-cayley tune` has fitted, so there is no error to measure"
    if len(systems) > 1 or len(systems[0]) > 1 or settings.mode not in _TRIED_MODES:
        return f"they need one system with one dynamics, whose mode is one of {', '.join(_TRIED_MODES)}"
    count = min(force.nbeads for force in settings.forces)
    references = sorted((f.nbeads, f.weight * f.level_weight) for f in settings.forces if f.is_reference)
    costly_counts = {force.nbeads for force in settings.forces if not force.is_reference}
    if references != [(count, -1), (settings.nbeads, 1)] or costly_counts != {count}:
        return "its <forces> are no longer laid out as `tune` wrote them. Tune it again"
    return ""


def _is_thermal(settings: Settings) -> bool:
    start, own = settings.start, settings.temperatures[0]
    if own <= 0 or start.kind not in ("drawn", "stored"):
        return False
    return abs((start.temperature or own) / own - 1) <= _SAME_TEMPERATURE


def why_beads_stay(settings: Settings, nbeads: int | None = None) -> str:
    """Return a clause that says why a system cannot get other beads, or this count of them, or an empty string."""
    if settings.style == "manual":
        return "its <frequencies> are listed for each mode"
    if not settings.thermostat.is_coloured and any("NMGLE" in kind for kind in settings.thermostat.kinds):
        return "its thermostat has a matrix for each mode"
    highest = max((stream.highest_bead for stream in settings.outputs.streams), default=-1)
    if nbeads is not None and highest >= nbeads:
        return f"an output asks for bead {highest}"
    return ""
