"""End an MPI job in order. A rank that waits for another keeps the whole job, and its allocation, alive."""

from __future__ import annotations

import time
from typing import Any

from ipi.utils.softexit import softexit

from ._force_failures import with_members
from ._protocols import IpiForceField, IpiSimulation


def mpi_forcefields(simulation: IpiSimulation) -> list[Any]:
    members = (member for forcefield in simulation.fflist.values() for member in with_members(forcefield))
    return [member for member in members if hasattr(getattr(member, "interface", None), "driver_ranks")]


def release_drivers(forcefields: list[IpiForceField]) -> None:
    """Tell the MPI drivers to end, and take their last results. Call it as the process exits, when RESTART is safe.

    A driver cannot hear that it should end before a long result has been taken from it.
    """
    if hasattr(softexit, "_finish"):
        softexit._finish()  # a soft exit may be under way in another thread
    for forcefield in forcefields:
        if forcefield._doloop[0]:
            forcefield.stop()
    for interface in (forcefield.interface for forcefield in forcefields):
        while any(slot["state"] == "BUSY" for slot in interface._ranks.values()):
            from mpi4py import MPI  # starts MPI, so not before a driver has been called

            time.sleep(0.01)
            with interface._mpi_lock:
                interface._collect(MPI)
