"""Catch what can go wrong in a force field: numbers that are not finite, exceptions, and clients that die.

In stock i-PI the last two end the polling thread, after which the run waits for its forces for ever.
"""

from __future__ import annotations

import math
import time
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np
from ipi.engine.forcefields import ForceField
from ipi.utils.softexit import softexit

from .._errors import NotFinite
from ._protocols import IpiForceField


def with_members(forcefield: IpiForceField) -> Iterator[Any]:
    """Yield a force field, and all those inside it if it is a committee or a rotation average."""
    yield forcefield
    for member in (*getattr(forcefield, "fflist", ()), getattr(forcefield, "ff", None)):
        if isinstance(member, ForceField):
            yield from with_members(member)


def require_finite_results(name: str, results: Sequence[Sequence[Any]]) -> None:
    """Raise `NotFinite` unless all results of the force field `name` are finite.

    Each result starts with an energy, the forces as one row, and a virial.
    """
    energies, forces, virials, *_ = zip(*results, strict=False)
    sums = sum(map(np.vdot, forces, forces)), sum(energies), np.concatenate(virials).sum()
    for what, total in zip(("forces", "energies", "virials"), sums, strict=True):
        if not math.isfinite(total):
            raise NotFinite(what, name)


class Failures:
    """Keeps the first exception of any potential in a simulation."""

    def __init__(self) -> None:
        self.first: tuple[str, BaseException] | None = None

    def record(self, forcefield: IpiForceField, error: BaseException) -> None:
        if softexit.triggered:
            raise error
        self.first = self.first or (forcefield.name, error)

    def answering_nan(self, forcefield: IpiForceField, work: Callable[..., None]) -> Callable[..., None]:
        """Wrap `work` so that, if it raises, whoever waits for the forces gets NaN and so stops the run."""

        def guarded_work(*args: Any) -> None:
            try:
                work(*args)
            except (Exception, SystemExit) as error:  # noqa: BLE001  (whatever the user's potential raises)
                self.record(forcefield, error)
                getattr(forcefield, "request_batch", []).clear()
                for request in list(forcefield.requests):
                    if request["status"] != "Done":
                        result = [np.nan, np.full(len(request["pos"]), np.nan), np.zeros((3, 3)), {"raw": ""}]
                        request.update(result=result, t_finished=time.time(), status="Done", is_stand_in=True)
                        if hasattr(request, "_event_done"):
                            request._event_done.set()

        return guarded_work


def receive_or_hang_up(client: Any, *args: Any) -> int:
    """Receive from a client, and treat a reset connection as a closed one.

    A client that is killed with a message unread resets the connection, which i-PI does not expect.
    """
    try:
        return type(client).recv_into(client, *args)
    except ConnectionError:
        return 0
