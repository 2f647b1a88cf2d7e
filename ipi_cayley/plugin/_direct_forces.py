"""Get forces without i-PI's request queue and its bookkeeping by bead, which cost more than a cheap potential."""

from __future__ import annotations

import threading

import numpy as np
from ipi.engine.forcefields import FFDirect
from ipi.utils.depend import dstrip

from .._errors import NotFinite
from ..host._force_failures import Failures
from ..host._protocols import IpiForceComponent, IpiForceField
from ._attachments import RESULT_CHECK


class _Request(dict):
    """As much of a force request as i-PI needs to file a result in. Nobody waits for it."""

    _event_done = threading.Event()


def is_plain_direct(forcefield: IpiForceField) -> bool:
    return type(forcefield) is FFDirect and not forcefield.threaded and not forcefield.dopbc


def evaluate_at_once(component: IpiForceComponent, failures: Failures, chosen: list[int] | None = None) -> bool:
    """Compute the forces on all beads of a component, or on the `chosen` ones, by calling its potential directly.

    The potential sees the same calls, in the same order and batches, as it would through i-PI's queue. Nothing is done,
    and False is returned, unless all these beads need new forces. Only chosen beads may leave a batch unfilled.
    """
    forcefield = component.ff
    q = np.asarray(dstrip(component.beads.q))
    beads = component._forces if chosen is None else [component._forces[index] for index in chosen]
    size = forcefield.batch_size
    if (chosen is None and len(beads) % size) or not all(b._ufvx.tainted() and b.request is None for b in beads):
        return False
    positions = (q if chosen is None else q[chosen]).reshape(len(beads), -1, 3)
    cells = np.tile(dstrip(beads[0].cell.h), (len(beads), 1, 1))
    request = _Request()
    results = []
    try:
        with forcefield._threadlock:
            for first in range(0, len(beads), size):
                batch = slice(first, first + size)
                if size == 1:
                    answers = [forcefield.driver(cells[first], positions[first].copy())]
                else:
                    answers = forcefield.driver(list(cells[batch]), list(positions[batch].copy()))
                for _, answer in zip(beads[batch], answers, strict=True):
                    forcefield._process_results(list(answer), request)
                    results.append(request["result"])
    except (Exception, SystemExit) as error:  # whatever the user's potential raises
        failures.record(forcefield, error)
        raise NotFinite("forces", forcefield.name) from error
    RESULT_CHECK.required(forcefield)(results)
    for bead, result in zip(beads, results, strict=True):
        bead._ufvx.set(result, manual=False)
        if bead._ufvx.tainted():  # i-PI 3.1.12 would ask again
            bead._ufvx.taint(taintme=False)
    return True


def queue_beads(component: IpiForceComponent, failures: Failures, chosen: list[int]) -> None:
    """Ask for the forces on some beads of a component. i-PI keeps them, for whoever reads all beads later."""
    component.beads._q.get()
    if not (is_plain_direct(component.ff) and evaluate_at_once(component, failures, chosen)):
        for index in chosen:
            component._forces[index].queue()


def gather_forces(component: IpiForceComponent) -> np.ndarray:
    """Return the forces on all beads of a component. i-PI's own way passes each through two more depend objects."""
    component.queue()
    return np.array([bead._ufvx.get()[1] for bead in component._forces], float)
