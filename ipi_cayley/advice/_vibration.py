"""The fastest vibration of a system, which sets its time step."""

from __future__ import annotations

from typing import NamedTuple

from ..inputs._settings import Settings
from ._rules import OH_STRETCH


class Vibration(NamedTuple):
    """The frequency of the fastest vibration, in cm⁻¹, and what is known about it."""

    physical: float  # with the physical masses
    moving: float  # with the input's sampling masses, if it has any
    measured: bool = False
    # Further sampling masses that were tried, in dalton by label, each with the frequency that it gives.
    tried: tuple[tuple[dict[str, float], float], ...] = ()
    force_calls: int = 0  # what the measurement took

    @property
    def period(self) -> float:
        """The physical period over that of an OH stretch, which is the factor on every time in our rules."""
        return OH_STRETCH / self.physical


def assumed_vibration(settings: Settings, wavenumber: float) -> Vibration:
    """Describe a vibration that was not measured. Sampling masses act on it as on a bond of the lightest atom."""
    physical, moving = settings.physical_masses, settings.physical_masses | settings.sampling_masses
    if not (physical and settings.sampling_masses):
        return Vibration(float(wavenumber), float(wavenumber))
    lightest = min(physical, key=physical.__getitem__)
    squared_slowing = max(
        (1 / moving[lightest] + 1 / moving[other]) / (1 / physical[lightest] + 1 / physical[other])
        for other in physical
    )
    return Vibration(float(wavenumber), wavenumber * float(squared_slowing**0.5))
