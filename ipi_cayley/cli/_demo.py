"""`i-pi-cayley demo`: liquid water at 1.4 fs, with stock i-PI and with the capped step, side by side."""

from __future__ import annotations

import argparse
import os
import re
import shutil
import subprocess
import time
from contextlib import ExitStack
from pathlib import Path

import numpy as np
from tqdm import tqdm

from .._errors import CayleyError
from .._launcher import ONE_THREAD, own_command
from ..forces._water_run import STRUCTURE, pile_dynamics, read_series, water_input
from ..theory._statistics import block_mean

_NBEADS, _FEMTOSECONDS = 32, 1.4
_RUNS = {"stock": ("stock i-PI", "obabo"), "bcocb": ("capped BCOCB", "capped_bcocb")}
_ESTIMATORS = {"virial": "centroid virial", "primitive": "primitive"}
# meV per H atom at 0.25 fs, from benchmarks/long_step.py. The demo shows it for comparison only.
_SMALL_STEP = 153.9
# meV per H atom. No water at room temperature comes near it.
_BLOWN_UP = 1e5
_STEPS, _SECONDS = 800, 90.0
_FEWEST_STEPS = 50


class _Run:
    """One `i-pi` and its client."""

    def __init__(self, name: str, folder: Path, steps: int) -> None:
        self.folder, self.label = folder / name, _RUNS[name][0]
        self.address = f"demo-{os.getpid()}-{name}"
        self.folder.mkdir(parents=True)
        shutil.copyfile(STRUCTURE, self.folder / STRUCTURE.name)
        text = water_input(
            prefix="water",
            forcefields=f'<ffsocket name="water" mode="unix"><address>{self.address}</address></ffsocket>',
            steps=steps,
            nbeads=_NBEADS,
            dynamics=pile_dynamics(_RUNS[name][1], _FEMTOSECONDS),
        )
        (self.folder / "input.xml").write_text(text)

    def start(self, stack: ExitStack) -> None:
        def launch(log: str, *arguments: str) -> subprocess.Popen[bytes]:
            with (self.folder / log).open("w") as stream:
                command, environment = own_command(*arguments), os.environ | ONE_THREAD
                process = subprocess.Popen(command, cwd=self.folder, env=environment, stdout=stream, stderr=stream)
            stack.callback(process.wait)
            stack.callback(process.kill)
            return process

        stack.callback(Path(f"/tmp/ipi_{self.address}").unlink, missing_ok=True)  # a killed i-PI leaves it
        self.server = launch("i-pi.log", "run", "input.xml")
        self.client = launch("client.log", "client", "qtip4pf", "--structure", STRUCTURE.name, "--unix", self.address)

    def update(self) -> bool:
        """Read what is new, and say whether the run is still going."""
        going = self.server.poll() is None
        self.series = read_series(self.folder / "water.out")
        sane = np.all([np.abs(self.series[name]) < _BLOWN_UP for name in _ESTIMATORS], axis=0)
        self.rows = len(sane) if sane.all() else int(sane.argmin())
        logs = {name: (self.folder / name).read_text().strip() for name in ("i-pi.log", "client.log")}
        self.blew_up = not sane.all() or any(re.search("not finite|exploded", text) for text in logs.values())
        if self.blew_up:
            self.server.kill()  # stock i-PI would go on to the last step
            return False
        for process, log in (self.server, "i-pi.log"), (self.client, "client.log"):
            if process.poll():
                last_line = (self.folder / log).read_text().strip().rpartition("\n")[2]
                raise CayleyError(f"the {self.label} run failed: {last_line}\nSee {self.folder / log}.")
        return going

    def mean(self, estimator: str) -> tuple[float, float]:
        """Without the first sixth, in which the ring polymers spread out from their classical start."""
        return block_mean(self.series[estimator][self.rows // 6 :])


def _follow(runs: list[_Run], steps: int, seconds: float) -> None:
    with ExitStack() as stack:
        bars = [stack.enter_context(tqdm(desc=f"{run.label:12}", total=steps, unit="step")) for run in runs]
        for run in runs:
            run.start(stack)
        deadline, going = time.monotonic() + seconds, dict(zip(runs, bars, strict=True))
        while going:
            time.sleep(1.0)
            for run, bar in list(going.items()):
                if not run.update():
                    del going[run]
                elif time.monotonic() > deadline and run.rows > _FEWEST_STEPS:
                    (run.folder / "EXIT").touch()  # a slow machine gets wider error bars, not a longer wait
                    stack.callback((run.folder / "EXIT").unlink, missing_ok=True)
                bar.update(max(run.rows - 1, 0) - bar.n)


def _report(runs: list[_Run]) -> None:
    print(f"\nKinetic energy per H atom, meV (32 molecules, {_NBEADS} beads, 298 K, {_FEMTOSECONDS} fs)\n")
    print(f"  {'':18}" + "".join(f"{title:>20}" for title in _ESTIMATORS.values()))
    for run in runs:
        cells = [f"     blew up after {run.rows} steps"]
        if not run.blew_up:
            cells = ["{:.1f} +/- {:.1f}".format(*run.mean(name)).rjust(20) for name in _ESTIMATORS]
        print(f"  {run.label:18}" + "".join(cells))
    print(f"  {'small-step limit':18}" + f"{_SMALL_STEP:20.1f}" * 2)
    print("\nThe two estimators agree when the sampling is right. Errors are standard errors of ten blocks.")
    for run in runs:
        for line in (run.folder / "i-pi.log").read_text().splitlines():
            if line.startswith(" @ipi-cayley: BCOCB"):
                print("i-PI ran", line.removeprefix(" @ipi-cayley: "))


def _plot(runs: list[_Run], path: Path) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(9, 3.8), layout="constrained")
    figure.suptitle(f"q-TIP4P/F water, {_NBEADS} beads, {_FEMTOSECONDS} fs time step")
    for axes, (name, title) in zip(figure.subplots(1, 2), _ESTIMATORS.items(), strict=True):
        for run, colour in zip(runs, ("C3", "C0"), strict=True):
            shown = slice(min(10, run.rows // 2) if not run.blew_up else 0, run.rows)
            label = f"{run.label}: blew up at step {run.rows}" if run.blew_up else run.label
            axes.plot(run.series["time"][shown], run.series[name][shown], colour, lw=0.8, label=label)
        axes.axhline(_SMALL_STEP, color="black", ls="--", lw=1, label="small-step limit")
        axes.set(title=f"{title} estimator", xlabel="time, fs", ylabel="kinetic energy per H, meV")
        if any(run.blew_up for run in runs):
            axes.set_ylim(0, 2 * _SMALL_STEP)
    axes.legend()
    figure.savefig(path, dpi=110)


def _fresh_folder(wanted: Path) -> Path:
    """Never write over an earlier demo: its inputs may have been edited."""
    folder, number = wanted, 1
    while any((folder / name).exists() for name in (*_RUNS, "demo.png")):
        number += 1
        folder = wanted / f"run-{number}"
    return folder


def main(arguments: list[str]) -> int:
    parser = argparse.ArgumentParser(prog="i-pi-cayley demo", description="Compare stock i-PI and our step on water.")
    parser.add_argument("--out", type=Path, default=Path("cayley-demo"), metavar="DIR", help="default: %(default)s")
    parser.add_argument("--steps", type=int, help=f"default: {_STEPS}, or as many as fit in {_SECONDS:.0f} seconds")
    options = parser.parse_args(arguments)
    if options.steps is not None and options.steps < _FEWEST_STEPS:
        parser.error(f"--steps must be at least {_FEWEST_STEPS}, to give error bars")
    steps, folder = options.steps or _STEPS, _fresh_folder(options.out)
    try:
        runs = [_Run(name, folder, steps) for name in _RUNS]
    except OSError as error:
        raise CayleyError(f"cannot write to {folder}: {error.strerror}. Choose another --out.") from None
    print(
        "Running i-PI twice, each with a q-TIP4P/F socket client. The inputs differ in their splitting.",
        flush=True,
    )
    _follow(runs, steps, np.inf if options.steps else _SECONDS)
    _report(runs)
    _plot(runs, folder / "demo.png")
    print(f"\nPlot:   {folder / 'demo.png'}\nInputs: {', '.join(str(run.folder / 'input.xml') for run in runs)}")
    print(
        f"To run ours again, in its folder:\n  i-pi input.xml &\n"
        f"  i-pi-cayley client qtip4pf --structure {STRUCTURE.name} --unix {runs[1].address}"
    )
    return int(runs[1].blew_up)
