"""Decide whether `tune` can give an input a new step and a new start, and leave it the same simulation."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

from .._wording import counted
from ..checking._predict import outside_model
from ..checking._rules import FEWEST_BEADS_TO_SAMPLE
from ..inputs._settings import Settings
from ._trotter import is_suzuki_chin, outputs_without_counterpart

AUTO = "auto"
_TRIED_MODES = ("nve", "nvt", "npt", "nst")


def why_not_tuned(system: list[Settings], beads: int | str | None) -> str:
    """Return all the clauses that say why `tune` leaves a system alone, or an empty string. `beads` is `--beads`."""
    return "; and ".join(_reasons_to_leave_alone(system[0], beads))


def _reasons_to_leave_alone(settings: Settings, beads: int | str | None) -> Iterator[str]:
    if is_suzuki_chin(settings):
        yield _suzuki_chin(settings)
    elif settings.thermostat.is_coloured and beads != AUTO:
        yield (
            "PIGLET's matrices are fitted for their own step and beads. splitting='bcocb' removes its resonances, "
            "and --beads auto replaces it by PILE"
        )
    elif settings.thermostat.is_coloured and settings.nbeads == 1:
        yield "its thermostat stands in for a path integral, or drives the system on purpose"
    elif not settings.thermostat.is_coloured and (reason := outside_model(settings)):
        yield reason
    elif settings.mode not in _TRIED_MODES:
        yield f"we have not run long steps with mode='{settings.mode}'"
    if settings.mode and (others := [mode for mode in settings.other_motions if mode != "alchemy"]):
        yield f"a short trial cannot tell what its motion '{others[0]}' does in a long run"
    if settings.clock_counts_calls:
        yield (
            f"{settings.clock} keeps time by counting force calls, which a pilot would upset. "
            "`check --write` adds our flag at the same step"
        )
    if settings.mode == "nve" and not settings.start.is_at(settings.temperatures[0]):
        yield "it runs at constant energy from a start that is not thermal, for which a thermal trial cannot vouch"


def _suzuki_chin(settings: Settings) -> str:
    route = "--beads auto replaces it by more beads, which can then be sampled"
    if outputs := outputs_without_counterpart(settings):
        route = f"Once you remove {' and '.join(outputs)}, which only it has, from the outputs, {route}"
    return f"we have not run long steps with Suzuki-Chin. {route}"


def why_not_sampled(systems: Sequence[Settings], nbeads: int | None) -> str:
    """Return all the clauses that say why an input keeps all its beads, or an empty string.

    `nbeads` is their count, or None while that is open.
    """
    clauses = [clause for settings in systems for clause in _obstacles(settings)]
    if nbeads is not None and nbeads < FEWEST_BEADS_TO_SAMPLE:
        clauses.append(f"with {counted(nbeads, 'bead')} they would save too little")
    return "; and ".join(dict.fromkeys(clauses))


def _obstacles(settings: Settings) -> Iterator[str]:
    yield from (f"they do not go with {obstacle}" for obstacle in settings.sampling_obstacles)
    if len(settings.nmts) > 1:
        yield "the input splits its forces already (without <nmts> and <mts_weights>, tune can sample them)"
    if own := [force.forcefield for force in settings.costly_forces if force.nbeads < settings.nbeads]:
        yield f"the input contracts the force '{own[0]}' itself (without its nbeads, tune can sample it)"


def why_beads_stay(settings: Settings) -> str:
    """Return a clause that says why a system cannot get other beads, or an empty string."""
    if settings.style == "manual":
        return "its <frequencies> are listed for each mode"
    if not settings.thermostat.is_coloured and any("NMGLE" in kind for kind in settings.thermostat.kinds):
        return "its thermostat has a matrix for each mode"
    if picked := [each.entry.strip() for each in settings.outputs.printed if each.number("nm") > 0]:
        return f"the output {picked[0]} picks a normal mode by its number"
    return ""
