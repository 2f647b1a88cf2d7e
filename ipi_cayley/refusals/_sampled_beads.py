"""List what we decline to run with sampled beads. `_scheme.py` goes through this list with its own."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from .._names import CAPPED_BCOCB, SAMPLED_BEADS, sampled_beads_of
from .._units import FEMTOSECOND
from .._wording import counted
from ..host._parts import has_coloured_temperature, thermostats_of
from ..host._protocols import IpiDynamics
from ..theory._splitting import CONSTANT_PRESSURE, levels_of

if TYPE_CHECKING:
    from ._scheme import Setup

# The motions that may act beside the dynamics, by their class in i-PI and by their mode in an input.
HARMLESS_MOTIONS = {"TemperatureRamp": "t_ramp", "PressureRamp": "p_ramp", "AlchemyMC": "alchemy"}
_PISTONS = "BaroBZP", "BaroMTK", "BaroRGB"


class Surroundings(NamedTuple):
    """What these rules need to know of a system, beside its `Setup`."""

    forces: list[Any]  # i-PI's unbound components, as are those of the bias
    bias: list[Any]
    hamiltonian_weights: np.ndarray
    other_motions: list[str]  # the modes of all that act beside its first dynamics
    with_history: set[str]  # the force fields that change as the run goes on, which are PLUMED and driven MD


def sampling_refusals(setup: Setup) -> Iterator[str]:
    around = setup.surroundings
    if any(map(sampled_beads_of, around.bias)):
        yield f"{SAMPLED_BEADS} does not act on a <bias>.\nRemove it there; nbeads='1' puts a bias on the centroid."
    if not any(map(sampled_beads_of, around.forces)):
        yield from _levels_left_behind(setup)
        return
    if not setup.ours or any(dynamics.splitting != "baoab" for dynamics in setup.dynamics):
        yield f"{SAMPLED_BEADS} needs our time step.\nUse splitting='{CAPPED_BCOCB}' in <dynamics>."
    for obstacle, cure in _obstacles(setup, around):
        without = f"remove the attribute{_and_the_inner_steps(setup)}"
        yield f"{SAMPLED_BEADS} does not go with {obstacle}.\n{cure}, or {without}."


def _and_the_inner_steps(setup: Setup) -> str:
    """Return the clause that takes the inner steps out together with the attribute. It is empty if there are none."""
    for dynamics in setup.dynamics:
        if len(dynamics.nmts) > 1:
            return f", <nmts> and any <mts_weights>, and set <timestep> to {_inner_step(dynamics)}"
    return ""


def _inner_step(dynamics: IpiDynamics) -> str:
    return f"{dynamics.dt / max(math.prod(dynamics.nmts), 1) / FEMTOSECOND:.4g} fs"


def _levels_left_behind(setup: Setup) -> Iterator[str]:
    """Refuse what i-PI would end in a traceback. It is what remains if only the attribute is removed."""
    for dynamics in setup.dynamics if setup.ours else ():
        levels = len(dynamics.nmts)
        for force in [force for force in setup.surroundings.forces if len(force.mts_weights) != levels][:1]:
            yield (
                f"<nmts> has {counted(levels, 'level')}, but '{force.ffield}' has {len(force.mts_weights)} in its "
                f"<mts_weights>, and no force has {SAMPLED_BEADS}.\nFor all beads in every step, remove <nmts> and any "
                f"<mts_weights>, and set <timestep> to {_inner_step(dynamics)}. Or give each force a weight for "
                "each level."
            )


def _obstacles(setup: Setup, around: Surroundings) -> Iterator[tuple[str, str]]:
    others = [mode for mode in around.other_motions if mode not in HARMLESS_MOTIONS.values()]
    if others or not setup.dynamics:
        yield (
            f"the motion '{others[0] if others else 'dummy'}'",
            "Use one dynamics, with at most ramps and alchemy beside it",
        )
        return
    yield from obstacles_in_the_ensemble(setup)
    dynamics = setup.dynamics[0]
    if len(dynamics.nmts) > 2 or (dynamics.nmts[0] != 1) or min(dynamics.nmts) < 1:
        yield f"<nmts>{list(map(int, dynamics.nmts))}</nmts>", "Write <nmts>[1,k]</nmts> for k inner steps"
    if has_coloured_temperature(dynamics):
        yield "a thermostat that has no single temperature, such as PIGLET", "Use 'pile_l'"
    levels = len(dynamics.nmts)
    for force in around.forces:
        weights = levels_of(force.mts_weights, levels, bool(sampled_beads_of(force)))
        if len(weights) != levels:
            yield f"{len(weights)} <mts_weights> of '{force.ffield}' for {levels} in <nmts>", "Remove the <mts_weights>"
        if not sampled_beads_of(force):
            continue
        if any(weights[1:]):
            yield f"an inner weight in the <mts_weights> of '{force.ffield}'", "Remove the <mts_weights>"
        if 0 < force.nbeads < setup.nbeads:
            yield f"the contraction nbeads='{force.nbeads}' of the same force '{force.ffield}'", "Remove that nbeads"
        if force.ffield in around.with_history:
            yield f"'{force.ffield}', which keeps a history of its calls", "Mark only the costly forces"


def obstacles_in_the_ensemble(setup: Setup) -> Iterator[tuple[str, str]]:
    """Yield each obstacle that no edit of the steps or the beads removes, with its cure."""
    for dynamics in setup.dynamics[:1]:
        yield from _of_the_dynamics(dynamics)
    if setup.temperature <= 0:
        yield "an <ensemble> without a positive <temperature>", "Give it one"


def _of_the_dynamics(dynamics: IpiDynamics) -> Iterator[tuple[str, str]]:
    if dynamics.enstype == "nve":
        yield (
            "mode='nve', since the friction that answers the noise is a weak thermostat",
            "Use TRPMD (pile_g in 'nvt')",
        )
    elif dynamics.enstype not in ("nvt", "npt", "nst") or type(dynamics).__name__ != "Dynamics":
        yield f"mode='{dynamics.enstype}' in this motion", "Use 'nvt', 'npt' or 'nst' in <motion mode='dynamics'>"
    elif dynamics.enstype in CONSTANT_PRESSURE and type(dynamics.barostat).__name__ not in _PISTONS:
        yield "a barostat that has no piston", "Use the mode 'isotropic', 'flexible' or 'anisotropic'"
    if any(getattr(each, "pilect", 0) or hasattr(each, "_intau") for each in thermostats_of(dynamics.thermostat)):
        yield "a thermostat that has no single temperature, as under <pile_centroid_t> or 'cl'", "Use plain 'pile_l'"
