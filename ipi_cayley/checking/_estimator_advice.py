"""Know which of i-PI's estimators will converge, and name a better one where an input prints one that will not."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence

from ..host._outputs import Printed
from ..inputs._settings import Settings
from ..theory._beads import spring_weight_spread

# For each estimator that weighs the springs: the one that scales the ring polymer instead, which more beads do not
# hurt.
_BETTER = {"isotope_zetatd": "isotope_zetasc", "isotope_tdfep": "isotope_scfep"}
# An estimator is hopeless if it takes more rows than this for one that counts.
_MOST_ROWS_FOR_ONE = 1000
# The finite difference that `scaledcoords` takes by default. Its sign lets i-PI halve it, up to fourteen times.
_DEFAULT_DIFFERENCE = -1e-4
# This one suits energies in single precision. Its own error is about its square.
SAFE_DIFFERENCE = 0.01
_DIFFERENCES = (0.001, SAFE_DIFFERENCE, 0.03, 0.1)
# The noise of the energy may make one row of the heat capacity scatter by this many kB for each atom.
_MOST_SCATTER = 1.0


def picked_atoms(printed: Printed, labels: Sequence[str]) -> list[int]:
    """Return the atoms that an output covers. It picks one by its number, some by their label, or else all."""
    picked = printed.arguments.get("atom", "").strip()
    return [index for index, label in enumerate(labels) if picked in ("", label, str(index))]


def mass_ratio_of(printed: Printed) -> float:
    try:
        return float(printed.arguments.get("alpha", 1))
    except ValueError:  # i-PI will refuse it
        return 1.0


def rows_for_one(printed: Printed, labels: Sequence[str], nbeads: int) -> float:
    """Return about how many rows of an isotope estimator are worth one.

    That is known beforehand only for the springs.
    """
    if printed.name not in _BETTER:
        return 1.0
    return max(spring_weight_spread(mass_ratio_of(printed), nbeads) / max(len(picked_atoms(printed, labels)), 1), 1.0)


def why_hopeless(printed: Printed, labels: Sequence[str], nbeads: int) -> str:
    """Return a clause that says why an estimator cannot converge and names one that will, or an empty string."""
    if rows_for_one(printed, labels, nbeads) <= _MOST_ROWS_FOR_ONE:
        return ""
    better = printed.entry.strip().replace(printed.name, _BETTER[printed.name])
    return (
        f"with {nbeads} beads a few rare rows carry its whole mean. Print {better} in its place, which converges with "
        "any number of beads"
    )


def estimator_advice(settings: Settings) -> Iterator[str]:
    for printed in settings.outputs.printed:
        if reason := why_hopeless(printed, settings.labels or (), settings.nbeads):
            yield f"{printed.entry.strip()} will not converge: {reason}."


def difference_of(printed: Printed) -> float:
    """Return the finite difference of a `scaledcoords`. It is negative if i-PI may shorten it."""
    try:
        return float(printed.arguments.get("fd_delta", _DEFAULT_DIFFERENCE))
    except ValueError:  # i-PI will refuse it
        return _DEFAULT_DIFFERENCE


def least_difference(noise: float, natoms: int, nbeads: int) -> float:
    """Return the finite difference that `scaledcoords` needs, if the energy of a bead has this noise in units of kT.

    The second difference over δ gives one row of the heat capacity the scatter √(6/n) noise / δ², in kB.
    """
    return math.sqrt(math.sqrt(6 / nbeads) * noise / (_MOST_SCATTER * natoms))


def round_difference(least: float) -> float:
    """Return the finite difference to write into an input."""
    return next((step for step in _DIFFERENCES if step >= least), _DIFFERENCES[-1])
