"""A well for an MPI driver that is still at work when the run stops, and that outlives i-PI."""

import atexit
import time
from pathlib import Path

import numpy as np
from mpi4py import MPI

__DRIVER_NAME__ = "slow_rank"
__DRIVER_CLASS__ = "SlowRank"


class SlowRank:
    def __init__(self, ending="", **_):
        self.ending, self.calls, self.rank = ending, 0, MPI.COMM_WORLD.rank
        atexit.register(self.leave)

    def leave(self):
        MPI.Finalize()
        time.sleep(1)
        Path(f"left-{self.rank}").touch()

    def __call__(self, cells, structures):
        self.calls += 1
        time.sleep(0.05)  # so that the next bead goes to the other driver
        (positions,) = structures
        energy = (positions**2).sum() / 2
        if self.ending == "failure" and self.calls >= 3:
            if self.rank == 1:
                energy = np.nan
            else:
                time.sleep(1)
        elif self.ending == "EXIT" and self.calls == 5:
            Path("EXIT").touch()
            time.sleep(2)  # i-PI looks for the file once a second
        return [(energy, -positions, np.zeros((3, 3)), "")]
