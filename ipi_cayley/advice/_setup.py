"""What a run learns by building its objects, taken from the parsed tags: no potential is loaded."""

from __future__ import annotations

import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from ipi.utils.io import read_file_raw
from ipi.utils.units import Constants, Elements

from ..forces._water import require_water
from ..plugin._names import WATER_PES
from ..plugin._refusals import Potential
from ..theory._splitting import CONSTANT_PRESSURE

# The properties that i-PI refuses under `eco`.
_NEED_TROTTER_SPRINGS = r"kinetic_(td|pr)sc|isotope_(tdfep|zetatd|zetasc_4th)\w*|(chin|ti)_weight|ti_pot"


def atoms_of(tag: Any, folder: Path) -> tuple[list[str] | None, dict[str, float]]:
    """The labels of a system, if they can be found, and the usual mass of each in dalton."""
    labels = [str(name) for name in tag.beads.names.fetch()] or None
    masses = tag.beads.m.fetch() if labels else []
    try:
        for kind, source in tag.initialize.fetch().queue if tag.initialize._explicit else []:
            if kind == "labels":
                labels, masses = _labels_from(source, folder), []
    except Exception:  # noqa: BLE001  (a file that is missing or damaged is for the run to report)
        labels = None
    if labels and len(masses) == len(labels):
        return labels, {label: float(mass) / Constants.amu for label, mass in zip(labels, masses, strict=True)}
    return labels, usual_masses(labels or [])


def usual_masses(labels: Any) -> dict[str, float]:
    return {label: Elements.mass_list[label] for label in set(labels) if label in Elements.mass_list}


def _labels_from(source: Any, folder: Path) -> list[str] | None:
    if source.index >= 0:
        return None
    if source.mode == "manual":
        return [str(label) for label in source.value]
    with open(folder / source.value) as stream:
        if source.mode != "chk":
            return [str(name) for name in read_file_raw(source.mode, stream)["names"]]
        # Not an XML parser, which would take three times the memory of a large checkpoint.
        return re.findall(r"[^\s,\[\]]+", stream.read().partition("<names")[2].partition(">")[2].partition("<")[0])


def potentials_of(parsed: Any, forces: list[Any], nbeads: int) -> list[Potential]:
    users = [force.ffield for name, tag in parsed.extra if name == "system" for force in tag.forces.fetch()]
    direct = {tag.name.value: tag for name, tag in parsed.extra if name == "ffdirect"}
    return [
        Potential.of(
            force,
            users,
            nbeads,
            tag.batch_size.fetch(),
            tag.threaded.fetch(),
            require_water if tag.pes.fetch() == WATER_PES else None,
        )
        for force in forces
        if (tag := direct.get(force.ffield)) is not None
    ]


def stock_refusals(nm: Any, dynamics: Any, forces: list[Any], written: set[str]) -> Iterator[str]:
    """What i-PI itself refuses as it binds."""
    if any(len(force.mts_weights) != len(dynamics.nmts) for force in forces):
        yield "its <nmts> and <mts_weights> have different lengths"
    if len(nm.bosons[0]) and nm.propagator != "bab":
        yield "bosons need propagator='bab'"
    barostat = type(dynamics.barostat).__name__
    if dynamics.enstype in CONSTANT_PRESSURE and barostat == "Barostat":
        yield f"mode='{dynamics.enstype}' needs a <barostat> with a mode. Add one"
    elif dynamics.enstype == "nst" and barostat != "BaroRGB":
        yield "mode='nst' needs <barostat mode='anisotropic'>"
    if nm.mode == "eco" and (obstacle := bars_eco(nm, dynamics, written)):
        yield f"style='eco' does not go with {obstacle}"


def bars_eco(nm: Any, dynamics: Any, written: set[str]) -> str:
    """`written` are the names of the outputs."""
    obstacles = {
        "open paths": len(nm.open_paths),
        "bosons": len(nm.bosons[0]),
        "Suzuki-Chin": dynamics.enstype.startswith("sc"),
        "PIGLET": "NMGLE" in type(dynamics.thermostat).__name__,
        f"style='{nm.mode}'": nm.mode not in ("rpmd", "eco"),
        **{f"the output {name}": re.fullmatch(_NEED_TROTTER_SPRINGS, name) for name in sorted(written)},
    }
    return next((name for name, present in obstacles.items() if present), "")
