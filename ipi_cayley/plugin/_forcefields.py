"""Two failures that end i-PI's polling thread, after which the run waits for its forces for ever."""

from __future__ import annotations

from functools import partial
from typing import Any

import numpy as np


def keep_polling(forcefield: Any) -> None:
    """Mend one force field object, once."""
    if not forcefield.threaded or hasattr(forcefield, "failure"):
        return
    forcefield.failure = None
    if hasattr(forcefield, "socket"):
        _survive_killed_clients(forcefield.socket)
    elif hasattr(forcefield, "driver"):
        _report_exceptions(forcefield)


def _survive_killed_clients(interface: Any) -> None:
    """A client killed with a message unread resets the connection. i-PI only expects it to be closed."""
    accept = interface.pool_update

    def receive(client: Any, *args: Any) -> int:
        try:
            return type(client).recv_into(client, *args)
        except ConnectionError:
            return 0

    def pool_update() -> None:
        accept()
        for client in interface.clients:
            client.recv_into = partial(receive, client)

    interface.pool_update = pool_update


def _report_exceptions(forcefield: Any) -> None:
    """If an `ffdirect` potential raises, answer NaN: the guard then stops the run and names the exception."""
    poll = forcefield.poll

    def reporting_poll() -> None:
        try:
            poll()
        except Exception as error:  # noqa: BLE001  (whatever the user's potential raises)
            forcefield.failure, forcefield.request_batch = error, []
            for request in list(forcefield.requests):
                if request["status"] != "Done":
                    forces = np.full(len(request["pos"]), np.nan)
                    forcefield._process_results([np.nan, forces, np.zeros((3, 3)), ""], request)

    forcefield.poll = reporting_poll
