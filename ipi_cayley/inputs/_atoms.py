"""Find the labels and masses of a system's atoms and how it starts, without building its ring polymers."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import numpy as np
from ipi.utils.io import read_file_raw
from ipi.utils.units import Constants, Elements, unit_to_internal

from .._files import open_text
from .._names import bare_label
from ..host._checkpoint import StoredSystem
from ._settings import Start


def atoms_of(tag: Any, folder: Path) -> tuple[list[str] | None, dict[str, float]]:
    """Return the labels of a system's atoms, or None if they cannot be found, and each label's mass in dalton.

    Where atoms of one label differ in mass, the lightest counts.
    """
    labels = [str(name) for name in tag.beads.names.fetch()] or None
    masses = np.array(tag.beads.m.fetch()) / Constants.amu
    try:
        for kind, source in _sources(tag):
            if kind == "labels":
                labels = _labels_from(source, folder)
            elif kind == "masses":
                masses = _masses_from(source, folder, masses)
    except Exception:  # noqa: BLE001  (a file that is missing or damaged is for the run to report)
        labels = None
    if not labels or len(masses) != len(labels):
        return labels, usual_masses(labels or [])
    by_label = np.array(list(map(bare_label, labels)))
    return labels, {str(label): float(masses[by_label == label].min()) for label in dict.fromkeys(by_label)}


def usual_masses(labels: Any) -> dict[str, float]:
    return {label: Elements.mass_list[label] for label in set(labels) if label in Elements.mass_list}


def start_of(tag: Any, folder: Path) -> Start:
    """Say where the momenta of a system come from, and at which temperature they were drawn or stored."""
    kind = "stored" if tag.beads.nbeads.fetch() and tag.beads.p._explicit else "rest"
    temperature = None
    is_inline = kind == "stored"
    for name, source in _sources(tag):
        if name not in ("velocities", "momenta"):
            continue
        is_inline = False
        if source.index >= 0 or source.mode not in ("thermal", "chk"):
            kind = "given"
            temperature = None
        elif source.mode == "thermal":
            kind = "drawn"
            temperature = source.value * unit_to_internal("temperature", source.units, 1.0)
        else:
            kind = "stored"
            path = folder / source.value
            temperature = StoredSystem(path).parsed("ensemble").ensemble.temperature.fetch() if path.is_file() else None
    return Start(kind, temperature if temperature and temperature > 0 else None, is_inline)


def _sources(tag: Any) -> list[tuple[str, Any]]:
    return tag.initialize.fetch().queue if tag.initialize._explicit else []


def _labels_from(source: Any, folder: Path) -> list[str] | None:
    if source.index >= 0:
        return None
    if source.mode == "manual":
        return [str(label) for label in source.value]
    if source.mode == "chk":
        return [str(label) for label in StoredSystem(folder / source.value).parsed("beads").beads.names.fetch()]
    with open_text(folder / source.value) as stream:
        return [str(name) for name in read_file_raw(source.mode, stream)["names"]]


def _masses_from(source: Any, folder: Path, before: np.ndarray) -> np.ndarray:
    """Return the masses of all atoms, in dalton, after this part of <initialize> has acted."""
    if source.mode == "manual":
        given = np.ravel(source.value) * unit_to_internal("mass", source.units, 1.0) / Constants.amu
    elif source.mode == "chk":
        given = StoredSystem(folder / source.value).parsed("beads").beads.m.fetch() / Constants.amu
    else:
        given = np.array([Elements.mass_list.get(label, np.nan) for label in _labels_from(source, folder) or []])
    if source.index < 0:
        return np.resize(given, len(before)) if len(given) == 1 and len(before) else given
    return np.where(np.arange(len(before)) == source.index, given[0], before)
