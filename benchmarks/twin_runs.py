"""Run a contracted input, and the same input with all beads, in plain i-PI. None of the pilot's code takes part."""

from __future__ import annotations

import contextlib
import io
import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from ipi.engine.simulation import Simulation
from ipi.utils.depend import dstrip
from ipi.utils.units import unit_to_user

# A twin is read once in this many steps, and its first steps are left out.
STRIDE, LEFT_OUT = 2, 60
# A run that is taken as it is written prints its kinetic energies once in this many steps.
PRINTED_STRIDE = 4


def inner_steps(text: str) -> int:
    """Return how many steps with all beads last as long as one step of this input."""
    found = re.search(r"<nmts>\[1, (\d+)\]</nmts>", text)
    return int(found[1]) if found else 1


def inner_step_fs(text: str) -> float:
    return float(re.search(r"femtosecond.>([\d.]+)</timestep", text)[1]) / inner_steps(text)


def with_all_beads(text: str) -> str:
    """Take out the reference, and evaluate the costly forces on all beads in every inner step."""
    text = re.sub(r"[\d.]+</timestep", f"{inner_step_fs(text):.10g}</timestep", text)
    text = re.sub(r"<nmts>.*?</nmts>|<mts_weights>.*?</mts_weights>", "", text)
    # A batch holds all the beads of a force. Our water model is several times as fast that way.
    nbeads = re.search(r"<initialize nbeads=.(\d+)", text)[1]
    text = re.sub(r"(<pes>qtip4pf</pes><batch_size>)\d+", rf"\g<1>{nbeads}", text)
    text = re.sub(r"<force forcefield=.cayley_reference[^>]*(/>|>\s*</force>)", "", text)
    return re.sub(r"(<force [^>]*?) nbeads=.\d+.", r"\1", text)


def with_firm_thermostats(text: str) -> str:
    """Give the centroids and the cell a time constant of ten inner steps, which keeps twins together."""
    step_fs = inner_step_fs(text)
    text = text.replace("pile_g", "pile_l")
    return re.sub(r"(<thermostat [^>]*>\s*<tau units=.femtosecond.>)[\d.]+", rf"\g<1>{10 * step_fs:g}", text)


def load(text: str, seed: int, like: Simulation | None = None, output: str = "<output/>") -> Simulation:
    """Load an input with other outputs, and put it into the state of another simulation if one is given."""
    text = re.sub(r"(?s)<output.*</output>", output, re.sub(r"<seed>\s*\d+", f"<seed>{seed}", text))
    simulation = Simulation.load_from_xml(text, read_only=False)
    if like is not None:
        (own,), (other,) = simulation.syslist, like.syslist
        own.beads.q, own.beads.p, own.cell.h = dstrip(other.beads.q), dstrip(other.beads.p), dstrip(other.cell.h)
    return simulation


def estimators(simulation: Simulation, atoms: Sequence[int] = ()) -> dict[str, float]:
    """Return what i-PI would print, in the units of `tune`'s report and for one atom. `atoms` are also read alone."""
    (system,) = simulation.syslist

    def printed(name: str, unit: str) -> float:
        value, dimension, _ = system.properties[name]
        return float(unit_to_user(dimension, unit, value))

    labels = list(dstrip(system.beads.names))
    found = {
        f"K {each}": printed(f"kinetic_cv({each})", "millielectronvolt") / labels.count(each) for each in set(labels)
    }
    found |= {f"K {atom}": printed(f"kinetic_cv({atom})", "millielectronvolt") for atom in atoms}
    found["potential"] = printed("potential", "millielectronvolt") / len(labels)
    if system.motion.enstype == "npt":
        work = unit_to_user("energy", "millielectronvolt", system.ensemble.pext * system.cell.V) / len(labels)
        found |= {"enthalpy": found["potential"] + work, "density": printed("density", "g/cm3")}
    elif dstrip(system.forces.mforces[0].vir).any():
        found["pressure"] = printed("pressure_cv", "megapascal")
    return found


def series(simulation: Simulation, steps: int, atoms: Sequence[int]) -> dict[str, np.ndarray]:
    """Run so many inner steps, and return the estimators along them."""
    motion, rows = simulation.syslist[0].motion, []
    inner = int(motion.nmts[-1])
    for done in range(inner, steps + 1, inner):
        motion.step(done)
        if done > LEFT_OUT and done % STRIDE == 0:
            rows.append(estimators(simulation, atoms))
    return {name: np.array([row[name] for row in rows]) for name in rows[0]}


def warnings_in(log: str) -> np.ndarray:
    return np.array([line for line in log.splitlines() if "!W! ipi-cayley" in line], str)


def run_as_written(path: Path, steps: int, seed: int, labels: Sequence[str]) -> dict[str, np.ndarray]:
    """Run an input with its audits. Return the warnings, and the kinetic energies of some labels along it, in meV."""
    entries = ", ".join(f"kinetic_cv({label}){{millielectronvolt}}" for label in labels)
    output = f"<output prefix='held'><properties stride='{PRINTED_STRIDE}'>[{entries}]</properties></output>"
    with contextlib.redirect_stdout(io.StringIO()) as log:
        written = load(path.read_text(), seed, output=output)
        written.step, written.tsteps = 0, steps
        written.run()
    counts = [list(dstrip(written.syslist[0].beads.names)).count(label) for label in labels]
    return {"warnings": warnings_in(log.getvalue()), "kinetic": np.loadtxt("held.out", ndmin=2) / counts}


def long_twins(
    path: Path, pairs: int, steps: int, first_seed: int, steps_between: int, atoms: Sequence[int] = ()
) -> dict[str, np.ndarray]:
    """Return each estimator's mean (pairs, 2): contracted, and with all beads. Add the warnings of the written run.

    The pairs start from states along one run of the input as it is written.
    """
    text, means = path.read_text(), []
    firm = with_firm_thermostats(text)
    with contextlib.redirect_stdout(io.StringIO()) as log:
        written = load(text, first_seed)
        for pair in range(1, pairs + 1):
            written.step, written.tsteps = steps_between * (pair - 1), steps_between * pair
            written.run()
            twins = [
                series(load(each, first_seed + pair, written), steps, atoms) for each in (firm, with_all_beads(firm))
            ]
            means.append({name: [twin[name].mean() for twin in twins] for name in twins[0]})
    return {name: np.array([each[name] for each in means]) for name in means[0]} | {
        "warnings": warnings_in(log.getvalue())
    }
