"""Run the compiled kernel on a ring polymer, a few beads at a time."""

from __future__ import annotations

import math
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
        self._kinds = kinds.astype(np.intp)
        self.neighbours = KeptPairs(form, kinds)
        self.cutoff = float(form.cutoff)
        self.closest = np.zeros(form.intervals.shape)  # its user may fill this in; see `with_crowding`
        first_rows = polynomials.shape[2] * np.arange(form.intervals.size).reshape(form.intervals.shape)
        self._splines = Splines(
            cutoff=float(form.cutoff),
            spacing=float(form.spacing),
            intervals=_single(form.intervals),
            polynomials=_single(polynomials.reshape(-1, 4)),
            first_rows=_single(first_rows),
            closest=self.closest,
        )
        self._triplets = Triplets(
            reach=float(form.reach),
            bumps=form.bumps.astype(np.intp),
            shortest=form.shortest.astype(float),
            widths=form.widths.astype(float),
            couplings=_single(couplings),
            at_no_angle=_single(couplings.sum(axis=1)),
            weights=_single(HARMONIC_WEIGHTS),
        )

    def __call__(self, cell: np.ndarray, beads: np.ndarray) -> Results:
        return self.with_crowding(cell, beads)[0]

    def with_crowding(self, cell: np.ndarray, beads: np.ndarray) -> tuple[Results, np.ndarray]:
        """Also return, for each bead, the largest ratio of `closest` to the distance of two such atoms in it."""
        cell = np.array(cell, float, order="C")
        beads = np.array(beads, float, order="C")
        neighbours = self.neighbours(cell, beads)
        centroids = beads.mean(axis=0).ravel()
        results = Results.zeros(*beads.shape[:2])
        crowding = np.zeros(len(beads))
        rows = scratch_rows(len(self._kinds), len(self._triplets.bumps), int(np.diff(neighbours.starts).max()))
        vectors = math.ceil(len(beads) / WIDTH)  # each holds `WIDTH` beads
        threads = min(thread_count(), vectors) if len(neighbours.ends) >= _NEIGHBOURS_FOR_THREADS else 1

        def work(thread: int) -> None:
            own = slice(WIDTH * (vectors * thread // threads), WIDTH * (vectors * (thread + 1) // threads))
            terms = self._kinds, neighbours, self._splines, self._triplets
            outputs = results.energies[own], results.forces[own], results.virials[own], crowding[own]
            evaluate(cell, centroids, beads[own], *terms, _aligned_zeros(rows), *outputs)

        others = [_pool_of(os.getpid()).submit(work, thread) for thread in range(1, threads)]
        work(0)
        for other in others:
            other.result()
        return results, crowding


def _single(array: np.ndarray) -> np.ndarray:
    return array.astype(np.float32, "C")


def _aligned_zeros(rows: int) -> np.ndarray:
    """Return zeros (rows, `WIDTH`) none of whose rows straddles two lines of the processor's cache."""
    room = np.zeros((rows + 1) * WIDTH, np.float32)
    first = -room.ctypes.data // room.itemsize % WIDTH
    return room[first : first + rows * WIDTH].reshape(rows, WIDTH)
