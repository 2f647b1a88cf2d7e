"""Start one `i-pi` with a socket client on the 32 water molecules that the package ships, and read its results."""

from __future__ import annotations

import os
import re
import shutil
import subprocess
from contextlib import ExitStack
from pathlib import Path
from string import Template

import numpy as np

from .._errors import CayleyError
from .._launcher import ONE_THREAD, own_command
from ..theory._statistics import block_mean

_DATA = Path(__file__).parents[1] / "data"
STRUCTURE = _DATA / "water_32.xyz"
NBEADS, _HYDROGENS = 32, 64
ESTIMATORS = {"virial": "centroid virial", "primitive": "primitive"}
# A kinetic energy above this, in meV for each H atom, means that the run has blown up. Water has about 150.
_BLOWN_UP = 1e5


class DemoRun:
    """One run in a folder of its own. After `update`, `series` holds its output, of which `rows` rows are sound."""

    def __init__(self, folder: Path, label: str, splitting: str, femtoseconds: float, steps: int) -> None:
        self.folder = folder
        self.label = label
        self.address = f"demo-{os.getpid()}-{folder.name}"
        folder.mkdir(parents=True)
        shutil.copyfile(STRUCTURE, folder / STRUCTURE.name)
        text = Template((_DATA / "demo.xml").read_text()).substitute(
            steps=steps, address=self.address, nbeads=NBEADS, splitting=splitting, femtoseconds=femtoseconds
        )
        (folder / "input.xml").write_text(text)

    def start(self, stack: ExitStack) -> None:
        """Start i-PI and its client. Both are killed when `stack` closes."""

        def launch(log: str, *arguments: str) -> subprocess.Popen[bytes]:
            with (self.folder / log).open("w") as stream:
                command = own_command(*arguments)
                environment = os.environ | ONE_THREAD
                process = subprocess.Popen(command, cwd=self.folder, env=environment, stdout=stream, stderr=stream)
            stack.callback(process.wait)
            stack.callback(process.kill)
            return process

        stack.callback(Path(f"/tmp/ipi_{self.address}").unlink, missing_ok=True)  # a killed i-PI leaves it
        self.server = launch("i-pi.log", "run", "input.xml")
        self.client = launch("client.log", "client", "qtip4pf", "--structure", STRUCTURE.name, "--unix", self.address)

    def update(self) -> bool:
        """Read what the run has written so far, and say whether it is still going."""
        going = self.server.poll() is None
        self.series = self._read_series()
        sane = np.all([np.abs(self.series[name]) < _BLOWN_UP for name in ESTIMATORS], axis=0)
        self.rows = len(sane) if sane.all() else int(sane.argmin())
        logs = [(self.folder / name).read_text() for name in ("i-pi.log", "client.log")]
        self.blew_up = not sane.all() or any(re.search("not finite|exploded", text) for text in logs)
        if self.blew_up:
            self.server.kill()  # stock i-PI would go on to the last step
            return False
        for process, log in (self.server, "i-pi.log"), (self.client, "client.log"):
            if process.poll():
                last_line = (self.folder / log).read_text().strip().rpartition("\n")[2]
                raise CayleyError(f"the {self.label} run failed: {last_line}\nSee {self.folder / log}.")
        return going

    def _read_series(self) -> dict[str, np.ndarray]:
        """Return the complete rows of the output: the time in fs, and both kinetic energies in meV for each H."""
        path = self.folder / "water.out"
        lines = path.read_text().split("\n")[:-1] if path.exists() else []
        rows = [line.split()[:3] for line in lines if not line.startswith("#")]
        time, virial, primitive = np.array(rows, float).reshape(-1, 3).T
        return {"time": time, "virial": virial / _HYDROGENS, "primitive": primitive / _HYDROGENS}

    def mean(self, estimator: str) -> tuple[float, float]:
        """Return an estimator's mean and standard error, without the first sixth of the run.

        In that time the ring polymers spread out from their classical start.
        """
        return block_mean(self.series[estimator][self.rows // 6 :])
