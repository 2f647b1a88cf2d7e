"""Our changes to i-PI's force field objects, so that they report failures, finish batches and count their calls."""

from __future__ import annotations

import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any

from ipi.utils.softexit import softexit

from ..host._force_failures import Failures, receive_or_hang_up, require_finite_results, with_members
from ..host._handing_out import finish_batch, waits_for_full_batches
from ..host._protocols import IpiForceField, IpiSimulation
from ._attachments import BATCH_FINISHERS, BORROWED_FAILURES, RESULT_CHECK


def guard_forcefields(forcefields: Iterable[IpiForceField], failures: Failures) -> None:
    """Make these force fields report to `failures`, and stop the run, instead of hanging or passing on NaN."""
    for forcefield in forcefields:
        RESULT_CHECK.attach(forcefield, partial(require_finite_results, forcefield.name))
        for member in with_members(forcefield):
            for name in "poll", "_eval_thread":
                if hasattr(member, name):
                    setattr(member, name, failures.answering_nan(member, getattr(member, name)))
            if hasattr(member, "socket"):
                _survive_killed_clients(member.socket)


def serve_partial_batches(forcefields: Iterable[IpiForceField], failures: Failures) -> None:
    """Make these force fields evaluate a batch that is not full, as soon as a result from it is needed."""
    for forcefield in forcefields:
        members = filter(waits_for_full_batches, with_members(forcefield))
        finishers = [failures.answering_nan(member, partial(finish_batch, member)) for member in members]
        BATCH_FINISHERS.attach(forcefield, finishers)


def lend_forcefields(
    simulation: IpiSimulation, forcefields: dict[str, IpiForceField], batches: dict[str, int], failures: Failures
) -> None:
    """Give an unbound simulation force fields that are running and guarded already, as the pilot's runs share them.

    `batches` has the <batch_size> that this simulation gives each in-process potential.
    """
    simulation.fflist = dict(forcefields)
    BORROWED_FAILURES.attach(simulation, failures)
    for name in batches.keys() & forcefields.keys():
        forcefields[name].batch_size = batches[name]


def serve_a_pilot(forcefield: IpiForceField, sockets_prefix: str) -> None:
    """Make a force field take any number of structures, write no file, and outlive its clients."""
    if hasattr(forcefield, "socket"):  # as in i-PI, the members of a committee keep the default prefix
        forcefield.socket.sockets_prefix = sockets_prefix
    for member in with_members(forcefield):
        if hasattr(member, "active_thresh"):
            member.active_thresh = 0.0
        if interface := getattr(member, "socket", None):
            interface.batch_size = 1  # i-PI would fill each batch up with copies
            interface.match_mode = interface.match_mode.replace("lock", "auto")
            interface.exit_on_disconnect = False


def finish_requests(forcefields: Iterable[IpiForceField]) -> None:
    """Wait for the force calls that are under way."""
    for forcefield in forcefields:
        for finish in BATCH_FINISHERS.of(forcefield) or ():
            finish()
        for member in with_members(forcefield):
            while member.threaded and any(request["status"] != "Done" for request in list(member.requests)):
                time.sleep(0.01)


def forget_requests(forcefields: Iterable[IpiForceField]) -> None:
    for forcefield in forcefields:
        for member in with_members(forcefield):
            member.requests.clear()


@contextmanager
def keeping_soft_exit() -> Iterator[None]:
    """Undo what a block adds to i-PI's soft exit, which would stop its force fields again as the process ends."""
    before = list(softexit.flist)
    try:
        yield
    finally:
        softexit.flist[:] = before


def count_calls(forcefield: IpiForceField, count: Callable[[int], None]) -> None:
    """Tell `count` the number of structures whenever a guarded force field has evaluated some."""
    check = RESULT_CHECK.required(forcefield)

    def count_and_check(results: list[Any]) -> None:
        count(len(results))
        check(results)

    RESULT_CHECK.attach(forcefield, count_and_check)


def watch_clients(interface: Any, look: Callable[[int], None]) -> None:
    """Tell `look` the number of clients of a socket whenever i-PI has looked for new and lost ones."""

    def pool_update(update: Callable[[], None] = interface.pool_update) -> None:
        update()
        look(len(interface.clients))

    interface.pool_update = pool_update


def _survive_killed_clients(interface: Any) -> None:
    def pool_update(accept: Callable[[], None] = interface.pool_update) -> None:
        accept()
        for client in interface.clients:
            client.recv_into = partial(receive_or_hang_up, client)

    interface.pool_update = pool_update
