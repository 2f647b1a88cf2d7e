"""Deal with the ways in which i-PI hands out force calls, where they count on one call for each bead in every step.

A pilot and a contracted run ask for other numbers of structures, and would wait for ever.
"""

from __future__ import annotations

from typing import Any

from ._force_failures import with_members


def lock_refusal(socket_name: str) -> str:
    """Return the cause and the cure for a socket whose clients are locked to their beads."""
    return (
        f"the socket '{socket_name}' has matching='lock', under which a client serves one bead and nothing else, so "
        "further structures would wait for ever.\nRemove that attribute. By default i-PI also keeps each bead with its "
        "client where it can."
    )


def locked_sockets(forcefield: Any) -> list[str]:
    """Return the names of the sockets in a force field that lock their clients. i-PI locks none that take batches."""
    sockets = ((member.name, member.socket) for member in with_members(forcefield) if hasattr(member, "socket"))
    return [name for name, each in sockets if each.match_mode == "lock" and getattr(each, "batch_size", 1) == 1]


def padded_batch(forcefield: Any) -> int:
    """Return the largest batch of a force field's sockets and MPI drivers. i-PI fills up such a batch with copies."""
    links = (getattr(member, name, None) for member in with_members(forcefield) for name in ("socket", "interface"))
    return max(getattr(link, "batch_size", 1) for link in links)


def waits_for_full_batches(member: Any) -> bool:
    """Say whether a force field is an in-process potential that never starts on a batch which is not full."""
    gives_up_waiting = member.threaded and hasattr(member, "_batch_idle_threshold")
    return hasattr(member, "request_batch") and not gives_up_waiting


def finish_batch(member: Any) -> None:
    """Evaluate the structures that such a potential has collected so far."""
    if member.batch_size == 1:
        return
    member.poll()
    with member._threadlock:
        if requests := member.request_batch:
            cells = [request["cell"][0] for request in requests]
            answers = member.driver(cells, [request["pos"].reshape(-1, 3) for request in requests])
            for answer, request in zip(answers, requests, strict=True):
                member._process_results(list(answer), request)
            member.request_batch = []
