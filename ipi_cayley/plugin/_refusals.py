"""What the flags mean, and what we decline to run. All of it comes before the first force call."""

from __future__ import annotations

import math
import re
from typing import Any

import ipi

from .._errors import CayleyError
from ..theory._maps import STRONG_CAYLEY
from ._names import BCOCB, FRICTION_TAG, dynamics_of, respelled, selects_us, thermostats_of

# Keep in step with install_requires in setup.cfg.
_OLDEST, _TOO_NEW = (3, 1, 12), (3, 4)


def _version() -> str:
    return str(getattr(ipi, "__version__", "unknown"))


def version_is_tested() -> bool:
    return _OLDEST <= tuple(int(part) for part in re.findall(r"\d+", _version())[:3]) < _TOO_NEW


def names_propagator(parsed: Any) -> bool:
    """Whether the input of a system spells its propagator out, as opposed to taking the default."""
    return parsed.normal_modes._explicit and parsed.normal_modes.propagator._explicit


def resolve_flags(parsed: Any, system: Any) -> None:
    """Spell `bcocb` out as `baoab` and `strong_cayley`, which is also what checkpoints hold."""
    for dynamics in dynamics_of(system.motion):
        if dynamics.splitting == BCOCB:
            if names_propagator(parsed) and not selects_us(system):
                raise CayleyError(
                    f"splitting='{BCOCB}' needs the propagator '{STRONG_CAYLEY}', but <normal_modes> asks for "
                    f"'{system.nm.propagator}'.\nRemove propagator='{system.nm.propagator}', "
                    "or keep it and use splitting='baoab'."
                )
            dynamics.splitting, system.nm.propagator = "baoab", STRONG_CAYLEY
    for dynamics in dynamics_of(system.motion):
        _require_friction_tag_applies(system, dynamics)


def _require_friction_tag_applies(system: Any, dynamics: Any) -> None:
    for thermostat in thermostats_of(dynamics.thermostat) + thermostats_of(dynamics.barostat.thermostat):
        frequency = getattr(thermostat, FRICTION_TAG, None)
        if frequency is None:
            continue
        if not hasattr(thermostat, "pilescale"):
            problem = "acts on the thermostats pile_l and pile_g only. Use one of them"
        elif not selects_us(system):
            problem = f"is derived for the '{STRONG_CAYLEY}' propagator. Select that, or splitting='{BCOCB}'"
        elif math.prod(dynamics.nmts) > 1:
            problem = "is derived for a single time step. Set every entry of <nmts> to 1"
        elif not 0 < frequency * dynamics.dt < 2:
            problem = (
                f"times the time step is {frequency * dynamics.dt:.3g}, and must lie between 0 and 2, the limit "
                "of stability. Check its units (such as units='inversecm'), shorten the step"
            )
        else:
            continue
        raise CayleyError(f"<{FRICTION_TAG}> {problem}, or remove the tag.")


def inner_steps_agree(system: Any) -> bool:
    steps = [dynamics.dt / math.prod(dynamics.nmts) for dynamics in dynamics_of(system.motion)]
    return all(math.isclose(step, steps[0], rel_tol=1e-7) for step in steps)


def require_supported(system: Any) -> None:
    """Refuse a system that selects us and that we cannot run correctly."""
    if not version_is_tested():
        raise CayleyError(
            f"i-PI {_version()} is not a version that this plugin is tested with (3.1.12 up to the 3.3 series).\n"
            "Run pip install 'ipi>=3.1.12,<3.4', upgrade ipi-cayley, or remove its flag from the input."
        )
    bosons = system.nm.bosons
    if len(bosons[0] if isinstance(bosons, tuple) else bosons):
        raise CayleyError(
            f"'{STRONG_CAYLEY}' and '{BCOCB}' cannot move bosons, whose springs have no fixed normal modes.\n"
            "Use propagator='bab' with splitting='obabo' or 'baoab', or remove <bosons>."
        )
    for dynamics in dynamics_of(system.motion):
        if dynamics.enstype == "nvt-cc" and dynamics.splitting == "baoab":
            raise CayleyError(
                f"mode='nvt-cc' has no '{BCOCB}' (or 'baoab') splitting: i-PI would run OBABO with twice the "
                f"thermostat time.\nUse splitting='obabo' with <normal_modes propagator='{STRONG_CAYLEY}'/>."
            )
        if dynamics.enstype == "nvt-cc" and (math.prod(dynamics.nmts) > 1 or len(dynamics.nmts) > 1):
            raise CayleyError(
                "mode='nvt-cc' ignores <nmts> in its kicks, so its springs and forces would run on different "
                "time steps.\nRemove <nmts> and <mts_weights>, or use mode='nvt'."
            )
    if not inner_steps_agree(system):
        raise CayleyError(
            "the dynamics inside a 'multi' motion have unequal time steps, but i-PI moves the ring polymers of "
            "all of them by the last one.\nGive them the same <timestep> and <nmts>."
        )


def require_still_supported(system: Any) -> None:
    """Refuse what a script has changed since the input was read, where i-PI would go on in silence."""
    if hasattr(system.nm, "is_strong_cayley"):
        changed = not selects_us(system)
    else:
        changed = respelled(system.nm.propagator, STRONG_CAYLEY) == STRONG_CAYLEY
    if changed or any(respelled(dynamics.splitting, BCOCB) == BCOCB for dynamics in dynamics_of(system.motion)):
        raise CayleyError(
            f"'{BCOCB}' and '{STRONG_CAYLEY}' cannot be switched on or off in a simulation that is already loaded.\n"
            "Change the input, and load it again."
        )
    if selects_us(system):
        require_supported(system)
        for dynamics in dynamics_of(system.motion):
            _require_friction_tag_applies(system, dynamics)


def require_sound_noise(prng: Any) -> None:
    if prng.n_threads > 1:
        raise CayleyError(
            "with <prng n_threads> above 1, i-PI returns uninitialised memory instead of random numbers, and "
            "writes checkpoints that it cannot read.\nRemove n_threads."
        )


def require_labels_fit_potentials(system: Any) -> None:
    """Let our in-process water see the atoms' labels, and refuse a batch that i-PI would wait for for ever."""
    for component in system.forces.mforces:
        forcefield = component.ff
        check_labels = getattr(getattr(forcefield, "driver", None), "check_labels", None)
        if check_labels is None:
            continue
        try:
            check_labels([str(name) for name in system.beads.names])
        except ValueError as error:
            raise CayleyError(str(error)) from None
        alone = len(system.simul.syslist) == 1 and [c.ff for c in system.forces.mforces].count(forcefield) == 1
        if alone and not forcefield.threaded and component.nbeads % forcefield.batch_size:
            raise CayleyError(
                f"<batch_size> {forcefield.batch_size} does not divide the {component.nbeads} beads of "
                f"'{forcefield.name}', so i-PI would wait for ever. Set it to {component.nbeads}."
            )
