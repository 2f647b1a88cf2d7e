"""Find, from the parsed tags alone, why i-PI or the plugin would refuse to run an input."""

from __future__ import annotations

import re
from collections.abc import Collection, Iterator
from typing import Any

from .._errors import CayleyError
from .._names import WATER_PES
from ..forces._water import require_water
from ..host._outputs import NEED_TROTTER_SPRINGS
from ..host._protocols import IpiDynamics, IpiNormalModes
from ..refusals._scheme import Potential, Setup, refusals
from ..theory._splitting import CONSTANT_PRESSURE


def potentials_of(parsed: Any, forces: list[Any], nbeads: int) -> list[Potential]:
    """Describe each `ffdirect` that serves one of a system's force components."""
    users = [force.ffield for name, tag in parsed.extra if name == "system" for force in tag.forces.fetch()]
    direct = {tag.name.value: tag for name, tag in parsed.extra if name == "ffdirect"}
    found = []
    for force in forces:
        if (tag := direct.get(force.ffield)) is not None:
            check = require_water if tag.pes.fetch() == WATER_PES else None
            found.append(Potential.of(force, users, nbeads, tag.batch_size.fetch(), tag.threaded.fetch(), check))
    return found


def our_objections(setup: Setup) -> list[str]:
    """Return what the plugin would refuse. Raise instead if that leaves no scheme which could be judged."""
    found = refusals(setup)
    if any(refusal.of_the_scheme for refusal in found):
        raise CayleyError(" Also, ".join(refusal.reason for refusal in found))
    return [" ".join(refusal.reason.split()).removesuffix(".") for refusal in found]


def stock_objections(
    nm: IpiNormalModes, dynamics: IpiDynamics, forces: list[Any], written: Collection[str]
) -> Iterator[str]:
    """Yield what i-PI itself refuses as it binds a system. `written` holds the names of the outputs."""
    if any(len(force.mts_weights) != len(dynamics.nmts) for force in forces):
        yield "its <nmts> and <mts_weights> have different lengths"
    if len(nm.bosons[0]) and nm.propagator != "bab":
        yield "bosons need propagator='bab'"
    barostat = type(dynamics.barostat).__name__
    if dynamics.enstype in CONSTANT_PRESSURE and barostat == "Barostat":
        yield f"mode='{dynamics.enstype}' needs a <barostat> with a mode. Add one"
    elif dynamics.enstype == "nst" and barostat != "BaroRGB":
        yield "mode='nst' needs <barostat mode='anisotropic'>"
    if nm.mode == "eco" and (obstacle := eco_obstacle(nm, dynamics, written)):
        yield f"style='eco' does not go with {obstacle}"


def eco_obstacle(nm: IpiNormalModes, dynamics: IpiDynamics, written: Collection[str]) -> str:
    """Name what i-PI cannot run with `eco` springs, or return an empty string. `written` names the outputs."""
    obstacles = {
        "open paths": len(nm.open_paths),
        "bosons": len(nm.bosons[0]),
        "Suzuki-Chin": dynamics.enstype.startswith("sc"),
        "PIGLET": "NMGLE" in type(dynamics.thermostat).__name__,
        f"style='{nm.mode}'": nm.mode not in ("rpmd", "eco"),
        **{f"the output {name}": re.fullmatch(NEED_TROTTER_SPRINGS, name) for name in sorted(written)},
    }
    return next((name for name, present in obstacles.items() if present), "")
