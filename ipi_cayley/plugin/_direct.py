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


def evaluate_in_process(component: Any) -> None:
    """Bring the beads of a force component up to date, if a plain `ffdirect` serves it. Else do nothing.

    The potential sees the same calls, in the same order and batches, as it would through the queue.
    """
    forcefield, beads = component.ff, component._forces
    if type(forcefield) is not FFDirect or forcefield.threaded or forcefield.dopbc:
        return
    size = forcefield.batch_size
    if len(beads) % size or not all(bead._ufvx.tainted() and bead.request is None for bead in beads):
        return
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
