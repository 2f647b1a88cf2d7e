"""Find out what each system of an input will really run. No socket is opened, and no potential is loaded."""

from __future__ import annotations

import contextlib
import io
import math
import warnings
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import numpy as np
from ipi.engine.normalmodes import NormalModes

from .. import register
from .._errors import CayleyError
from .._files import require_readable
from .._names import FRICTION_TAG, MASSES_TAG, bare_label, names_propagator, sampled_beads_of, spell_out
from ..host._clocks import counts_calls, foreign_clock
from ..host._migration import OLD_POTENTIAL, migrate
from ..host._outputs import output_names
from ..host._parts import dynamics_of, exchange_chance, has_coloured_temperature, thermostats_of
from ..host._protocols import IpiDynamics, IpiNormalModes
from ..refusals._sampled_beads import Surroundings, obstacles_in_the_ensemble
from ..refusals._scheme import Setup, inner_steps_agree, modes_at
from ..theory._splitting import CONSTANT_PRESSURE, has_thermostat, levels_of
from ._atoms import atoms_of, start_of, usual_masses
from ._document import Document
from ._forces import forces_of
from ._objections import eco_obstacle, our_objections, potentials_of, stock_objections
from ._parse import MAX_BYTES, parse_lightly, read_text
from ._settings import Barostat, InputFile, Outputs, Paths, Settings, Thermostat
from ._streams import stream_of

MAX_BEADS, MAX_ECO_BEADS = 16_384, 1024
# A temperature ramp is represented by this many temperatures along it.
_RAMP_POINTS = 9
# Numbers beyond these are typing errors, and would overflow in the analysis.
_LARGEST_VALUE, _MOST_SUBSTEPS, _MOST_INNER_STEPS = 1e30, 10**6, 10**9


def read_input(path: Path, verb: str = "check") -> InputFile:
    """Read an input or a checkpoint. If it is unusable, raise a `CayleyError` that begins with "cannot `verb`"."""
    register()
    require_readable(path, MAX_BYTES)
    with _explained(path, verb):
        return _describe(path, *read_text(path))


def reread(source: InputFile, text: str) -> InputFile:
    """Read an edited text as if it stood in the file of `source`."""
    with _explained(source.path, "edit"):
        return _describe(source.path, text, source.newline)


@contextlib.contextmanager
def _explained(path: Path, verb: str) -> Iterator[None]:
    """Silence i-PI's parser, and turn whatever it raises into one line."""
    try:
        with contextlib.redirect_stdout(io.StringIO()), warnings.catch_warnings():
            warnings.simplefilter("ignore")
            yield
    except CayleyError as error:
        cause = error.reason
    except MemoryError:
        cause = "it does not fit into this machine's memory."
    except (Exception, SystemExit) as error:  # noqa: BLE001  (i-PI's parser raises every kind)
        cause = f"i-PI would refuse it: {str(error)[:300] or type(error).__name__}"
    else:
        return
    raise CayleyError(f"cannot {verb} {path}: {' '.join(cause.split())}")


def _describe(path: Path, text: str, newline: str) -> InputFile:
    objections: list[str] = []
    parsed, folder, obstacle = parse_lightly(path, text, objections)
    migration = ""
    if OLD_POTENTIAL in text:  # i-PI's parser has migrated its own tree, but edits are made in the text
        document = Document(InputFile(path, text, newline, folder, [], []))
        text = str(document) if (migration := migrate(document.root)) else text
    outputs = Outputs(tuple(stream_of(each) for each in parsed.output.fetch() if output_names([each]) != {""}))
    systems = [_read_system(parsed, tag, outputs, folder, objections) for tag in _system_tags(parsed)]
    sentences = [f"i-pi would refuse {path}: {objection}." for objection in dict.fromkeys(objections)]
    return InputFile(path, text, newline, folder, systems, sentences, obstacle, migration)


def _system_tags(parsed: Any) -> list[Any]:
    return [tag for name, tag in parsed.extra if name == "system"]


def _members(tag: Any) -> list[Any]:
    """Return the members of a parsed motion whose mode is `multi`, or else the motion itself."""
    return [member for _, member in tag.extra] if tag.mode.value == "multi" else [tag]


def _read_system(parsed: Any, tag: Any, outputs: Outputs, folder: Path, objections: list[str]) -> list[Settings]:
    """Return the settings of each dynamics of one system, and add to `objections` why a run would be refused."""
    # Building other motions, or the beads, could open files.
    harmless = ("dynamics", "driven_dynamics", "t_ramp", "p_ramp")
    motions = [member.fetch() for member in _members(tag.motion) if member.mode.value in harmless]
    nm = tag.normal_modes.fetch()
    dynamics = dynamics_of(SimpleNamespace(mlist=motions))
    spell_out(tag, nm, dynamics)
    forces = tag.forces.fetch()
    forcefields = {each.name.value for name, each in parsed.extra if name.startswith("ff")}
    objections += [f"it has no force field named '{f.ffield}'" for f in forces if f.ffield not in forcefields]
    nbeads = _bead_count(tag, nm)
    potentials = potentials_of(parsed, forces, nbeads)
    sampling_masses = getattr(nm, MASSES_TAG, {})
    typed, physical_masses = atoms_of(tag, folder)
    labels = typed and list(map(bare_label, typed))
    temperature = tag.ensemble.temperature.fetch()
    threads = parsed.prng.n_threads.fetch()
    with_history = {each.name.value for name, each in parsed.extra if name in ("ffplumed", "ffdmd")}
    bias = tag.ensemble.bias.fetch()
    weights = tag.ensemble.hamiltonian_weights.fetch()
    around = Surroundings(forces, bias, weights, _other_motions(tag), with_history)
    setup = Setup(nm, dynamics, nbeads, temperature, labels, potentials, threads, around)
    objections += our_objections(setup)
    if any(map(sampled_beads_of, forces)):
        for force in forces:
            force.mts_weights = np.array(
                levels_of(force.mts_weights, len(dynamics[0].nmts), bool(sampled_beads_of(force)))
            )

    bare = Settings(tag.prefix.fetch(), nbeads, nm.propagator, outputs, tag.motion.mode.value)
    shared = replace(
        bare,
        inner_steps_agree=inner_steps_agree(dynamics) if all(min(d.nmts) > 0 for d in dynamics) else False,
        outer_beads=max((min(f.nbeads or nbeads, nbeads) for f in forces if np.any(f.mts_weights[:-1])), default=0),
        style=nm.mode,
        substeps=nm.nmts,
        has_bosons=len(nm.bosons[0]) > 0,
        names_propagator=names_propagator(tag),
        sampling_masses=sampling_masses,
        physical_masses=physical_masses or usual_masses(sampling_masses),
        labels=labels,
        has_hamiltonian_weights=bool((weights != 1).any()),
        start=start_of(tag, folder),
        forces=forces_of(parsed, forces, nbeads),
        has_bias=bool(bias),
        sampling_obstacles=tuple(obstacle for obstacle, _ in obstacles_in_the_ensemble(setup)),
        exchange_chance=_exchange_chance(parsed),
        other_motions=tuple(_other_motions(tag)),
        clock=foreign_clock(parsed, folder),
        clock_counts_calls=counts_calls(parsed, {force.ffield for force in forces}),
    )
    ranges = _temperature_ranges(parsed, temperature, motions)
    found = [
        replace(_with_dynamics(shared, nm, each, ranges), barostat=_barostat(tag, each, motions)) for each in dynamics
    ]
    for each in dynamics:
        objections += stock_objections(nm, each, forces, outputs.names)
    return found or [bare]


def _exchange_chance(parsed: Any) -> float:
    strides = (each.remd.stride.fetch() for each in _members(parsed.smotion) if each.mode.value == "remd")
    return sum(exchange_chance(stride, len(_system_tags(parsed))) for stride in strides)


def _bead_count(tag: Any, nm: IpiNormalModes) -> int:
    nbeads = tag.beads.nbeads.fetch() or tag.initialize.nbeads.value
    limit = MAX_ECO_BEADS if nm.mode == "eco" else MAX_BEADS
    if not 0 < (nbeads or 0) <= limit:
        raise CayleyError(f"its nbeads is {nbeads}, and must lie between 1 and the limit of {limit:,}.")
    return nbeads


def _temperature_ranges(parsed: Any, own: float, motions: list[Any]) -> list[list[float]]:
    """Return every temperature that a system can have: its own, those of the other replicas, and each ramp's."""
    replicas = []
    if any(member.mode.value == "remd" for member in _members(parsed.smotion)):
        replicas = sorted({tag.ensemble.temperature.fetch() for tag in _system_tags(parsed)})
    ramps = [list(np.linspace(m.t_start, m.t_end, _RAMP_POINTS)) for m in motions if hasattr(m, "t_start")]
    return [[temperature] for temperature in dict.fromkeys([own, *replicas])] + ramps


def _with_dynamics(shared: Settings, nm: IpiNormalModes, dynamics: IpiDynamics, ranges: list[list[float]]) -> Settings:
    """Complete the settings that all dynamics of a system share by those of one of them."""
    nmts = tuple(int(count) for count in dynamics.nmts)
    temperatures = [float(temperature) for each in ranges for temperature in each]
    counts_are_sane = min(nmts) >= 1 and math.prod(nmts) <= _MOST_INNER_STEPS and 0 < nm.nmts < _MOST_SUBSTEPS
    if not (0 < dynamics.dt < _LARGEST_VALUE and counts_are_sane):
        raise CayleyError("its <timestep> and <nmts> must be positive and finite.")
    needs_temperature = shared.nbeads > 1 or has_thermostat(dynamics.enstype)
    if needs_temperature and not all(0 < temperature < _LARGEST_VALUE for temperature in temperatures):
        raise CayleyError("it needs a positive <temperature> in <ensemble>.")
    return replace(
        shared,
        mode=dynamics.enstype,
        splitting=dynamics.splitting,
        dt=float(dynamics.dt),
        nmts=nmts,
        temperatures=temperatures,
        closed_paths=_paths(nm, shared.nbeads, ranges, ""),
        open_paths=_paths(nm, shared.nbeads, ranges, "o_") if len(nm.open_paths) else None,
        thermostat=_thermostat(dynamics),
        eco_obstacle=eco_obstacle(nm, dynamics, shared.outputs.names),
        eco_obstacle_under_pile=eco_obstacle(
            nm, SimpleNamespace(enstype=dynamics.enstype, thermostat=None), shared.outputs.names
        ),
    )


def _paths(nm: IpiNormalModes, nbeads: int, ranges: list[list[float]], prefix: str) -> Paths:
    """Compute the normal modes by i-PI's own formulas, whose names have the `prefix` "o_" for open paths."""
    # i-PI scales the masses once, at the temperature of <ensemble>.
    factors = getattr(NormalModes, f"get_{prefix}nmm")(modes_at(nm, nbeads, ranges[0][0]))
    if not (np.isfinite(factors) & (factors > 0)).all():
        raise CayleyError("its <frequencies> must be positive and finite.")
    springs = [[getattr(modes_at(nm, nbeads, t), f"{prefix}omegak") for t in each] for each in ranges]
    return Paths(factors, springs)


def _thermostat(dynamics: IpiDynamics) -> Thermostat:
    if not has_thermostat(dynamics.enstype):
        return Thermostat()
    members = thermostats_of(dynamics.thermostat)
    return Thermostat(
        kinds=tuple(type(member).__name__ for member in members),
        tau=getattr(dynamics.thermostat, "tau", None),
        pile_lambda=max((getattr(member, "pilescale", 0.0) for member in members), default=0.0),
        is_coloured=has_coloured_temperature(dynamics),
        caps_friction=any(hasattr(member, FRICTION_TAG) for member in members),
    )


def _other_motions(tag: Any) -> list[str]:
    """Return the modes of a system's motions, less that of its first dynamics."""
    modes = [member.mode.value for member in _members(tag.motion)]
    first = next((index for index, mode in enumerate(modes) if mode in ("dynamics", "driven_dynamics")), None)
    return [mode for index, mode in enumerate(modes) if index != first]


def _barostat(tag: Any, dynamics: IpiDynamics, motions: list[Any]) -> Barostat | None:
    barostat = dynamics.barostat
    if dynamics.enstype not in CONSTANT_PRESSURE or type(barostat).__name__ == "Barostat":
        return None
    ramps = [end for motion in motions if hasattr(motion, "p_start") for end in (motion.p_start, motion.p_end)]
    load = tag.ensemble.stress if dynamics.enstype == "nst" else tag.ensemble.pressure
    pressure = float(np.nan_to_num(np.abs([*np.ravel(load.fetch()), *ramps])).max())
    is_langevin = type(barostat.thermostat).__name__ == "ThermoLangevin"
    return Barostat(barostat.tau, pressure, hasattr(barostat, "p"), barostat.thermostat.tau if is_langevin else None)
