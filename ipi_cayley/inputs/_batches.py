"""Let the way in which force calls are handed out follow the number of beads that a step evaluates."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

_BATCHED = ("ffdirect", "ffsocket", "ffmpi")  # the force fields that can have a <batch_size>


def follow_batches(root: Any, name: str, old_beads: int, new_beads: int, sampled_beads: int) -> Iterator[str]:
    """Edit the force field `name`, and yield a line for each change. `sampled_beads` is 0 if it serves all beads.

    A batch must divide the beads, or i-PI would wait for ever. A socket or MPI fills its batch up with copies, so with
    sampled beads that shrinks to their number.
    """
    for forcefield in _members(root, name):
        for batch in forcefield.children("batch_size"):
            old = int(batch.text)
            new = new_beads if old == old_beads > 1 else _dividing_batch(new_beads, old)
            if sampled_beads and forcefield.name != "ffdirect":
                new = min(old, sampled_beads)
            if new != old:
                batch.text = str(new)
                yield f"in <{forcefield.name}>: <batch_size> from {old} to {new}"
        if forcefield.get("matching") == "lock" and (sampled_beads or new_beads != old_beads):
            forcefield.set("matching", None)
            yield f'in <{forcefield.name}>: remove matching="lock", which needs a client for each bead'


def _members(root: Any, name: str) -> Iterator[Any]:
    """Yield the tag of a force field, and those of its members if it is a committee or a rotation average."""
    for forcefield in root.children(*_BATCHED, "ffcommittee", "ffrotations"):
        if forcefield.get("name") == name:
            yield from [forcefield, *forcefield.children(*_BATCHED)]


def _dividing_batch(count: int, largest: int) -> int:
    """Return the largest size of a batch, up to `largest`, with which `count` structures fill whole batches."""
    return next(size for size in range(min(count, largest), 0, -1) if count % size == 0)
