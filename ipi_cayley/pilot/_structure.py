"""The stage that makes sure that the first contraction, which no twins have judged, has not changed the structure.

A poor contraction can decompose a crystal without any explosion, and everything after it would then be measured in the
wrong phase. This stage notices only gross changes, in which most atoms of an element get much nearer or farther
neighbours. It does not notice a few broken bonds.
"""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._units import ANGSTROM
from ..reference._neighbours import Periodic, find_pairs
from ._budget import FEWEST_STEPS
from ._costs import cost_with_all_beads
from ._fitting import rule_out
from ._groups import elements_of, labels_of
from ._preparation import choose_beads, measure, settle_down, start
from ._progress import Bench, Progress
from ._state import State, SystemState

# A nearest neighbour that is farther than this counts as being this far, since so loose a contact is no bond.
_FARTHEST = 3.0 * ANGSTROM
# Two structures differ if, for some element, the median distance to the nearest atom differs by more than this factor.
_LARGEST_RATIO = 1.25


class Change(NamedTuple):
    """The median distance from the atoms of one element to their nearest neighbours in two structures, in bohr."""

    element: str
    before: float
    after: float

    @property
    def ratio(self) -> float:
        return max(self.before, self.after) / min(self.before, self.after)


def keep_structure(bench: Bench, progress: Progress) -> Progress:
    """If the structure has changed since the first steps, settle again with all beads to see whether it should have."""
    if progress.before_contraction is None:
        return progress
    if _largest_change(bench, progress, progress.before_contraction).ratio <= _LARGEST_RATIO:
        return progress
    whole = _settled_with_all_beads(bench, progress)
    if whole.no_verdict:
        return replace(progress, no_verdict=whole.no_verdict)
    change = _largest_change(bench, progress, whole.state)
    if change.ratio <= _LARGEST_RATIO:
        return progress
    reason = (
        f"the first contraction changed the structure: the typical {change.element} atom came to lie "
        f"{change.after / ANGSTROM:.2f} Å from its nearest neighbour, against {change.before / ANGSTROM:.2f} Å with "
        "all beads, so the pilot began again with all beads"
    )
    return rule_out(replace(whole, trials=progress.trials), reason)


def _settled_with_all_beads(bench: Bench, progress: Progress) -> Progress:
    """Return what a pilot with --exact knows before its first trial."""
    if bench.budget.left < FEWEST_STEPS * cost_with_all_beads(bench, progress):
        reason = (
            "the structure has changed under a contraction, and the budget leaves no room to settle it again with all "
            f"beads. Give a larger --budget, such as {2 * bench.budget.limit:,}, or --exact."
        )
        return replace(progress, no_verdict=reason)
    whole = rule_out(start(bench), "the structure is being checked")
    return choose_beads(bench, measure(bench, settle_down(bench, whole)))


def _largest_change(bench: Bench, progress: Progress, earlier: State) -> Change:
    """Compare the pilot's present state with another, over all systems and elements."""
    changes = []
    for index, periodic in enumerate(progress.periodic):
        element_of = elements_of(bench.engine, index)
        elements = np.array([element_of[label] for label in labels_of(bench.engine, index)])
        before, after = (nearest_distances(each.systems[index], periodic) for each in (earlier, progress.state))
        for element in sorted(set(element_of.values())):
            atoms = elements == element
            changes.append(Change(element, float(np.median(before[atoms])), float(np.median(after[atoms]))))
    return max(changes, key=lambda change: change.ratio)


def nearest_distances(state: SystemState, periodic: Periodic) -> np.ndarray:
    """Return the distance from each atom's centroid to the nearest other one in bohr, but at most `_FARTHEST`."""
    centroids = state.beads.mean(axis=0, keepdims=True)
    pairs = find_pairs(state.cell, periodic, centroids, _FARTHEST).both_ways()
    nearest = np.full(centroids.shape[1], _FARTHEST)
    np.minimum.at(nearest, pairs.first, np.linalg.norm(pairs.vectors(centroids)[0], axis=1))
    return nearest
