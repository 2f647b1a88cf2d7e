"""The fastest vibration of a system, which sets its time step."""

from __future__ import annotations

from collections import Counter
from typing import NamedTuple

import numpy as np

from ..inputs._settings import Settings
from ..theory._friction import slowing_by_masses
from ._rules import OH_STRETCH

# An atom counts as hydrogen or one of its isotopes if its mass in dalton lies in this range, and its label is not that
# of a whole molecule or of helium.
_HYDROGEN_MASSES, _NOT_HYDROGEN = (0.9, 3.1), ("H2", "D2", "HD", "He")
# Hydrogen vibrates about as fast as in water if it is bound to an atom of these masses: from carbon to fluorine.
_PARTNER_MASSES = (11.5, 19.5)
# Particles with these labels form no chemical bonds.
_UNBONDED = (*_NOT_HYDROGEN, "Ne", "Ar", "Kr", "Xe")
_OXYGEN_MASSES = (15.5, 18.5)
# Water, its ions and its clusters have so many hydrogen atoms for each oxygen atom.
_HYDROGENS_IN_WATER = (1.5, 3.0)


class Vibration(NamedTuple):
    """The frequency of the fastest vibration, in cm⁻¹, and what is known about it."""

    physical: float  # with the physical masses
    moving: float  # with the input's sampling masses, if it has any
    measured: bool = False
    # Further sampling masses that were tried, in dalton by label, each with the frequency that it gives.
    tried: tuple[tuple[dict[str, float], float], ...] = ()
    force_calls: int = 0  # what the measurement took
    is_default: bool = False  # whether an OH stretch is assumed, because the user has said nothing
    # A barostat with the time constant τ makes the cell oscillate at this number over τ. None unless it was measured.
    cell_stiffness: float | None = None

    @property
    def period(self) -> float:
        """The physical period over that of an OH stretch, which is the factor on every time in our rules."""
        return OH_STRETCH / self.physical


def assumed_vibration(settings: Settings, wavenumber: float | None) -> Vibration:
    """Describe a vibration that was not measured. Sampling masses act on it as on a bond of the lightest atom."""
    physical = settings.physical_masses
    moving = settings.physical_masses | settings.sampling_masses
    slowing = 1.0
    if physical and settings.sampling_masses:
        slowing = slowing_by_masses(np.array(list(physical.values())), np.array([moving[label] for label in physical]))
    found = float(wavenumber or OH_STRETCH)
    return Vibration(found, found * slowing, is_default=wavenumber is None)


def _count_within(settings: Settings, masses: tuple[float, float]) -> int:
    counts = Counter(label for label in settings.labels or () if label not in _NOT_HYDROGEN)
    return sum(n for label, n in counts.items() if masses[0] <= settings.physical_masses.get(label, 0) <= masses[1])


def may_have_an_oh_stretch(settings: Settings) -> bool:
    """Say whether the labels and masses allow a fastest vibration like that of water. Unknown atoms do."""
    if not settings.labels:
        return True
    if any(mass < _HYDROGEN_MASSES[0] for mass in settings.physical_masses.values()):  # muonium is far faster
        return False
    hydrogens = _count_within(settings, _HYDROGEN_MASSES)
    return hydrogens == len(settings.labels) or bool(hydrogens and _count_within(settings, _PARTNER_MASSES))


def has_no_bonds(settings: Settings) -> bool:
    """Say whether all particles are rare-gas atoms or whole hydrogen molecules."""
    return bool(settings.labels) and all(label in _UNBONDED for label in settings.labels or ())


def may_be_water(settings: Settings) -> bool:
    """Say whether the atoms are those of water, on which our rules were measured. Unknown atoms may be."""
    if not settings.labels:
        return True
    hydrogens = _count_within(settings, _HYDROGEN_MASSES)
    oxygens = _count_within(settings, _OXYGEN_MASSES)
    fewest, most = _HYDROGENS_IN_WATER
    return hydrogens + oxygens == len(settings.labels) and fewest * oxygens <= hydrogens <= most * oxygens
