"""Deal with the ways in which i-PI hands out force calls, where they count on one call for each bead in every step.

A pilot and a run with sampled beads ask for other numbers of structures, and would wait for ever.
"""

from __future__ import annotations

from typing import Any

from ._force_failures import with_members
from ._protocols import IpiForceField


def padded_batch(forcefield: IpiForceField) -> int:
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
