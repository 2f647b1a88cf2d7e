"""Find out what each system of an input will really run. No socket, potential or structure is opened."""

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
from ..plugin._names import names_propagator, spell_out
from ..step._parts import dynamics_of, thermostats_of
from ..theory._harmonic import Ring
from ..theory._splitting import has_thermostat
from ._reader import MAX_BYTES, read_input
from ._report import Scheme

MAX_BEADS, MAX_ECO_BEADS = 16_384, 1024
_RAMP_POINTS = 9


def read_schemes(path: Path) -> tuple[list[list[Scheme]], list[str]]:
    """For each system the scheme of each of its dynamics; and the reasons why `i-pi` would refuse the file."""
    register()
    require_readable(path, MAX_BYTES)
    objections: list[str] = []
    try:
        with contextlib.redirect_stdout(io.StringIO()), warnings.catch_warnings():
            warnings.simplefilter("ignore")
            schemes = _schemes(read_input(path, objections), objections)
    except CayleyError as error:
        cause = error.reason
    except (Exception, SystemExit) as error:  # noqa: BLE001  (i-PI's parser raises every kind)
        cause = f"i-PI would refuse it: {str(error)[:300] or type(error).__name__}"
    else:
        return schemes, list(dict.fromkeys(objections))
    raise CayleyError(f"cannot check {path}: {' '.join(cause.split())}")


def _members(tag: Any) -> list[Any]:
    return [member for _, member in tag.extra] if tag.mode.value == "multi" else [tag]


def _schemes(parsed: Any, objections: list[str]) -> list[list[Scheme]]:
    tags = [tag for name, tag in parsed.extra if name == "system"]
    forcefields = {tag.name.value for name, tag in parsed.extra if name.startswith("ff")}
    exchanged = any(member.mode.value == "remd" for member in _members(parsed.smotion))
    replicas = sorted({tag.ensemble.temperature.fetch() for tag in tags}) if exchanged else []
    found = []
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
        for reason in _refusals.refusals(_refusals.Setup(system.nm, motions, nbeads, temperature, None, [], 1)):
            raise CayleyError(reason)
        schemes = [_scheme(prefix, nbeads, system, motion, forces, spans, objections) for motion in motions]
        for scheme in schemes:
            scheme.names_propagator = names_propagator(tag)
        reason = f"the motion is '{tag.motion.mode.value}', not dynamics"
        found.append(schemes or [Scheme(prefix, nbeads, system.nm.propagator, outside_model=reason)])
    return found


def _scheme(
    prefix: str,
    nbeads: int,
    system: Any,
    dynamics: Any,
    forces: list[Any],
    spans: list[list[float]],
    objections: list[str],
) -> Scheme:
    nm, nmts = system.nm, tuple(int(n) for n in dynamics.nmts)
    temperatures = [float(t) for span in spans for t in span]
    if not 0 < dynamics.dt < 1e30 or min(nmts) < 1 or not 0 < nm.nmts < 10**6 or math.prod(nmts) > 10**9:
        raise CayleyError("its <timestep> and <nmts> must be positive and finite.")
    if not all(0 < t < 1e30 for t in temperatures) and (nbeads > 1 or has_thermostat(dynamics.enstype)):
        raise CayleyError("it needs a positive <temperature> in <ensemble>.")
    if any(len(force.mts_weights) != len(nmts) for force in forces):
        objections.append("its <nmts> and <mts_weights> have different lengths")
    slow = [min(f.nbeads or nbeads, nbeads) for f in forces if np.any(f.mts_weights[:-1])]
    scheme = Scheme(
        prefix, nbeads, nm.propagator, dynamics.enstype, dynamics.splitting, float(dynamics.dt), nmts,
        max(slow, default=0), nm.mode, temperatures, outside_model=_outside_model(nm, dynamics),
    )  # fmt: skip
    if len(nm.bosons[0]) and nm.propagator != "bab":
        objections.append("bosons need propagator='bab'")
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
