"""A time step as a word in three operators.

B kicks the momenta with the forces of one multiple-time-step level, for half that level's step.
C moves the free ring polymer for half the innermost step. O is the thermostat. Two ensembles add a kick at
both ends of the step: S, with the fourth-order force of Suzuki and Chin, and E, with the field of driven dynamics.

Sources: Leimkuhler and Matthews, Appl. Math. Res. Express 2013, 34, for the letters and for O in the middle; Tuckerman,
Berne and Martyna, J. Chem. Phys. 97, 1990 (1992), for the levels of a multiple time step.
"""

from __future__ import annotations

from collections.abc import Sequence

# The ensembles of i-PI in which B and C also move the cell.
CONSTANT_PRESSURE = ("npt", "nst", "scnpt")


def has_thermostat(ensemble: str) -> bool:
    return not ensemble.endswith("nve")


def misses_central_o(ensemble: str, splitting: str, nmts: Sequence[int]) -> bool:
    """Say whether `baoab` puts the thermostat between whole inner steps, and not in the middle of one."""
    return has_thermostat(ensemble) and splitting == "baoab" and any(n % 2 == 0 for n in nmts)


def levels_of(weights: Sequence[float], levels: int, is_sampled: bool) -> list[float]:
    """Return the <mts_weights> of a force beside sampled beads. One alone is outer if sampled, or else inner."""
    if len(weights) != 1 or levels != 2:
        return list(weights)
    return [weights[0], 0.0] if is_sampled else [0.0, weights[0]]


def scheme_name(ensemble: str, splitting: str, nmts: Sequence[int], free: str = "C") -> str:
    """Return the name of a scheme, such as BCOCB. `free` is the letter of the free step: A for i-PI's propagators."""
    if not has_thermostat(ensemble):
        return f"B{free}B"
    if splitting == "obabo" or (ensemble == "nvt-cc" and free == "A"):
        return f"OB{free}BO"
    return f"B{free}B O B{free}B" if misses_central_o(ensemble, splitting, nmts) else f"B{free}O{free}B"


# An operator, and a number that `word` explains.
Letter = tuple[str, int]


def word(splitting: str | None, nmts: Sequence[int] = (1,), ensemble: str = "") -> list[Letter]:
    """Return the letters of one step, in i-PI's order. `splitting` is None without a thermostat.

    The number beside a letter is the level of a B, and for an E the time of the field in steps.
    """
    letters = [("C", 0), ("C", 0)]
    for level in reversed(range(len(nmts))):
        letters = [("B", level), *letters, ("B", level)] * int(nmts[level])
    if ensemble.startswith("sc"):
        letters = [("S", 0), *letters, ("S", 0)]
    if splitting == "obabo":
        letters = [("O", 0), *letters, ("O", 0)]
    elif splitting == "baoab":
        letters.insert(len(letters) // 2, ("O", 0))
    return [("E", 0), *letters, ("E", 1)] if ensemble.startswith("eda") else letters


def opening_kicks(nmts: Sequence[int], ensemble: str) -> list[Letter]:
    """Return the kicks before the first free step, which need only the forces that the last step has left."""
    letters = word(None, nmts, ensemble)
    return letters[: letters.index(("C", 0))]
