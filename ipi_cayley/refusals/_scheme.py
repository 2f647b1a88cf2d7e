"""List what we decline to run. A run goes through this list before its first force call, and so does `check`.

Each rule yields messages that name a cause and its cure.
"""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from types import SimpleNamespace
from typing import Any, NamedTuple

import ipi
import numpy as np
from ipi.engine.normalmodes import NormalModes
from ipi.utils.units import Constants

from .._errors import CayleyError
from .._names import (
    BCOCB,
    CAPPED_BCOCB,
    FRICTION_TAG,
    MASSES_TAG,
    SHORTHANDS,
    bare_label,
    is_our_subclass,
    respelled,
    sampled_beads_of,
)
from ..host._parts import dynamics_of, has_coloured_temperature, motions_of, thermostats_of
from ..host._protocols import IpiDynamics, IpiNormalModes, IpiSimulation, IpiSystem, IpiThermostat
from ..theory._maps import CAP, CAPPED_CAYLEY, STRONG_CAYLEY
from ..theory._splitting import has_thermostat
from ._sampled_beads import HARMLESS_MOTIONS, Surroundings, sampling_refusals

# Keep in step with install_requires in setup.cfg.
_OLDEST, _TOO_NEW = (3, 1, 12), (3, 4)


def _version() -> str:
    return str(getattr(ipi, "__version__", "unknown"))


def version_is_tested() -> bool:
    return _OLDEST <= tuple(int(part) for part in re.findall(r"\d+", _version())[:3]) < _TOO_NEW


class Potential(NamedTuple):
    """An `ffdirect` that serves one force component."""

    name: str
    nbeads: int
    batch_size: int
    waits: bool  # for a full batch, which no other component helps to fill
    check_labels: Callable[[list[str]], None] | None  # only our own potentials have it

    @classmethod
    def of(cls, force: Any, users: list[str], nbeads: int, batch_size: int, threaded: bool, check: Any) -> Potential:
        """Describe the potential of `force` in a system with `nbeads` beads.

        `users` names the force field of every component of every system.
        """
        waits = not threaded and users.count(force.ffield) == 1
        return cls(force.ffield, min(force.nbeads or nbeads, nbeads), batch_size, waits, check)


@dataclass
class Setup:
    """What the rules need to know of one system. It comes from i-PI's objects in a run, and from parsed tags in
    `check`.
    """

    nm: IpiNormalModes
    dynamics: list[Any]
    nbeads: int
    temperature: float
    labels: list[str] | None  # None if they are not known
    potentials: list[Potential]
    noise_threads: int
    surroundings: Surroundings
    loaded: bool = False

    @classmethod
    def of(cls, system: IpiSystem, simulation: IpiSimulation) -> Setup:
        nbeads = system.beads.nbeads
        potentials = []
        users = [component.ffield for each in simulation.syslist for component in each.fcomp]
        for component in system.fcomp:
            field = simulation.fflist.get(component.ffield)
            if field is not None and hasattr(field, "driver"):
                check = getattr(field.driver, "check_labels", None)
                potentials.append(Potential.of(component, users, nbeads, field.batch_size, field.threaded, check))
        labels = [bare_label(str(name)) for name in system.beads.names]
        loaded = hasattr(system, "simul")
        motions = dynamics_of(system.motion)
        threads = simulation.prng.n_threads
        others = [type(each).__name__ for each in motions_of(system.motion) if each not in motions[:1]]
        around = Surroundings(
            system.fcomp,
            system.ensemble.bcomp,
            system.ensemble.hweights,
            [HARMLESS_MOTIONS.get(name, name) for name in others],
            {name for name, field in simulation.fflist.items() if type(field).__name__ in ("FFPlumed", "FFdmd")},
        )
        return cls(system.nm, motions, nbeads, system.ensemble.temp, labels, potentials, threads, around, loaded)

    @property
    def ours(self) -> bool:
        return self.nm.propagator in CAP

    @property
    def shorthands(self) -> list[str]:
        """The splittings of ours that could not be spelled out, because the propagator contradicts them."""
        names = (respelled(dynamics.splitting, SHORTHANDS) for dynamics in self.dynamics)
        return [name for name in names if name in SHORTHANDS]

    @property
    def masses(self) -> dict[str, float]:
        return getattr(self.nm, MASSES_TAG, {})


def modes_at(nm: IpiNormalModes, nbeads: int, temperature: float) -> SimpleNamespace:
    """Return as much of a bound `NormalModes` as i-PI's own formulas for frequencies and masses read."""
    omegan = abs(temperature) * nbeads * Constants.kb / Constants.hbar
    modes = SimpleNamespace(
        mode=nm.mode, nm_freqs=np.array(nm.nm_freqs), nbeads=nbeads, omegan=omegan, _omegak=np.zeros(nbeads)
    )
    modes.omegak, modes.o_omegak = NormalModes.get_omegak(modes), NormalModes.get_o_omegak(modes)
    return modes


def inner_steps_agree(dynamics: list[Any]) -> bool:
    steps = [each.dt / math.prod(each.nmts) for each in dynamics]
    return all(math.isclose(step, steps[0], rel_tol=1e-7) for step in steps)


UNTESTED = (
    f"i-PI {_version()} is not a version that this plugin is tested with (3.1.12 up to the 3.3 series).\n"
    "Run pip install 'ipi>=3.1.12,<3.4', upgrade ipi-cayley, or remove its flag from the input."
)


def _version_untested(setup: Setup) -> Iterator[str]:
    if (setup.ours or setup.shorthands) and not version_is_tested():
        yield UNTESTED


def _bosons(setup: Setup) -> Iterator[str]:
    bosons = setup.nm.bosons
    if (setup.ours or setup.shorthands) and len(bosons[0] if isinstance(bosons, tuple) else bosons):
        yield (
            "the Cayley propagators cannot move bosons, whose springs have no fixed normal modes.\n"
            "Use propagator='bab' with splitting='obabo' or 'baoab', or remove <bosons>."
        )


def _flags(setup: Setup) -> Iterator[str]:
    propagator = setup.nm.propagator
    is_subclass = is_our_subclass(setup.nm)
    if not setup.loaded:
        for name in setup.shorthands:
            yield (
                f"splitting='{name}' needs the propagator '{SHORTHANDS[name]}', but the system has "
                f"'{propagator}'.\nRemove propagator='{propagator}' from <normal_modes>, or use splitting='baoab'."
            )
        return
    switched_off = is_subclass and not setup.ours
    switched_on = not is_subclass and respelled(propagator, CAP) in CAP
    if setup.shorthands or switched_on or switched_off:
        yield (
            "the flags of ipi-cayley cannot be switched on or off in a simulation that is already loaded.\n"
            "Change the input, and load it again."
        )


def _fixed_centroid(setup: Setup) -> Iterator[str]:
    for dynamics in setup.dynamics if setup.ours else []:
        if dynamics.enstype != "nvt-cc":
            continue
        if dynamics.splitting == "baoab" and setup.nm.propagator == STRONG_CAYLEY:
            yield (
                f"mode='nvt-cc' has no '{BCOCB}' (or 'baoab') splitting with '{STRONG_CAYLEY}'.\n"
                f"Use splitting='{CAPPED_BCOCB}', or 'obabo' with <normal_modes propagator='{STRONG_CAYLEY}'/>."
            )
        if math.prod(dynamics.nmts) > 1 or len(dynamics.nmts) > 1:
            yield "mode='nvt-cc' has no multiple time steps.\nRemove <nmts> and <mts_weights>, or use mode='nvt'."


def _unequal_steps(setup: Setup) -> Iterator[str]:
    if setup.ours and not inner_steps_agree(setup.dynamics):
        yield (
            "the dynamics inside a 'multi' motion have unequal time steps, but i-PI moves the ring polymers of "
            "all of them by the last one.\nGive them the same <timestep> and <nmts>."
        )


def _hamiltonian_weights(setup: Setup) -> Iterator[str]:
    if setup.ours and setup.dynamics and (np.asarray(setup.surroundings.hamiltonian_weights) != 1).any():
        yield (
            "i-PI leaves <hamiltonian_weights>, and any bias beside them, out of the forces, so the run would not "
            "sample that Hamiltonian.\nRemove the tag, and give each weight to its force as <force weight='...'>."
        )


def _coloured_temperature(setup: Setup) -> Iterator[str]:
    if not any(map(has_coloured_temperature, setup.dynamics)):
        return
    cause = "changes the modes' frequencies, on which the temperature of PIGLET, or of any GLE with a <C>, depends"
    if setup.nm.propagator == CAPPED_CAYLEY:
        yield f"'{CAPPED_CAYLEY}' {cause}.\nUse splitting='{BCOCB}' (propagator='{STRONG_CAYLEY}') instead."
    if setup.masses:
        yield f"<{MASSES_TAG}> {cause}.\nRemove the tag."


def _sampling_masses(setup: Setup) -> Iterator[str]:
    if not setup.masses:
        return
    if not setup.ours:
        yield f"<{MASSES_TAG}> needs one of our propagators.\nUse splitting='{CAPPED_BCOCB}', or remove the tag."
    purposes = [f"style='{setup.nm.mode}'"] if setup.nm.mode.endswith("cmd") else []
    for dynamics in setup.dynamics:
        if dynamics.enstype.startswith("eda") or not has_thermostat(dynamics.enstype):
            purposes.append(f"mode='{dynamics.enstype}'")
        elif type(dynamics).__name__ != "Dynamics":
            yield f"<{MASSES_TAG}> does not act on constrained dynamics.\nRemove the tag, and set the masses."
    for purpose in purposes:
        yield (
            f"<{MASSES_TAG}> is for static averages, and would falsify the dynamics of {purpose}.\n"
            "Remove the tag, and shorten <timestep> again."
        )
    if setup.labels is not None and (unknown := [label for label in setup.masses if label not in setup.labels]):
        known = ", ".join(list(dict.fromkeys(setup.labels))[:12])
        yield f"<{MASSES_TAG}> lists {', '.join(unknown)}, which no atom is called.\nUse the labels {known}."


def _friction_tag(setup: Setup) -> Iterator[str]:
    for dynamics in setup.dynamics:
        for thermostat in thermostats_of(dynamics.thermostat) + thermostats_of(dynamics.barostat.thermostat):
            if hasattr(thermostat, FRICTION_TAG) and (problem := _friction_problem(setup, dynamics, thermostat)):
                yield f"<{FRICTION_TAG}> {problem}, or remove the tag."


def _friction_problem(setup: Setup, dynamics: IpiDynamics, thermostat: IpiThermostat) -> str:
    turn = getattr(thermostat, FRICTION_TAG) * dynamics.dt
    if not hasattr(thermostat, "pilescale"):
        return "acts on the thermostats pile_l and pile_g only. Use one of them"
    if not setup.ours:
        return f"is derived for '{STRONG_CAYLEY}' and '{CAPPED_CAYLEY}'. Select one, or splitting='{CAPPED_BCOCB}'"
    if math.prod(dynamics.nmts) > 1:
        return "is derived for a single time step. Set every entry of <nmts> to 1"
    if setup.masses:
        return f"is derived for the physical masses. Remove <{MASSES_TAG}>"
    if not 0 < turn < 2:
        return (
            f"times the time step is {turn:.3g}, and must lie between 0 and 2, the limit of stability. "
            "Check its units (such as units='inversecm'), shorten the step"
        )
    return ""


def _friction_with_light_modes(setup: Setup) -> Iterator[str]:
    for dynamics in setup.dynamics:
        for thermostat in thermostats_of(dynamics.thermostat):
            if not hasattr(thermostat, FRICTION_TAG) or _friction_problem(setup, dynamics, thermostat):
                continue
            if setup.loaded:
                factor = np.array(setup.nm.nm_factor)
            else:
                factor = NormalModes.get_nmm(modes_at(setup.nm, setup.nbeads, setup.temperature))
            if (getattr(thermostat, FRICTION_TAG) * dynamics.dt >= 2 * np.sqrt(factor)).any():
                yield (
                    f"<{FRICTION_TAG}> makes an internal mode unstable with these scaled masses.\n"
                    "Shorten <timestep>, lower the <frequencies> of the normal modes, or remove the tag."
                )


def _threaded_noise(setup: Setup) -> Iterator[str]:
    if setup.ours and setup.noise_threads > 1:
        yield (
            "with <prng n_threads> above 1, i-PI returns uninitialised memory instead of random numbers, and "
            "writes checkpoints that it cannot read.\nRemove n_threads."
        )


def _atoms_of_potentials(setup: Setup) -> Iterator[str]:
    for potential in setup.potentials:
        if potential.check_labels is not None and setup.labels is not None:
            try:
                potential.check_labels(setup.labels)
            except ValueError as error:
                yield getattr(error, "reason", str(error))


def _batches(setup: Setup) -> Iterator[str]:
    is_sampled = any(map(sampled_beads_of, setup.surroundings.forces))  # such a run finishes its batches
    for potential in () if is_sampled else setup.potentials:
        if (setup.ours or potential.check_labels) and potential.waits and potential.nbeads % potential.batch_size:
            yield (
                f"<batch_size> {potential.batch_size} does not divide the {potential.nbeads} beads of "
                f"'{potential.name}', so i-PI would wait for ever. Set it to {potential.nbeads}."
            )


# After one of these there is no scheme that `check` could judge.
_OF_THE_SCHEME = (
    _version_untested,
    _bosons,
    _flags,
    _fixed_centroid,
    _unequal_steps,
    _hamiltonian_weights,
    _coloured_temperature,
    _sampling_masses,
    _friction_tag,
    sampling_refusals,
)
# What no other edit can cure comes first.
_REFUSALS = (
    _atoms_of_potentials,
    *_OF_THE_SCHEME,
    _friction_with_light_modes,
    _threaded_noise,
    _batches,
)


class Refusal(NamedTuple):
    reason: str  # the cause and the cure
    of_the_scheme: bool


def refusals(setup: Setup) -> list[Refusal]:
    return [Refusal(reason, rule in _OF_THE_SCHEME) for rule in _REFUSALS for reason in rule(setup)]


def require_supported(simulation: IpiSimulation) -> None:
    """Raise the first refusal of any system. It is called as a simulation is bound, and again before each run, since a
    script may have changed the simulation.
    """
    for system in simulation.syslist:
        for refusal in refusals(Setup.of(system, simulation)):
            raise CayleyError(refusal.reason)
