"""Say in a few words how the conditions of two runs differ."""

from __future__ import annotations

from collections import Counter

from ..host._conditions import Conditions


def first_difference(own: Conditions, other: Conditions) -> str:
    """Name one value of `own` that `other` does not share, as in "timestep 0.5 fs". Return "" if there is none."""
    if own == other:
        return ""
    own_values = own.values
    other_values = other.values
    differing = [path for path in own_values | other_values if own_values.get(path) != other_values.get(path)]
    if "temperature" not in differing and (atoms := _of_the_atoms(own, other)):
        return atoms
    if not differing:
        return "other fixed atoms, or another kind of run"
    return f"{differing[0]} {own_values.get(differing[0], 'left out')}"


def _of_the_atoms(own: Conditions, other: Conditions) -> str:
    if Counter(own.labels) != Counter(other.labels):
        return "atoms " + " ".join(f"{label}{count}" for label, count in sorted(Counter(own.labels).items()))
    for index, (mass, other_mass) in enumerate(zip(own.masses, other.masses, strict=True)):
        if (mass, own.labels[index]) != (other_mass, other.labels[index]):
            return f"atom {index} {own.labels[index]} of {mass:.4g} Da"
    return ""
