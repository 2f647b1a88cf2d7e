"""What the benchmarks of `tune` share: its command and i-PI's, each with a client if the system needs one."""

from __future__ import annotations

import json
import re
import subprocess
from contextlib import ExitStack
from pathlib import Path

import numpy as np

from benchmarks.common.systems import System
from ipi_cayley._launcher import own_command


def command(folder: Path, system: System | None, *arguments: str) -> subprocess.CompletedProcess:
    """Run `i-pi-cayley` with these arguments. Without a system, the folder's input must need no client."""
    where = ("-S", f"{folder}/")
    with ExitStack() as stack:
        if system and not isinstance(system.forces, str):
            serving = own_command("client", *system.forces, "--structure", "start.xyz", "--unix", "f", *where)
            stack.callback(stack.enter_context(subprocess.Popen(serving, cwd=folder, stdout=subprocess.DEVNULL)).kill)
        return subprocess.run(own_command(*arguments, *where), cwd=folder, capture_output=True, text=True)


def tune(folder: Path, system: System | None, *options: str, target: str = "new.xml") -> dict:
    """Tune input.xml, and return the JSON report."""
    ended = command(folder, system, "tune", "input.xml", "--write", target, "--json", *options)
    if ended.returncode:
        raise RuntimeError(f"{folder}: {ended.stdout}{ended.stderr[-1000:]}")
    return json.loads(ended.stdout)


def run_as_it_is(folder: Path, system: System | None, name: str, steps: int) -> dict:
    """Run an input for so many steps. Return whether it has held, and our lines of its log."""
    path = folder / name
    path.write_text(re.sub(r"<total_steps>\d+", f"<total_steps>{steps}", path.read_text()))
    ended = command(folder, system, "run", name)
    log = "\n".join(line for line in (ended.stdout + ended.stderr).splitlines() if "ipi-cayley" in line)
    return {"held": ended.returncode == 0, "log": log}


def calls_in(log: str) -> float:
    """Return the force calls of a step with sampled beads, from the last line of a log that gives them."""
    return float(["nan", *re.findall(r"took (\S+) force calls each", log)][-1])


def run(folder: Path, system: System, name: str, steps: int) -> dict:
    """Run an input that `System.write` began. Also return its properties for each atom, without the first tenth."""
    for old in folder.glob("run.*"):
        old.unlink()
    ended, rows = run_as_it_is(folder, system, name, steps), np.loadtxt(folder / "run.out", ndmin=2)
    femtoseconds, potential, density, *kinetic = rows[len(rows) // 10 :].T
    return {
        **ended,
        "fs": femtoseconds,
        "potential": potential / len(system.atoms),
        "density": density,
        "kinetic": np.array(kinetic) / [[system.labels.count(kind)] for kind in system.kinds],
    }


def run_short_step(folder: Path, system: System, steps: int) -> dict:
    """Run the user's own input, with only our flag added, from where the last run has ended."""
    (folder / "RESTART").replace(folder / "ended.chk")
    text = (folder / "input.xml").read_text().replace('<file mode="xyz">start.xyz', '<file mode="chk">ended.chk')
    (folder / "short.xml").write_text(text.replace("<dynamics ", '<dynamics splitting="capped_bcocb" '))
    return run(folder, system, "short.xml", steps)


def is_clean(result: dict) -> bool:
    """Say whether a run went to its end without a warning."""
    return bool(result["held"]) and "!W!" not in str(result["log"])


def percent_off(found: np.ndarray, expected: np.ndarray) -> str:
    """Format how far one mean lies from another. Each comes with its standard error."""
    return f"{100 * (found[0] / expected[0] - 1):+.1f} ± {100 * np.hypot(found[1], expected[1]) / expected[0]:.1f}"


def span(values: list[float], form: str = "g") -> str:
    return " to ".join(dict.fromkeys(format(value, form) for value in (min(values), max(values))))
