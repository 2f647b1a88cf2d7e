"""Run the compiled kernel on a ring polymer, a few beads at a time."""

from __future__ import annotations

import os
from concurrent.futures import ThreadPoolExecutor
from functools import cache

import numpy as np

from .._jit import thread_count
from ._edges import Results
from ._form import Form
from ._kept_pairs import KeptPairs
from ._kernel import HARMONIC_WEIGHTS, Splines, Triplets, evaluate, scratch_rows
from ._lanes import WIDTH

# Threads pay for their start from this many listed neighbours on, which is about a hundred atoms with triplets.
_NEIGHBOURS_FOR_THREADS = 4000


@cache
def _pool_of(process: int) -> ThreadPoolExecutor:
    """Return the threads of the process with this ID. A fork copies a pool, but none of its threads."""
    return ThreadPoolExecutor(thread_count(), "cayley_surrogate")


class Compiled:
    """The surrogate for one list of atoms. It may use several threads, each for some of the beads."""

    def __init__(self, form: Form, kinds: np.ndarray, polynomials: np.ndarray, couplings: np.ndarray) -> None:
        self._kinds, self.neighbours = kinds.astype(np.intp), KeptPairs(form, kinds)
        self.cutoff = float(form.cutoff)
        self.closest = np.zeros(form.intervals.shape)  # its user may fill this in; see `with_crowding`
        first_rows = polynomials.shape[2] * np.arange(form.intervals.size).reshape(form.intervals.shape)
        tables = _singles(form.intervals, polynomials.reshape(-1, 4), first_rows)
        self._splines = Splines(float(form.cutoff), float(form.spacing), *tables, self.closest)
        bumps, shortest, widths = form.bumps.astype(np.intp), form.shortest.astype(float), form.widths.astype(float)
        tables = _singles(couplings, couplings.sum(axis=1), HARMONIC_WEIGHTS)
        self._triplets = Triplets(float(form.reach), bumps, shortest, widths, *tables)

    def __call__(self, cell: np.ndarray, beads: np.ndarray) -> Results:
        return self.with_crowding(cell, beads)[0]

    def with_crowding(self, cell: np.ndarray, beads: np.ndarray) -> tuple[Results, np.ndarray]:
        """Also return, for each bead, the largest ratio of `closest` to the distance of two such atoms in it."""
        cell, beads = np.array(cell, float, order="C"), np.array(beads, float, order="C")
        neighbours, centroids = self.neighbours(cell, beads), beads.mean(axis=0).ravel()
        results, crowding = Results.zeros(*beads.shape[:2]), np.zeros(len(beads))
        rows = scratch_rows(len(self._kinds), len(self._triplets.bumps), int(np.diff(neighbours.starts).max()))
        groups = -(-len(beads) // WIDTH)
        threads = min(thread_count(), groups) if len(neighbours.ends) >= _NEIGHBOURS_FOR_THREADS else 1

        def work(thread: int) -> None:
            own = slice(*(WIDTH * (groups * each // threads) for each in (thread, thread + 1)))
            scratch, outputs = _aligned_zeros(rows), (each[own] for each in (*results, crowding))
            terms = self._kinds, neighbours, self._splines, self._triplets
            evaluate(cell, centroids, beads[own], *terms, scratch, *outputs)

        others = [_pool_of(os.getpid()).submit(work, thread) for thread in range(1, threads)]
        work(0)
        for other in others:
            other.result()
        return results, crowding


def _singles(one: np.ndarray, two: np.ndarray, three: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    return one.astype(np.float32, "C"), two.astype(np.float32, "C"), three.astype(np.float32, "C")


def _aligned_zeros(rows: int) -> np.ndarray:
    """Return zeros (rows, `WIDTH`) none of whose rows straddles two lines of the processor's cache."""
    room = np.zeros((rows + 1) * WIDTH, np.float32)
    return room[-room.ctypes.data // room.itemsize % WIDTH :][: rows * WIDTH].reshape(rows, WIDTH)
