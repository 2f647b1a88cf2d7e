"""The SCF cycles of one call of CP2K, with sampled beads and with all beads. It needs `cp2k` and its basis sets."""

from __future__ import annotations

import os
import re
import subprocess
import tempfile
import time
from contextlib import ExitStack
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from ase.build import molecule

from benchmarks.common.sampled_runs import with_sampled_beads
from benchmarks.common.scan import scan
from benchmarks.common.systems import System
from benchmarks.common.tables import parse_options, table
from ipi_cayley._launcher import own_command

BEADS = 6
MOLECULE = System(molecule("H2O", cell=[5.5] * 3, pbc=True), ("cp2k",), 300, BEADS, 1.0)
# CP2K's input, with a semicolon for each end of a line.
CP2K = """&GLOBAL; PROJECT {name}; RUN_TYPE DRIVER; PRINT_LEVEL LOW; &END
&MOTION; &DRIVER; UNIX; HOST {address}; &END; &END
&FORCE_EVAL; METHOD QS
  &DFT; BASIS_SET_FILE_NAME GTH_BASIS_SETS; POTENTIAL_FILE_NAME GTH_POTENTIALS
    &MGRID; CUTOFF 280; &END; &QS; EXTRAPOLATION {guess}; &END; &XC; &XC_FUNCTIONAL PADE; &END; &END
    &SCF; EPS_SCF 1e-6; MAX_SCF 100; &OT; MINIMIZER DIIS; PRECONDITIONER FULL_ALL; &END; &END
  &END
  &SUBSYS; &CELL; ABC 5.5 5.5 5.5; &END; &TOPOLOGY; COORD_FILE_NAME start.xyz; COORD_FILE_FORMAT XYZ; &END
    &KIND H; BASIS_SET DZVP-GTH; POTENTIAL GTH-PADE-q1; &END
    &KIND O; BASIS_SET DZVP-GTH; POTENTIAL GTH-PADE-q6; &END
  &END
&END
""".replace("; ", "\n")


@dataclass(frozen=True)
class Job:
    inner_steps: int  # 0 stands for all beads
    steps: int
    clients: int
    guess: str  # CP2K's way to guess a wave function from the last ones


JOBS = {
    "All beads, a client for each": Job(0, 10, BEADS, "ASPC"),
    "All beads, one client": Job(0, 6, 1, "USE_PREV_WF"),
    "Sampled beads, one client": Job(3, 25, 1, "USE_PREV_WF"),
    "The same with CP2K's default guess": Job(3, 25, 1, "ASPC"),
}


def measure(job: Job) -> dict:
    with tempfile.TemporaryDirectory() as name, ExitStack() as stack:
        folder, address = Path(name), f"cayley-dft-{os.getpid()}"
        MOLECULE.write(folder, seed=1, stride=1)
        text = (folder / "input.xml").read_text().replace("<dynamics ", '<dynamics splitting="capped_bcocb" ')
        text = text.replace(">f</address>", f">{address}</address><slots>{BEADS}</slots>")
        text = with_sampled_beads(text.replace(">10000<", f">{job.steps}<"), job.inner_steps)
        (folder / "input.xml").write_text(text)
        server = subprocess.Popen(own_command("run", "input.xml"), cwd=folder, stdout=subprocess.PIPE, text=True)
        stack.callback(server.kill)
        while server.poll() is None and not Path(f"/tmp/ipi_{address}").exists():
            time.sleep(0.1)
        clients = []
        for index in range(job.clients):
            (folder / f"{index}.inp").write_text(CP2K.format(name=index, address=address, guess=job.guess))
            command = ["cp2k", "-i", f"{index}.inp", "-o", f"{index}.log"]
            clients.append(subprocess.Popen(command, cwd=folder, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL))
            stack.callback(clients[-1].kill)
        log = server.communicate()[0]
        for client in clients:
            client.wait(60)
        cycles = [re.findall(r"SCF run converged in +(\d+)", path.read_text()) for path in folder.glob("*.log")]
    lines = "\n".join(line for line in log.splitlines() if "ipi-cayley" in line)
    later = [int(count) for own in cycles for count in own[-max(len(own) // 3, 1) :]]
    return {"cycles": later, "calls": sum(map(len, cycles)), "log": lines, "held": server.returncode == 0}


def main() -> None:
    options = parse_options(__doc__)
    jobs = {name: replace(job, steps=2) if options.quick else job for name, job in JOBS.items()}
    results = scan(measure, jobs.values(), options.out / "sampled-dft", "CP2K")
    rows = []
    for name, job in jobs.items():
        cycles = results[job]["cycles"]
        mean = f"{cycles.mean():.1f} ± {cycles.std(ddof=1) / np.sqrt(len(cycles)):.1f}"
        rows.append([name, job.guess, results[job]["calls"], mean, results[job]["held"]])
    table(["Run", "Guess", "Calls", "SCF cycles of a call, in the last third", "Held"], rows)
    print(results[jobs["Sampled beads, one client"]]["log"])
