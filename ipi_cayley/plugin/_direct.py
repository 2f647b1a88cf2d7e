"""Call an in-process potential without i-PI's request queue, which costs more than a cheap potential."""

from __future__ import annotations

import threading
from typing import Any

import numpy as np
from ipi.engine.forcefields import FFDirect
from ipi.utils.depend import dstrip


class _Request(dict):
    """As much of a force request as i-PI needs to file a result in. Nobody waits for it."""

    _event_done = threading.Event()


def bypass_queue(component: Any) -> None:
    """If a plain `ffdirect` serves this force component, let it evaluate all its beads at once.

    The potential sees the same calls, in the same order and batches, as it would through the queue.
    """
    forcefield, queue = component.ff, component.queue
    if type(forcefield) is FFDirect and not forcefield.threaded and not forcefield.dopbc:
        component.queue = lambda: _evaluate(component) or queue()


def _evaluate(component: Any) -> bool:
    """False, and nothing done, unless all the beads need new forces and fill whole batches."""
    forcefield, beads = component.ff, component._forces
    size = forcefield.batch_size
    if len(beads) % size or not all(bead._ufvx.tainted() and bead.request is None for bead in beads):
        return False
    positions = dstrip(component.beads.q).reshape(len(beads), -1, 3)
    cells, request = np.tile(dstrip(beads[0].cell.h), (len(beads), 1, 1)), _Request()
    with forcefield._threadlock:
        for first in range(0, len(beads), size):
            batch = slice(first, first + size)
            if size == 1:
                results = [forcefield.driver(cells[first], positions[first].copy())]
            else:
                results = forcefield.driver(list(cells[batch]), list(positions[batch].copy()))
            for bead, result in zip(beads[batch], results, strict=True):
                forcefield._process_results(list(result), request)
                bead._ufvx.set(request["result"], manual=False)
                if bead._ufvx.tainted():  # i-PI 3.1.12 would ask again
                    bead._ufvx.taint(taintme=False)
    return True
