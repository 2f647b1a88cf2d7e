"""Run the compiled kernel on a ring polymer, a few beads at a time."""

from __future__ import annotations

from concurrent.futures import ThreadPoolExecutor
from functools import cached_property

import numpy as np
from numba import config

from ._edges import Results
from ._form import DEGREES, MOST_BUMPS, Form
from ._kept_pairs import KeptPairs
from ._kernel import HARMONIC_WEIGHTS, Splines, Triplets, evaluate, scratch_rows
from ._lanes import WIDTH

# Threads pay for their start from this many listed neighbours on, which is about a hundred atoms with triplets.
_NEIGHBOURS_FOR_THREADS = 4000


class Compiled:
    """The reference for one list of atoms. It uses as many threads as Numba would, each for some of the beads."""

    def __init__(self, form: Form, kinds: np.ndarray, polynomials: np.ndarray, couplings: np.ndarray) -> None:
        self._kinds, self.neighbours = kinds.astype(np.intp), KeptPairs(form, kinds)
        self.cutoff = float(form.cutoff)
        self.closest = np.zeros(form.intervals.shape)  # its user may fill this in; see `with_crowding`
        intervals, table = form.intervals.astype(float), polynomials.reshape(-1, 4)
        first_rows = polynomials.shape[2] * np.arange(intervals.size, dtype=float).reshape(intervals.shape)
        self._splines = Splines(float(form.cutoff), float(form.spacing), intervals, table, first_rows, self.closest)
        bumps, shortest, widths = form.bumps.astype(np.intp), form.shortest.astype(float), form.widths.astype(float)
        width = MOST_BUMPS * len(form.kinds)
        if not form.has_triplets:
            couplings = np.zeros((len(form.kinds), DEGREES, width, width))
        self._triplets = Triplets(
            float(form.reach), bumps, shortest, widths, couplings, couplings.sum(axis=1), HARMONIC_WEIGHTS
        )

    @cached_property
    def _pool(self) -> ThreadPoolExecutor:
        return ThreadPoolExecutor(config.NUMBA_NUM_THREADS, "cayley_reference")

    def __call__(self, cell: np.ndarray, beads: np.ndarray) -> Results:
        return self.with_crowding(cell, beads)[0]

    def with_crowding(self, cell: np.ndarray, beads: np.ndarray) -> tuple[Results, np.ndarray]:
        """Also return, for each bead, the largest ratio of `closest` to the distance of two such atoms in it."""
        cell, beads = np.array(cell, float, order="C"), np.array(beads, float, order="C")
        neighbours = self.neighbours(cell, beads)
        results, crowding = Results.zeros(*beads.shape[:2]), np.zeros(len(beads))
        rows = scratch_rows(len(self._kinds), len(self._triplets.bumps), int(np.diff(neighbours.starts).max()))
        groups = -(-len(beads) // WIDTH)
        threads = min(config.NUMBA_NUM_THREADS, groups) if len(neighbours.ends) >= _NEIGHBOURS_FOR_THREADS else 1

        def work(thread: int) -> None:
            own = slice(*(WIDTH * (groups * each // threads) for each in (thread, thread + 1)))
            scratch, outputs = _aligned_zeros(rows), (each[own] for each in (*results, crowding))
            evaluate(cell, beads[own], self._kinds, neighbours, self._splines, self._triplets, scratch, *outputs)

        others = [self._pool.submit(work, thread) for thread in range(1, threads)]
        work(0)
        for other in others:
            other.result()
        return results, crowding


def _aligned_zeros(rows: int) -> np.ndarray:
    """Return zeros (rows, `WIDTH`) none of whose rows straddles two lines of the processor's cache."""
    room = np.zeros((rows + 1) * WIDTH)
    return room[-room.ctypes.data // room.itemsize % WIDTH :][: rows * WIDTH].reshape(rows, WIDTH)
