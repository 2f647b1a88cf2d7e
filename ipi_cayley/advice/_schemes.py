"""Find out what each system of an input will really run. No socket or potential is opened."""

from __future__ import annotations

import contextlib
import io
import math
import warnings
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import numpy as np
from ipi.engine.normalmodes import NormalModes

from .. import register
from .._errors import CayleyError
from .._text import require_readable
from ..plugin import _refusals
from ..plugin._names import FRICTION_TAG, names_propagator, spell_out
from ..plugin._notices import VELOCITIES, output_names
from ..step._parts import dynamics_of, thermostats_of
from ..theory._harmonic import Ring
from ..theory._splitting import has_thermostat
from ._reader import MAX_BYTES, read_input
from ._scheme import Scheme
from ._setup import atoms_of, bars_eco, potentials_of, stock_refusals, usual_masses

MAX_BEADS, MAX_ECO_BEADS = 16_384, 1024
_RAMP_POINTS = 9


def read_schemes(path: Path) -> tuple[list[list[Scheme]], list[str], Path]:
    """The schemes of each system's dynamics; why `i-pi` would refuse the file; and the folder to run it in."""
    register()
    require_readable(path, MAX_BYTES)
    objections: list[str] = []
    try:
        with contextlib.redirect_stdout(io.StringIO()), warnings.catch_warnings():
            warnings.simplefilter("ignore")
            parsed, folder = read_input(path, objections)
            schemes = _schemes(parsed, folder, objections)
    except CayleyError as error:
        cause = error.reason
    except (Exception, SystemExit) as error:  # noqa: BLE001  (i-PI's parser raises every kind)
        cause = f"i-PI would refuse it: {str(error)[:300] or type(error).__name__}"
    else:
        return schemes, list(dict.fromkeys(objections)), folder
    raise CayleyError(f"cannot check {path}: {' '.join(cause.split())}")


def _members(tag: Any) -> list[Any]:
    return [member for _, member in tag.extra] if tag.mode.value == "multi" else [tag]


def _schemes(parsed: Any, folder: Path, objections: list[str]) -> list[list[Scheme]]:
    tags = [tag for name, tag in parsed.extra if name == "system"]
    forcefields = {tag.name.value for name, tag in parsed.extra if name.startswith("ff")}
    exchanged = any(member.mode.value == "remd" for member in _members(parsed.smotion))
    replicas = sorted({tag.ensemble.temperature.fetch() for tag in tags}) if exchanged else []
    outputs, found = parsed.output.fetch(), []
    written = output_names(outputs)
    dipoles = "dipole" in written or any("dipole" in getattr(output, "extra_type", "") for output in outputs)
    signs = [f"it writes {name}" for name in sorted(written & set(VELOCITIES)) + ["dipoles"] * dipoles]
    for tag in tags:
        # Building other motions, or the beads, could open files.
        built = [m.fetch() for m in _members(tag.motion) if m.mode.value in ("dynamics", "driven_dynamics", "t_ramp")]
        system = SimpleNamespace(nm=tag.normal_modes.fetch(), motion=SimpleNamespace(mlist=built))
        spell_out(tag, system.nm, dynamics_of(system.motion))
        forces = tag.forces.fetch()
        objections += [f"it has no force field named '{f.ffield}'" for f in forces if f.ffield not in forcefields]
        nbeads = tag.beads.nbeads.fetch() or tag.initialize.nbeads.value
        limit = MAX_ECO_BEADS if system.nm.mode == "eco" else MAX_BEADS
        if not 0 < (nbeads or 0) <= limit:
            raise CayleyError(f"its nbeads is {nbeads}, and must lie between 1 and the limit of {limit:,}.")
        temperature = tag.ensemble.temperature.fetch()
        ramps = [list(np.linspace(m.t_start, m.t_end, _RAMP_POINTS)) for m in built if hasattr(m, "t_start")]
        spans = [[t] for t in dict.fromkeys([temperature, *replicas])] + ramps
        prefix, motions = tag.prefix.fetch(), dynamics_of(system.motion)
        potentials, masses = potentials_of(parsed, forces, nbeads), getattr(system.nm, "sampling_masses", {})
        needs_atoms = masses or any(potential.check_labels for potential in potentials)
        labels, physical = atoms_of(tag, folder) if needs_atoms else (None, {})
        threads = parsed.prng.n_threads.fetch()
        _refuse(_refusals.Setup(system.nm, motions, nbeads, temperature, labels, potentials, threads), objections)
        schemes = [_scheme(prefix, nbeads, system, motion, forces, spans) for motion in motions]
        for scheme, motion in zip(schemes, motions, strict=True):
            objections += stock_refusals(system.nm, motion, forces, written)
            scheme.names_propagator, scheme.bars_eco = names_propagator(tag), bars_eco(system.nm, motion, written)
            scheme.sampling_masses, scheme.physical_masses = masses, physical or usual_masses(masses)
            scheme.draws_momenta = any(source.mode.value == "thermal" for _, source in tag.initialize.extra)
            scheme.dynamics_sign = scheme.dynamics_sign or next(iter([] if masses else signs), "")
            scheme.writes_dipoles = dipoles
        reason = f"the motion is '{tag.motion.mode.value}', not dynamics"
        found.append(schemes or [Scheme(prefix, nbeads, system.nm.propagator, outside_model=reason)])
    return found


def _refuse(setup: _refusals.Setup, objections: list[str]) -> None:
    found = _refusals.refusals(setup)
    if any(refusal.of_the_scheme for refusal in found):
        raise CayleyError(" Also, ".join(refusal.reason for refusal in found))
    objections += [" ".join(refusal.reason.split()).removesuffix(".") for refusal in found]


def _describe_purpose_and_thermostat(scheme: Scheme, dynamics: Any) -> None:
    if scheme.mode == "nve" or scheme.mode.startswith("eda"):
        scheme.dynamics_sign = f"its mode is '{scheme.mode}'"
    elif scheme.style.endswith("cmd"):
        scheme.dynamics_sign = "it is CMD"
    members = thermostats_of(dynamics.thermostat) if has_thermostat(scheme.mode) else []
    scheme.friction = max((getattr(member, "pilescale", 0.0) for member in members), default=0.0)
    scheme.caps_friction = any(hasattr(member, FRICTION_TAG) for member in members)
    scheme.only_rescales = bool(members) and type(dynamics.thermostat).__name__ == "ThermoSVR"
    scheme.tau = getattr(dynamics.thermostat, "tau", None) if members else None


def _scheme(
    prefix: str,
    nbeads: int,
    system: Any,
    dynamics: Any,
    forces: list[Any],
    spans: list[list[float]],
) -> Scheme:
    nm, nmts = system.nm, tuple(int(n) for n in dynamics.nmts)
    temperatures = [float(t) for span in spans for t in span]
    if not 0 < dynamics.dt < 1e30 or min(nmts) < 1 or not 0 < nm.nmts < 10**6 or math.prod(nmts) > 10**9:
        raise CayleyError("its <timestep> and <nmts> must be positive and finite.")
    if not all(0 < t < 1e30 for t in temperatures) and (nbeads > 1 or has_thermostat(dynamics.enstype)):
        raise CayleyError("it needs a positive <temperature> in <ensemble>.")
    slow = [min(f.nbeads or nbeads, nbeads) for f in forces if np.any(f.mts_weights[:-1])]
    scheme = Scheme(
        prefix, nbeads, nm.propagator, dynamics.enstype, dynamics.splitting, float(dynamics.dt), nmts,
        max(slow, default=0), nm.mode, temperatures, outside_model=_outside_model(nm, dynamics),
    )  # fmt: skip
    _describe_purpose_and_thermostat(scheme, dynamics)
    if dynamics.enstype == "nvt-cc" and math.prod(nmts) > 1:
        scheme.hazards.append("Wrong statistics: 'nvt-cc' ignores <nmts> in its kicks, but not in its free step.")
    if not _refusals.inner_steps_agree(dynamics_of(system.motion)):
        scheme.hazards.append("Wrong statistics: the dynamics of the 'multi' motion have unequal time steps.")

    splitting = scheme.splitting if scheme.has_central_o else "obabo"
    for prefix, target in [("", scheme.closed)] + [("o_", scheme.open)] * (len(nm.open_paths) > 0):
        # i-PI scales the masses once, at the temperature of <ensemble>.
        factor = getattr(NormalModes, f"get_{prefix}nmm")(_refusals.modes_at(nm, nbeads, temperatures[0]))
        if not (np.isfinite(factor) & (factor > 0)).all():
            raise CayleyError("its <frequencies> must be positive and finite.")
        for span in spans:
            springs = [getattr(_refusals.modes_at(nm, nbeads, t), f"{prefix}omegak") for t in span]
            target.append(
                [Ring(nm.propagator, splitting, scheme.dt, w, factor, math.prod(nmts), nm.nmts) for w in springs]
            )
    return scheme


def _outside_model(nm: Any, dynamics: Any) -> str:
    if len(nm.bosons[0]):
        return "it has bosons, whose springs have no fixed normal modes"
    if dynamics.enstype in ("sc", "scnpt"):
        return "it uses the Suzuki-Chin factorisation"
    kinds = [type(thermostat).__name__ for thermostat in thermostats_of(dynamics.thermostat)]
    if has_thermostat(dynamics.enstype) and any("GLE" in kind or kind == "ThermoCL" for kind in kinds):
        return "its thermostat has coloured or adaptive noise"
    return ""
