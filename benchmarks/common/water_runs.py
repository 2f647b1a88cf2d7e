"""What the water benchmarks share: one kind of run through i-PI, and its cache."""

from __future__ import annotations

import argparse
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from ipi.utils.depend import dstrip
from ipi.utils.units import unit_to_user

from benchmarks.common import water_probes
from benchmarks.common.model_wells import load_quietly
from benchmarks.common.scan import scan
from benchmarks.common.tables import pooled
from benchmarks.common.water_inputs import MOLECULES, STRUCTURE, water_input
from ipi_cayley._errors import CayleyError

SCHEMES = {
    "default": ("exact", "obabo"),
    "exact baoab": ("exact", "baoab"),
    "cayley baoab": ("cayley", "baoab"),
    "OBCBO": ("strong_cayley", "obabo"),
    "BCOCB": ("strong_cayley", "baoab"),
    "capped": ("capped_cayley", "baoab"),
}
# Discarded from the start of each thermostatted run, which begins with equilibrated positions and fresh momenta.
SETTLING_FS = 100
# name: i-PI's property, its dimension, the unit, and how many share it
_PRINTED = {
    "virial": ("kinetic_cv(H)", "energy", "millielectronvolt", 2 * MOLECULES),
    "primitive": ("kinetic_td(H)", "energy", "millielectronvolt", 2 * MOLECULES),
    "potential": ("potential", "energy", "millielectronvolt", MOLECULES),
    "conserved": ("conserved", "energy", "millielectronvolt", MOLECULES),
    "temperature": ("temperature", "temperature", "kelvin", 1),
}


@dataclass(frozen=True)
class Run:
    scheme: str
    nbeads: int
    fs: float
    steps: int
    pile_lambda: float = 0.5
    seed: int = 1
    thermostat: str = "pile_l"  # a mode, or a whole tag
    tau: float = 100
    mode: str = "nvt"
    eco: bool = False
    masses: tuple[float, ...] = ()  # the sampling masses of H and O
    friction_cap: bool = False  # <pile_max_frequency>
    inner: int = 0  # inner steps with the intramolecular force, per outer step with the rest
    contracted: int = 0  # beads that feel the intermolecular force
    probes: tuple[str, ...] = ()  # functions of water_probes.py
    every: int = 3  # steps between two samples
    launch: Run | None = None  # the run that goes before. Its momenta are kept if it has the same step.

    @property
    def calls_per_ps(self) -> float:
        return (self.contracted or self.nbeads) * 1000 / self.fs


def _direct(name: str, part: str, batch: int) -> str:
    return (
        f'<ffdirect name="{name}"><pes>qtip4pf</pes><parameters>{{part: {part}}}</parameters>'
        f"<batch_size>{batch}</batch_size></ffdirect>"
    )


def _dynamics(run: Run) -> str:
    def thermostat(mode: str, more: str = "") -> str:
        return f'<thermostat mode="{mode}"><tau units="femtosecond">{run.tau}</tau>{more}</thermostat>'

    parts = [f'<timestep units="femtosecond">{run.fs}</timestep>']
    if run.inner:
        parts.append(f"<nmts>[1,{run.inner}]</nmts>")
    cap = '<pile_max_frequency units="inversecm">3600</pile_max_frequency>' if run.friction_cap else ""
    if run.thermostat.startswith("<"):
        parts.append(run.thermostat)
    elif run.mode != "nve":
        parts.append(thermostat(run.thermostat, f"<pile_lambda>{run.pile_lambda}</pile_lambda>{cap}"))
    if run.mode == "npt":
        parts.append(
            f'<barostat mode="isotropic"><tau units="femtosecond">200</tau>{thermostat("langevin")}</barostat>'
        )
    return f'<dynamics mode="{run.mode}" splitting="{SCHEMES[run.scheme][1]}">{"".join(parts)}</dynamics>'


def input_for(run: Run) -> str:
    pieces = {"forcefields": _direct("water", "all", run.nbeads)}
    if run.inner:
        pieces["forcefields"] = _direct("intra", "intra", run.nbeads) + _direct("inter", "inter", run.contracted)
        pieces["forces"] = (
            '<force forcefield="intra"><mts_weights>[0,1]</mts_weights></force>'
            f'<force forcefield="inter" nbeads="{run.contracted}"><mts_weights>[1,0]</mts_weights></force>'
        )
    modes = '<frequencies style="eco" units="inversecm">[4000]</frequencies>' * run.eco
    if run.masses:
        modes += "<sampling_masses>{{H: {}, O: {}}}</sampling_masses>".format(*run.masses)
    text = water_input(
        prefix="water",
        steps=run.steps,
        nbeads=run.nbeads,
        seed=run.seed,
        dynamics=_dynamics(run),
        normal_modes=f'<normal_modes propagator="{SCHEMES[run.scheme][0]}">{modes}</normal_modes>',
        start=f'<file mode="xyz">{STRUCTURE}</file>',
        **pieces,
    )
    return text.replace("</ensemble>", '<pressure units="bar">1</pressure></ensemble>')


def _sample(system: Any, run: Run) -> dict:
    sample = {
        name: unit_to_user(dimension, unit, system.properties[key][0]) / count
        for name, (key, dimension, unit, count) in _PRINTED.items()
    }
    for probe in run.probes:
        sample |= getattr(water_probes, probe)(system)
    return sample


def _measure(starts: dict[tuple[int, bool], np.ndarray], run: Run) -> dict:
    (system,) = load_quietly(input_for(run)).syslist
    if run.launch is not None:
        before = _measure(starts, run.launch)
        system.beads.q = before["q"]
        if run.launch.fs == run.fs:
            system.beads.p = before["p"]
    elif starts:
        system.beads.q = starts[run.nbeads, run.eco]
    series, settling = defaultdict(list), 0 if run.launch else min(SETTLING_FS / run.fs, run.steps / 4)
    survived = True
    for step in range(1, run.steps + 1):
        try:
            with np.errstate(all="ignore"):
                system.motion.step(step)
        except CayleyError:
            survived = False
        if not (survived := survived and abs(system.forces.pot) < run.nbeads * MOLECULES * 0.4):  # 10 eV a molecule
            break
        if step > settling and step % run.every == 0:
            for name, value in {"time": step * run.fs, **_sample(system, run)}.items():
                series[name].append(value)
    return {
        "survived": survived,
        "ps": step * run.fs / 1000,
        "q": dstrip(system.beads.q),
        "p": dstrip(system.beads.p),
        **series,
    }


def _shortened(run: Run) -> Run:
    return replace(run, steps=max(20 * run.every, run.steps // 200), launch=run.launch and _shortened(run.launch))


def run_all(runs: Iterable[Run], options: argparse.Namespace) -> dict[Run, dict]:
    """The time series of each run. `--quick` shortens the runs, but they keep their names here."""
    out = options.out.resolve() / ("quick" if options.quick else "full")
    actual = {run: _shortened(run) if options.quick else run for run in runs}
    kinds = sorted({(run.nbeads, run.eco) for run in actual})
    first = [Run("capped", n, 1.4, 40 if options.quick else 1000, eco=eco, every=10) for n, eco in kinds]
    ended = scan(partial(_measure, {}), first, out / "starts", "equilibration")
    starts = {(run.nbeads, run.eco): result["q"] for run, result in ended.items()}
    longest_first = sorted(actual.values(), key=lambda run: -run.steps * run.nbeads)
    results = scan(partial(_measure, starts), longest_first, out, "water")
    return {run: results[short] for run, short in actual.items()}


def mean(results: dict[Run, dict], runs: Iterable[Run], name: str) -> tuple[float, float]:
    """The mean over runs laid end to end, with the standard error of ten blocks; NaN after a blow-up."""
    runs = list(runs)
    if not all(results[run]["survived"] for run in runs):
        return np.nan, np.nan
    return pooled([results[run][name] for run in runs])


def heat(result: dict) -> tuple[float, float]:
    """The slope of `conserved` per ps, with the standard error of the slopes of five blocks."""
    if not result["survived"]:
        return np.nan, np.nan
    picoseconds, conserved = result["time"] / 1000, result["conserved"]
    blocks = [np.polyfit(picoseconds[i], conserved[i], 1)[0] for i in np.array_split(np.arange(len(conserved)), 5)]
    return np.polyfit(picoseconds, conserved, 1)[0], np.std(blocks, ddof=1) / np.sqrt(5)


def reference_runs(nbeads: int) -> list[Run]:
    """The small-step reference, in pieces that can run side by side. It has the paper's map, and so no cap."""
    return [Run("BCOCB", nbeads, 0.25, 8000, seed=seed, every=8) for seed in (1, 2, 3)]
