"""Describe the conditions of a run: all that its averages could depend on.

The description holds every value of the input, less a short list of those that cannot matter. So an option that we have
never heard of keeps two runs apart. It is the same for an input, for the run that it starts, and for its RESTART.
"""

from __future__ import annotations

import enum
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from ipi.inputs.motion.motion import InputMotionBase
from ipi.utils.depend import dstrip
from ipi.utils.units import Constants

from .._names import MASSES_TAG, sampled_beads_of, selects_us
from ..theory._splitting import CONSTANT_PRESSURE, has_thermostat
from ._clocks import foreign_clock
from ._parts import dynamics_of, has_coloured_temperature, has_one_temperature, motions_of
from ._protocols import IpiSystem
from ._tag_values import as_stored, shown, values_in

# These say how a force field is reached, how far it has come, or what it reports.
_NOT_OF_A_FORCEFIELD = frozenset(
    {"name", "mode", "address", "port", "slots", "latency", "timeout", "threaded", "batch_size", "matching"}
    | {"exit_on_disconnect", "max_workers", "consolidate_messages", "active_thresh", "active_out"}
    | {"file", "init_file", "plumed_step", "plumedstep", "plumed_extras", "compute_work", "dmd_step"}
)
# These hold the state of a motion, which changes as it runs. The reference cell `h0` goes with the ensemble.
_STATE_OF_A_MOTION = frozenset({"ethermo", "ebaro", "ealc", "p", "s", "current_step", "intau", "idtau", "h0"})
# Any other motion is described by its kind alone, since it keeps its state in many tags.
_DESCRIBED_MOTIONS = ("Dynamics", "DrivenDynamics", "TemperatureRamp", "PressureRamp", "AlchemyMC")


class Feature(str, enum.Enum):
    """Something in a run that decides what follows from its columns. Each value completes "the run has ...".

    Properties files keep the names, so a name is never changed.
    """

    OUR_STEP = "the time step of ipi-cayley"
    SAMPLING_MASSES = "sampling masses"
    COLD_MOMENTA = "i-PI's own 'baoab', whose printed temperature is low"
    OUTER_FORCES = "i-PI's own multiple time step, whose printed pressure is high"
    FIXED_CENTRE = "a fixed centre of mass"
    BAROSTAT = "a barostat"
    HELD_CELL = "a barostat that holds some edges, or the volume, fixed"
    CONSTANT_STRESS = "a barostat at constant stress"
    FIXED_ATOMS = "fixed atoms"
    BIAS = "a bias"
    CHANGING_FORCES = "a bias or a force that changes with time"
    CONSTANT_ENERGY = "no thermostat"
    SEVERAL_TEMPERATURES = "a thermostat without one temperature for all modes, such as PIGLET"
    SUZUKI_CHIN = "the Suzuki-Chin factorisation"
    FIXED_CENTROIDS = "fixed centroids"
    OPEN_PATHS = "open paths"
    BOSONS = "bosons"
    OTHER_MOTION = "a motion other than plain dynamics, such as a ramp, a field or alchemical moves"


class Ensemble(NamedTuple):
    """The part of the conditions that replicas exchange."""

    temperature: float | None = None  # in atomic units; None under a ramp, or if the input names none
    pressure: float | None = None  # the same; None without a barostat
    values: dict[str, str] = {}


class Conditions(NamedTuple):
    """The dictionaries hold a text for each value of the input, by its path of tags."""

    ensemble: Ensemble = Ensemble()
    system: dict[str, str] = {}  # what is sampled: the forces, the bias and any fixed cell
    method: dict[str, str] = {}  # how: the beads, the time step, the thermostat and so on
    labels: tuple[str, ...] = ()
    masses: tuple[float, ...] = ()  # in dalton
    fixed_atoms: tuple[int, ...] = ()
    nbeads: int = 0
    features: frozenset[Feature] = frozenset()

    @property
    def is_known(self) -> bool:
        return self.nbeads > 0

    @property
    def values(self) -> dict[str, str]:
        return self.ensemble.values | self.system | self.method


class Forcefields:
    """The descriptions of the force fields of one parsed input. Files are looked for in the current folder."""

    def __init__(self, parsed: Any) -> None:
        self.keep_time = bool(foreign_clock(parsed, Path()))
        self._values = {tag.name.value: _of_a_forcefield(name, tag) for name, tag in parsed.extra if name[:2] == "ff"}

    def values_of(self, name: str) -> dict[str, str]:
        return self._values.get(name, {"forcefield": name})


def _of_a_forcefield(kind: str, tag: Any) -> dict[str, str]:
    is_remote = kind in ("ffsocket", "ffmpi")  # then its name is all that tells one force code from another
    return {"forcefield": tag.name.value if is_remote else kind, **dict(values_in(tag, _NOT_OF_A_FORCEFIELD))}


def conditions_of(system: IpiSystem, forcefields: Forcefields) -> Conditions:
    """Describe one of i-PI's systems, which has its atoms and its cell, and need not be bound."""
    features = frozenset(_features(system, forcefields))
    labels = [str(label) for label in dstrip(system.beads.names)]
    distinct, which = np.unique(dstrip(system.beads.m), return_inverse=True)
    masses = np.array([float(f"{mass:.6g}") for mass in as_stored(distinct) / Constants.amu])[which].tolist()
    if any(type(motion).__name__ in ("AlchemyMC", "AtomSwap") for motion in motions_of(system.motion)):
        labels, masses = sorted(labels), sorted(masses)  # the atoms trade them
    fixed = {int(coordinate) // 3 for dynamics in dynamics_of(system.motion) for coordinate in dynamics.fixatoms_dof}
    sampled = dict(_forces(system, forcefields))
    if Feature.BAROSTAT not in features:
        sampled["cell"] = shown(dstrip(system.cell.h), "length")
    return Conditions(
        ensemble=ensemble_of(system),
        system=sampled,
        method=dict(_method(system)),
        labels=tuple(labels),
        masses=tuple(masses),
        fixed_atoms=tuple(sorted(fixed)),
        nbeads=int(system.beads.nbeads),
        features=features,
    )


def ensemble_of(system: IpiSystem) -> Ensemble:
    ensemble = system.ensemble
    motions = motions_of(system.motion)
    modes = {dynamics.enstype for dynamics in dynamics_of(system.motion)}
    temperature = pressure = None
    values = {}
    if ensemble.temp > 0 and not any(hasattr(motion, "t_start") for motion in motions):
        temperature = float(as_stored(ensemble.temp)[0])
        values["temperature"] = shown(temperature, "temperature")
    if modes & {"npt", "scnpt"} and not any(hasattr(motion, "p_start") for motion in motions):
        pressure = float(as_stored(ensemble.pext)[0])
        values["pressure"] = shown(pressure, "pressure")
    for dynamics in dynamics_of(system.motion):
        if dynamics.enstype == "nst":
            values["stress"] = shown(dstrip(ensemble.stressext), "pressure")
            values["h0"] = shown(dstrip(dynamics.barostat.h0.h), "length")
    for name, weights in ("bias_weights", ensemble.bweights), ("hamiltonian_weights", ensemble.hweights):
        if (np.asarray(dstrip(weights)) != 1).any():
            values[name] = shown(np.asarray(dstrip(weights), float))
    return Ensemble(temperature, pressure, values)


def _forces(system: IpiSystem, forcefields: Forcefields) -> Iterator[tuple[str, str]]:
    for role, forces in ("force", system.fcomp), ("bias", system.ensemble.bcomp):
        for number, force in enumerate(forces, 1):
            values = forcefields.values_of(force.ffield) | {"weight": shown(force.weight * np.sum(force.mts_weights))}
            if 0 < force.nbeads < system.beads.nbeads:
                values["nbeads"] = str(force.nbeads)
            yield from ((f"{role} {number}.{path}", text) for path, text in values.items())


def _method(system: IpiSystem) -> Iterator[tuple[str, str]]:
    nm = system.nm
    yield "beads", str(system.beads.nbeads)
    yield "propagator", nm.propagator + (f" in {nm.nmts} steps" if nm.propagator == "bab" else "")
    yield "springs", f"{nm.mode} {shown(np.asarray(nm.nm_freqs, float), 'frequency')}".strip()
    lists = {"open_paths": nm.open_paths, "bosons": np.arange(_bosons(system))}
    yield from ((name, shown(atoms)) for name, atoms in lists.items() if len(atoms))
    if masses := getattr(nm, MASSES_TAG, {}):
        yield MASSES_TAG, ", ".join(f"{label} {mass:g}" for label, mass in sorted(masses.items()))
    for number, force in enumerate(system.fcomp, 1):
        if sampled_beads_of(force):
            yield f"force {number}.sampled_beads", str(sampled_beads_of(force))
        if len(force.mts_weights) > 1:
            yield f"force {number}.mts_weights", shown(np.asarray(force.mts_weights, float))
    motions = motions_of(system.motion)
    for number, motion in enumerate(motions, 1):
        lead = f"motion {number}." if len(motions) > 1 else ""
        yield from ((lead + path, text) for path, text in _of_a_motion(motion))


def _of_a_motion(motion: Any) -> Iterator[tuple[str, str]]:
    yield "motion", type(motion).__name__
    if type(motion).__name__ not in _DESCRIBED_MOTIONS:
        return
    left_out = {"file", *_STATE_OF_A_MOTION}  # only a replay reads that file
    if hasattr(motion, "integrator"):
        left_out |= set() if motion.enstype in CONSTANT_PRESSURE else {"barostat"}
        left_out |= set() if has_thermostat(motion.enstype) else {"thermostat"}
        left_out |= set() if has_coloured_temperature(motion) else {"C"}  # a run fills it in from the temperature
    tag = InputMotionBase()
    tag.store(motion)
    for path, text in values_in(tag, left_out):
        if path != "mode":
            yield path.removeprefix("dynamics."), text


def _bosons(system: IpiSystem) -> int:
    """Return how many atoms are bosons. Before a system is bound, i-PI may know them only by their label."""
    bosons = system.nm.bosons
    if not isinstance(bosons, tuple):
        return len(bosons)
    listed, kind = bosons
    return int(np.isin(dstrip(system.beads.names), listed).sum()) if kind == "label" else len(listed)


def _features(system: IpiSystem, forcefields: Forcefields) -> Iterator[Feature]:
    motions = motions_of(system.motion)
    is_ours = selects_us(system)
    found = {
        Feature.OUR_STEP: is_ours,
        Feature.SAMPLING_MASSES: getattr(system.nm, MASSES_TAG, {}),
        Feature.BIAS: system.ensemble.bcomp,
        Feature.CHANGING_FORCES: forcefields.keep_time,
        Feature.OPEN_PATHS: len(system.nm.open_paths),
        Feature.BOSONS: _bosons(system),
        Feature.OTHER_MOTION: [type(motion).__name__ for motion in motions] != ["Dynamics"],
    }
    yield from (feature for feature, is_there in found.items() if is_there)
    for dynamics in dynamics_of(system.motion):
        mode = dynamics.enstype
        barostat = dynamics.barostat
        is_held = len(getattr(barostat, "hfix", ())) or getattr(barostat, "vol_constraint", False)
        found = {
            Feature.COLD_MOMENTA: not is_ours and dynamics.splitting == "baoab",
            Feature.OUTER_FORCES: not is_ours and np.prod(dynamics.nmts) > 1,
            Feature.FIXED_CENTRE: dynamics.fixcom,
            Feature.BAROSTAT: mode in CONSTANT_PRESSURE,
            Feature.HELD_CELL: mode in CONSTANT_PRESSURE and is_held,
            Feature.CONSTANT_STRESS: mode == "nst",
            Feature.FIXED_ATOMS: len(dynamics.fixatoms_dof),
            Feature.CONSTANT_ENERGY: not has_thermostat(mode),
            Feature.SEVERAL_TEMPERATURES: has_thermostat(mode) and not has_one_temperature(dynamics),
            Feature.SUZUKI_CHIN: mode.startswith("sc"),
            Feature.FIXED_CENTROIDS: mode == "nvt-cc",
        }
        yield from (feature for feature, is_there in found.items() if is_there)
