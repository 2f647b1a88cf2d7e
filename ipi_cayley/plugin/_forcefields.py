"""Our changes to i-PI's force field objects, so that they report failures, finish batches and count their calls."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from functools import partial
from typing import Any


def guard_forcefields(forcefields: Iterable[Any], failures: Any) -> None:
    """Make these force fields report to `failures`, and stop the run, instead of hanging or passing on NaN."""
    from ..watch._force_failures import require_finite_results, with_members

    for forcefield in forcefields:
        forcefield._cayley_check = partial(require_finite_results, forcefield.name)
        for member in with_members(forcefield):
            for name in "poll", "_eval_thread":
                if hasattr(member, name):
                    setattr(member, name, failures.answering_nan(member, getattr(member, name)))
            if hasattr(member, "socket"):
                _survive_killed_clients(member.socket)


def serve_partial_batches(forcefields: Iterable[Any], failures: Any) -> None:
    """Make these force fields evaluate a batch that is not full, as soon as a result from it is needed."""
    from ..watch._force_failures import with_members
    from ..watch._handing_out import finish_batch, waits_for_full_batches

    for forcefield in forcefields:
        members = filter(waits_for_full_batches, with_members(forcefield))
        forcefield._cayley_batches = [failures.answering_nan(each, partial(finish_batch, each)) for each in members]


def lend_forcefields(simulation: Any, forcefields: dict[str, Any], failures: Any) -> None:
    """Give an unbound simulation force fields that are running and guarded already, as the pilot's runs share them."""
    simulation.fflist, simulation._cayley_failures = forcefields, failures


def count_calls(forcefield: Any, count: Callable[[int], None]) -> None:
    """Tell `count` the number of structures whenever a guarded force field has evaluated some."""
    check = forcefield._cayley_check

    def count_and_check(results: list[Any]) -> None:
        count(len(results))
        check(results)

    forcefield._cayley_check = count_and_check


def watch_clients(interface: Any, look: Callable[[int], None]) -> None:
    """Tell `look` the number of clients of a socket whenever i-PI has looked for new and lost ones."""

    def pool_update(update: Callable[[], None] = interface.pool_update) -> None:
        update()
        look(len(interface.clients))

    interface.pool_update = pool_update


def _survive_killed_clients(interface: Any) -> None:
    from ..watch._force_failures import receive_or_hang_up

    def pool_update(accept: Callable[[], None] = interface.pool_update) -> None:
        accept()
        for client in interface.clients:
            client.recv_into = partial(receive_or_hang_up, client)

    interface.pool_update = pool_update
