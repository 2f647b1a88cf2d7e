"""The edits that `tune` tries. Unlike those of `check`, they need not be known to be safe: the trial decides."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

from .._units import FEMTOSECOND
from ..checking import _rules as rules
from ..checking._bead_count import count_beads
from ..checking._purpose import STATICS, Purpose
from ..checking._recommend import (
    choose_masses,
    choose_nmts,
    dividing_step,
    flag_edits,
    ideal_step,
    sampled_outer_step,
    slower_barostat,
)
from ..checking._thermostat import gets_pile, with_thermostat
from ..checking._vibration import Vibration
from ..inputs._edits import Edits
from ..inputs._settings import Settings
from ..theory._limits import STRONG_FRICTION
from ..theory._splitting import CONSTANT_PRESSURE

# The cell's thermostat should leave it at least this many steps to move, or the volume only creeps.
_LEAST_CELL_FRICTION_STEPS = 20


def scaled_step(settings: Settings, first: Settings, step_fs: float) -> float:
    """Return the step of a system when the first has `step_fs`. All change by one factor, as they share the strides."""
    return step_fs if settings.dt == first.dt else float(f"{step_fs * settings.dt / first.dt:.10g}")


def firm_edits(settings: Settings, base: Edits, step_fs: float, tau_fs: float) -> Edits:
    """Return `base` as a run of plain PIMD under PILE, which is how the pilot reaches a thermal state."""
    return replace(
        base,
        **flag_edits(settings),
        mode=None if settings.mode in CONSTANT_PRESSURE else "nvt",
        drops_frequencies=settings.style.endswith("cmd"),
        nmts=base.nmts or choose_nmts(settings),
        thermostat="pile_l",
        tau_fs=float(f"{tau_fs:.3g}"),
        pile_lambda=STRONG_FRICTION,
        step_fs=step_fs,
    )


def shared_vibrations(systems: Sequence[Settings], vibrations: Sequence[Vibration]) -> list[Vibration]:
    """Give systems of the same atoms the worst of their vibrations, so that a template can have one set of edits."""

    def kind(index: int) -> object:
        return systems[index].labels, systems[index].physical_masses, [each[0] for each in vibrations[index].tried]

    shared = []
    for index, own in enumerate(vibrations):
        alike = [vibration for other, vibration in enumerate(vibrations) if kind(other) == kind(index)]
        worst = own._replace(
            physical=max(each.physical for each in alike),
            moving=max(each.moving for each in alike),
            tried=tuple((masses, max(each.tried[i][1] for each in alike)) for i, (masses, _) in enumerate(own.tried)),
            cell_stiffness=max(each.cell_stiffness or 0.0 for each in alike) or None,
        )
        shared.append(worst)
    return shared


def automatic_beads(settings: Settings, vibration: Vibration, purpose: Purpose) -> Edits:
    """Return the beads, and the `eco` springs if they are allowed and need fewer, for `AUTO_BEAD_TOLERANCE`."""
    if settings.thermostat.is_coloured:  # PILE will replace it
        settings = replace(settings, eco_obstacle=settings.eco_obstacle_under_pile)
    count = count_beads(settings, vibration.physical, purpose.name, rules.AUTO_BEAD_TOLERANCE, rules.AUTO_ECO_MARGIN)
    assert count is not None
    if count.eco is not None and (count.eco < count.trotter or settings.style == "eco"):
        return Edits(nbeads=count.eco, eco=count.eco_wavenumber)
    return Edits(nbeads=count.trotter)


def longest_step(settings: Settings, vibration: Vibration, purpose: Purpose) -> float:
    """Return the step, in fs, with which the trials of a system begin. Beside sampled beads it is the inner one."""
    _, moving = choose_masses(settings, vibration, purpose)
    step_fs = ideal_step(settings, vibration._replace(moving=moving), purpose)
    kinds = settings.thermostat.kinds
    has_pile = any("PILE" in kind for kind in kinds) or gets_pile(settings, purpose)
    if purpose.name == STATICS and settings.mode != "nve" and not has_pile:  # a GLE's friction may be weak
        step_fs *= rules.WEAK_THERMOSTAT_STEP / rules.STATICS_STEP
    return step_fs


def longest_outer_step(settings: Settings, vibration: Vibration, purpose: Purpose) -> float:
    """Return the same for the time step with sampled beads."""
    if choose_masses(settings, vibration, purpose)[0]:  # `candidate` gives those a firm thermostat
        return rules.SAMPLED_OVER_STATICS * longest_step(settings, vibration, purpose)
    return sampled_outer_step(replace(settings, sampling_masses={}), vibration)


def rounded_step(settings: Settings, purpose: Purpose, step_fs: float) -> float:
    """Round a step down for writing. For dynamics it divides the interval of the frames, which then stays."""
    if settings.clock:
        return settings.step_fs
    if purpose.name == STATICS or not settings.outputs.frame_strides:
        return rules.two_digits_down(step_fs)
    return dividing_step(settings, step_fs, rules.FRAME_SLACK)


def candidate(settings: Settings, vibration: Vibration, purpose: Purpose, base: Edits, step_fs: float) -> Edits:
    """Return `base` with the step, the sampling masses, and the thermostat and barostat that suit them."""
    masses, _ = choose_masses(settings, vibration, purpose)
    nmts = choose_nmts(settings)
    edits = replace(
        base,
        **flag_edits(settings),
        masses=None if masses == settings.sampling_masses else masses,
        nmts=None if nmts == settings.nmts else nmts,
        barostat_tau_fs=slower_barostat(settings, vibration, step_fs),
        step_fs=step_fs,
        keeps_frames=purpose.name != STATICS,
    )
    friction_tau = settings.barostat.friction_tau if settings.barostat else None
    if friction_tau and friction_tau / FEMTOSECOND < _LEAST_CELL_FRICTION_STEPS * step_fs:
        edits = replace(edits, cell_friction_fs=rules.two_digits_up(2 * _LEAST_CELL_FRICTION_STEPS * step_fs))
    return with_thermostat(edits, settings, vibration, purpose, masses, is_long=True)
