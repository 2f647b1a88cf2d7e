"""Find the labels and masses of a system's atoms, without building its ring polymers."""

from __future__ import annotations

import re
from pathlib import Path
from typing import Any

from ipi.utils.io import read_file_raw
from ipi.utils.units import Constants, Elements


def atoms_of(tag: Any, folder: Path) -> tuple[list[str] | None, dict[str, float]]:
    """Return the labels of a system's atoms, or None if they cannot be found, and each label's mass in dalton."""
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
