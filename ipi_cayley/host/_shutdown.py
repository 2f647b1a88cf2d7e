"""End one simulation as i-PI's soft exit would. That exit itself ends every simulation, and has status 0."""

from __future__ import annotations

import os
from typing import Any

from ipi.engine.outputs import PropertyOutput
from ipi.engine.simulation import Simulation
from ipi.utils.softexit import softexit

from ._protocols import IpiSimulation


def _own_entries(simulation: IpiSimulation) -> list[Any]:
    """Return the functions of i-PI's soft exit that belong to this simulation.

    Force fields, PLUMED and outputs register theirs as a simulation is loaded, and the simulation registers last.
    """
    owners = [getattr(function, "__self__", None) for function, *_ in softexit.flist]
    ends = [index for index, owner in enumerate(owners) if isinstance(owner, Simulation)]
    own = next((index for index in ends if owners[index] is simulation), None)
    if own is None:
        return []
    first = max((index + 1 for index in ends if index < own), default=0)
    return softexit.flist[first : None if own == ends[-1] else own + 1]


def drop_unfinished_row(path: str) -> None:
    """Cut a file back to its last line end. Only a kill leaves anything behind that."""
    with open(path, "rb+") as stream:
        start = stream.seek(max(0, os.path.getsize(path) - 2**20))
        stream.truncate(start + stream.read().rfind(b"\n") + 1)


def shut_down(simulation: IpiSimulation) -> None:
    """Release the clients, remove the socket files and close the outputs. The checkpoint is left alone."""
    if simulation.threading and hasattr(simulation, "executor"):
        simulation.executor.shutdown(wait=True)  # other systems finish their step first
    entries = _own_entries(simulation)
    softexit.flist[:] = [entry for entry in softexit.flist if not any(entry is own for own in entries)]
    for function, args, kwargs in entries:
        if getattr(function, "__self__", None) is not simulation:
            try:
                function(*args, **kwargs)
            except Exception as error:  # noqa: BLE001  (the others must still have their turn)
                print(f"ipi-cayley: while shutting down, {error!r}")
    for output in simulation.outputs:
        if isinstance(output, PropertyOutput) and os.path.isfile(output.filename):
            drop_unfinished_row(output.filename)
