"""`i-pi-cayley demo`: liquid water at 1.4 fs, with stock i-PI and with the capped step, side by side."""

from __future__ import annotations

import argparse
import time
from contextlib import ExitStack
from pathlib import Path

import numpy as np
from tqdm import tqdm

from .._errors import CayleyError
from ..demo._run import ESTIMATORS, NBEADS, STRUCTURE, DemoRun

_FEMTOSECONDS = 1.4
# For the folder of each run: its label and its splitting.
_RUNS = {"stock": ("stock i-PI", "obabo"), "bcocb": ("capped BCOCB", "capped_bcocb")}
# The kinetic energy at 0.25 fs, in meV for each H atom, from benchmarks/step/long_step.py. It is shown for comparison
# only.
_SMALL_STEP = 153.9
_STEPS, _SECONDS = 800, 90.0
_FEWEST_STEPS = 50


def _follow(runs: list[DemoRun], steps: int, seconds: float) -> None:
    with ExitStack() as stack:
        bars = [
            stack.enter_context(tqdm(desc=f"{run.label:12}", total=steps, unit="step", disable=None)) for run in runs
        ]
        for run in runs:
            run.start(stack)
        deadline = time.monotonic() + seconds
        going = dict(zip(runs, bars, strict=True))
        while going:
            time.sleep(1.0)
            for run, bar in list(going.items()):
                if not run.update():
                    del going[run]
                elif time.monotonic() > deadline and run.rows > _FEWEST_STEPS:
                    (run.folder / "EXIT").touch()  # a slow machine gets wider error bars, not a longer wait
                    stack.callback((run.folder / "EXIT").unlink, missing_ok=True)
                bar.update(max(run.rows - 1, 0) - bar.n)


def _report(runs: list[DemoRun]) -> None:
    print(f"\nKinetic energy per H atom, meV (32 molecules, {NBEADS} beads, 298 K, {_FEMTOSECONDS} fs)\n")
    print(f"  {'':18}" + "".join(f"{title:>20}" for title in ESTIMATORS.values()))
    for run in runs:
        cells = [f"     blew up after {run.rows} steps"]
        if not run.blew_up:
            cells = ["{:.1f} +/- {:.1f}".format(*run.mean(name)).rjust(20) for name in ESTIMATORS]
        print(f"  {run.label:18}" + "".join(cells))
    print(f"  {'small-step limit':18}" + f"{_SMALL_STEP:20.1f}" * 2)
    print("\nThe two estimators agree when the sampling is right. Errors are standard errors of ten blocks.")
    for run in runs:
        for line in (run.folder / "i-pi.log").read_text().splitlines():
            if line.startswith(" @ipi-cayley: BCOCB"):
                print("i-PI ran", line.removeprefix(" @ipi-cayley: "))


def _plot(runs: list[DemoRun], path: Path) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(9, 3.8), layout="constrained")
    figure.suptitle(f"q-TIP4P/F water, {NBEADS} beads, {_FEMTOSECONDS} fs time step")
    for axes, (name, title) in zip(figure.subplots(1, 2), ESTIMATORS.items(), strict=True):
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
    """Return `wanted`, or a new subfolder if it holds an earlier demo, whose inputs may have been edited."""
    folder = wanted
    number = 1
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
    steps = options.steps or _STEPS
    folder = _fresh_folder(options.out)
    try:
        runs = [DemoRun(folder / name, *scheme, _FEMTOSECONDS, steps) for name, scheme in _RUNS.items()]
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
