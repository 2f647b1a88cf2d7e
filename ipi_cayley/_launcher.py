"""Find and start the `i-pi` that belongs to this Python environment."""

from __future__ import annotations

import os
import shutil
import sys
import sysconfig

from ._errors import CayleyError

# For runs that share a machine: the threads of BLAS and Numba would only get in each other's way.
ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "NUMBA_NUM_THREADS"), "1")


def launcher() -> str:
    """Return the path of the `i-pi` script, even if the environment is not activated."""
    folders = [sysconfig.get_path("scripts"), os.path.dirname(sys.argv[0]), os.environ.get("PATH", "")]
    path = shutil.which("i-pi", path=os.pathsep.join(filter(None, folders)))
    if path is None:
        raise CayleyError("cannot find the i-pi script. Install i-PI here (pip install ipi), or put it on PATH.")
    return path


def own_command(*arguments: str) -> list[str]:
    """Return the command line that runs `i-pi-cayley` with this Python."""
    return [sys.executable, "-m", "ipi_cayley", *arguments]
