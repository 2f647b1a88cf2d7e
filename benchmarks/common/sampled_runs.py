"""What the benchmarks of sampled beads share: one input, run with all beads or with sampled ones, and its readings."""

from __future__ import annotations

import contextlib
import io
import re
import time
from collections import defaultdict
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from ipi.engine.simulation import Simulation
from ipi.utils.depend import dstrip
from ipi.utils.units import unit_to_user

import ipi_cayley
from benchmarks.common.tables import pooled
from ipi_cayley._errors import CayleyError
from ipi_cayley._units import FEMTOSECOND
from ipi_cayley.plugin._forcefields import count_calls

# A run is read once in this many inner steps, which one, two, three and six inner steps all divide.
STRIDE = 6

Probe = Callable[[Any], dict]


def with_sampled_beads(text: str, inner_steps: int) -> str:
    """Make the edit that the manual describes. With 0 inner steps, return the input as it is, for all beads."""
    if not inner_steps:
        return text

    def longer(match: re.Match) -> str:
        return f"{match[1]}{float(match[2]) * inner_steps:.10g}</timestep><nmts>[1,{inner_steps}]</nmts>"

    text = re.sub(r"(<forces>\s*<force )", r'\1sampled_beads="2" ', text)
    return re.sub(r"(<timestep[^>]*>)([^<]*)</timestep>", longer, text)


def load(text: str, seed: int) -> Simulation:
    """Load an input without its outputs, and with this seed."""
    ipi_cayley.register()
    text = re.sub(r"(?s)<output.*</output>", "<output/>", re.sub(r"<seed>\d+", f"<seed>{seed}", text))
    with contextlib.redirect_stdout(io.StringIO()):
        return Simulation.load_from_xml(text)


def printed(system: Any) -> dict:
    """Return what i-PI would print: energies in meV for each atom, temperatures in K, MPa and kg/m³."""

    def value(name: str, unit: str) -> float:
        number, dimension, _ = system.properties[name]
        return unit_to_user(dimension, unit, number)

    found = {
        "potential": value("potential", "millielectronvolt") / system.beads.natoms,
        "pressure": value("pressure_cv", "megapascal"),
        "density": 1000 * value("density", "g/cm3"),
        "temperature": value("temperature(nm=0)", "kelvin"),
    }
    for label, count in zip(*np.unique(dstrip(system.beads.names), return_counts=True), strict=True):
        found[f"kinetic {label}"] = value(f"kinetic_cv({label})", "millielectronvolt") / count
        found[f"temperature {label}"] = value(f"temperature({label};nm=0)", "kelvin")
    return found


def run(
    simulation: Simulation,
    inner_steps: int,
    probes: Sequence[Probe] = (printed,),
    stride: int = STRIDE,
    in_every_step: Probe = lambda _: {},
) -> dict:
    """Run so many inner steps. Return the series of each reading, the force calls, and whether the run held."""
    (system,), calls, series = simulation.syslist, [], defaultdict(list)
    count_calls(system.forces.mforces[0].ff, calls.append)
    each, began, held, step = int(np.prod(system.motion.nmts)), time.process_time(), True, 0
    with contextlib.redirect_stdout(io.StringIO()), np.errstate(all="ignore"):
        try:
            for step in range(1, inner_steps // each + 1):
                system.motion.step(step)
                readings = in_every_step(system)
                if step * each % stride == 0:
                    readings["time"] = step * system.motion.dt / FEMTOSECOND
                    for probe in probes:
                        readings = probe(system) | readings
                for name, value in readings.items():
                    series[name].append(value)
        except (CayleyError, ValueError):
            held = False
    ps, seconds = step * system.motion.dt / FEMTOSECOND / 1000, time.process_time() - began
    arrays = {name: np.array(values) for name, values in series.items()}
    return {**arrays, "held": held, "steps": step, "calls": sum(calls), "ps": ps, "seconds": seconds}


def average(runs: Sequence[dict], name: str) -> np.ndarray:
    """Return the mean of a reading over independent runs, each without its first tenth, and its standard error."""
    return pooled([each[name][len(each[name]) // 10 :] for each in runs])


def difference(sampled: np.ndarray, exact: np.ndarray, digits: int, in_percent: bool = False) -> str:
    """Format how far one mean lies from another. Each comes with its standard error."""
    scale = 100 / exact[0] if in_percent else 1.0
    return f"{scale * (sampled[0] - exact[0]):+.{digits}f} ± {abs(scale) * np.hypot(sampled[1], exact[1]):.{digits}f}"


def calls_of(runs: Sequence[dict]) -> list[str]:
    """Format the force calls of these runs for each step and for each ps."""
    calls, steps, ps = (sum(each[name] for each in runs) for name in ("calls", "steps", "ps"))
    return [f"{calls / steps:.2f}", f"{calls / ps:.0f}"]
