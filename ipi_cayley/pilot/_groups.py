"""The labels and the elements of a pilot's atoms, and the groups of them whose kinetic energies the twins judge."""

from __future__ import annotations

import numpy as np
from ipi.utils.depend import dstrip
from ipi.utils.units import Constants

from ..reference._layout import element_of
from ._engine import Engine

# With more labels than this, they are taken to be the names of single atoms and not of chemical types.
_MOST_LABELS = 10


def labels_of(engine: Engine, index: int) -> list[str]:
    return [str(name) for name in engine.systems[index].beads.names]


def elements_of(engine: Engine, index: int) -> dict[str, str]:
    """Return the element of each label."""
    masses = dict(zip(labels_of(engine, index), dstrip(engine.systems[index].beads.m) / Constants.amu, strict=True))
    return {label: element_of(label, dalton) for label, dalton in masses.items()}


def groups_of(engine: Engine, index: int) -> dict[str, np.ndarray]:
    """Return the atoms of each label. With many labels, return those of each element and of each label in an output."""
    labels, elements = np.array(labels_of(engine, index)), elements_of(engine, index)
    groups = {label: np.flatnonzero(labels == label) for label in sorted(elements)}
    if len(groups) <= _MOST_LABELS:
        return groups
    named = {label: atoms for label, atoms in groups.items() if label in engine.settings[0].outputs.labels}
    of_atoms = np.array([elements[label] for label in labels])
    by_element = {element: np.flatnonzero(of_atoms == element) for element in sorted(set(elements.values()))}
    return {f"all {name}" if name in named else name: atoms for name, atoms in by_element.items()} | named
