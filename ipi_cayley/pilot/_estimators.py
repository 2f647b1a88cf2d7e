"""Hold the other estimators that an input prints to the tolerance too, such as those of isotopes or heat capacities.

They need force calls of their own, so twins read them on a few frames only.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from ..advice._cost import displaced_rings
from ..inputs._settings import Settings
from ..watch._printed import CONTRACTED_PROPERTIES, FOURTH_ORDER, ONCE_FOR_EACH_ATOM, WITHOUT_FORCES, Printed
from ._differences import Quantity

FRAMES_OF_A_PAIR = 5
# These print the present value for an atom or a bead, and estimate no average.
_NOT_AVERAGES = frozenset({"atom_f", "atom_f_path", "forcemod", "bead_potentials"})
# The tolerance is never a share of less than this many times an estimator's scatter from frame to frame. For a
# tolerance of 0.5% that allows a tenth of the scatter. It matters where the mean is near zero.
_LEAST_SCATTERS = 20.0


def judged_estimators(settings: Settings) -> list[Printed]:
    """Return the properties of one system that twins must read. A stress is left out, as the pressure is not judged."""
    free, found = WITHOUT_FORCES | CONTRACTED_PROPERTIES | _NOT_AVERAGES, {}
    for printed in settings.outputs.printed:
        is_read = printed.stride > 0 and not (printed.is_trajectory or printed.picks_a_bead)
        if is_read and printed.name not in free and printed.dimension != "pressure":
            own = _for_one_atom(printed, settings.labels or [])
            found[own.entry] = own
    return list(found.values())


def _for_one_atom(printed: Printed, labels: list[str]) -> Printed:
    """Narrow an estimator that costs an evaluation of all beads for each atom to the first atom that it covers."""
    if printed.name not in ONCE_FOR_EACH_ATOM or printed.number("atom") >= 0:
        return printed
    picked = printed.arguments.get("atom", "")
    arguments = printed.arguments | {"atom": str(labels.index(picked) if picked in labels else 0)}
    entry = f"{printed.name}({';'.join(f'{name}={value}' for name, value in arguments.items())})"
    return printed._replace(entry=entry, arguments=arguments)


def cost_of_estimators(systems: Sequence[Settings], nbeads: int) -> int:
    """Return the most force calls that reading them adds to one pair of twins."""
    total = 0
    for settings in systems:
        if estimators := judged_estimators(settings):
            rings = 2 if any(each.name in FOURTH_ORDER for each in estimators) else 1
            rings += sum(displaced_rings(settings, each) for each in estimators)
            total += 2 * FRAMES_OF_A_PAIR * rings * nbeads * sum(each.orientations for each in settings.costly_forces)
    return total


def estimator_series(
    estimators: Sequence[Printed], frames: Sequence[tuple[list[np.ndarray], list[np.ndarray]]], kinetic: float
) -> dict[Quantity, np.ndarray]:
    """Return the difference between the twins in each frame, in per cent of each printed column's scale.

    A frame has the numbers of each estimator, in the contracted twin and in that with all beads. `kinetic` is the whole
    kinetic energy. It is the scale of any column that holds a potential energy, whose zero is arbitrary.
    """
    series = {}
    for number, printed in enumerate(estimators):
        contracted, exact = (np.array([frame[twin][number] for frame in frames], float).T for twin in (0, 1))
        for column, (own, true) in enumerate(zip(contracted, exact, strict=True)):
            has_potential = printed.name.startswith("pot") or (printed.name.endswith("scaledcoords") and column == 0)
            scale = kinetic if has_potential else max(abs(true.mean()), _LEAST_SCATTERS * true.std())
            if 0 < scale < math.inf and np.isfinite(own).all():
                entry = printed.entry if len(exact) == 1 else f"{printed.entry}, column {column + 1}"
                series[Quantity("output_percent", entry, f"output {entry}", "%", 100.0)] = 100 * (own - true) / scale
    return series
