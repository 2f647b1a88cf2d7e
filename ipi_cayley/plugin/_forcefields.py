"""What can go wrong in a force field: numbers that are not finite, exceptions, and clients that die.

The last two end i-PI's polling thread, after which the run waits for its forces for ever.
"""

from __future__ import annotations

import math
import time
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np
from ipi.engine.forcefields import ForceField
from ipi.utils.softexit import softexit

from ..step._finite import NotFinite


def with_members(forcefield: Any) -> Iterator[Any]:
    """A force field, and all those inside a committee or a rotation average."""
    yield forcefield
    for member in (*getattr(forcefield, "fflist", ()), getattr(forcefield, "ff", None)):
        if isinstance(member, ForceField):
            yield from with_members(member)


def require_finite_results(name: str, results: Sequence[Sequence[Any]]) -> None:
    """Each result starts with an energy, the forces as one row, and a virial."""
    energies, forces, virials, *_ = zip(*results, strict=False)
    sums = sum(map(np.vdot, forces, forces)), sum(energies), np.concatenate(virials).sum()
    for what, total in zip(("forces", "energies", "virials"), sums, strict=True):
        if not math.isfinite(total):
            raise NotFinite(what, name)


class Failures:
    """Keeps the first exception of any potential in a simulation."""

    def __init__(self) -> None:
        self.first: tuple[str, BaseException] | None = None

    def record(self, forcefield: Any, error: BaseException) -> None:
        if softexit.triggered:
            raise error
        self.first = self.first or (forcefield.name, error)

    def answering_nan(self, forcefield: Any, work: Callable[..., None]) -> Callable[..., None]:
        """`work`, but if it raises, whoever waits for it gets NaN, and so stops the run."""

        def guarded_work(*args: Any) -> None:
            try:
                work(*args)
            except (Exception, SystemExit) as error:  # noqa: BLE001  (whatever the user's potential raises)
                self.record(forcefield, error)
                getattr(forcefield, "request_batch", []).clear()
                for request in list(forcefield.requests):
                    if request["status"] != "Done":
                        result = [np.nan, np.full(len(request["pos"]), np.nan), np.zeros((3, 3)), {"raw": ""}]
                        request.update(result=result, t_finished=time.time(), status="Done")
                        if hasattr(request, "_event_done"):
                            request._event_done.set()

        return guarded_work


def receive_or_hang_up(client: Any, *args: Any) -> int:
    """A client killed with a message unread resets the connection. i-PI only expects it to be closed."""
    try:
        return type(client).recv_into(client, *args)
    except ConnectionError:
        return 0
