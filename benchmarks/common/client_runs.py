"""What the benchmarks beyond water share: an i-PI command with our socket client beside it."""

from __future__ import annotations

import subprocess
from pathlib import Path

import numpy as np

from ipi_cayley._launcher import own_command

EXAMPLE = Path(__file__).parents[2] / "examples" / "zundel"
TBLITE = ("tblite", "--param", "verbosity=0")


def with_client(folder: str, calculator: tuple[str, ...], structure: str, *command: str) -> subprocess.CompletedProcess:
    """`command` follows `i-pi-cayley`. The socket is that of the example."""
    where = ("-S", f"{folder}/")
    serving = own_command("client", *calculator, "--structure", structure, "--unix", "zundel", *where)
    with subprocess.Popen(serving, cwd=folder, stdout=subprocess.DEVNULL):
        ended = subprocess.run(own_command(*command, *where), cwd=folder, capture_output=True, text=True)
    if ended.returncode and "stopped at step" not in ended.stderr:
        raise RuntimeError(ended.stderr)
    return ended


def series(folder: str, ended: subprocess.CompletedProcess, atoms: int) -> dict:
    """Without the first tenth. Times are in fs and energies in meV, the kinetic ones for each of so many atoms."""
    columns = np.loadtxt(Path(folder, "zundel.out"), ndmin=2)
    _, time, _, _, virial, primitive, conserved = 1000 * columns[len(columns) // 10 :].T
    energies = {"virial": virial / atoms, "primitive": primitive / atoms, "conserved": conserved}
    return {"survived": not ended.returncode, "warned": "!W! ipi-cayley" in ended.stdout, "time": time, **energies}
