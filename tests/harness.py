"""Build inputs and run them through the real i-PI, in this process or through its launcher."""

import importlib.util
import json
import os
import re
import subprocess
import sys
import time
from pathlib import Path

import ipi
import numpy as np
import pytest
from ipi.engine.simulation import Simulation
from ipi.utils.depend import dstrip
from ipi.utils.units import unit_to_user

from ipi_cayley._launcher import launcher

ROOT = Path(__file__).parents[1]
DATA = ROOT / "tests" / "data"
WATER = ROOT / "ipi_cayley" / "data" / "water_32.xyz"
SCRIPTS = Path(launcher()).parent
IPI_VERSION = tuple(int(part) for part in ipi.__version__.split(".")[:3])
OURS, CAP = "strong_cayley", "capped_cayley"
SHORTHAND = {OURS: "bcocb", CAP: "capped_bcocb"}
PILE = "<thermostat mode='pile_l'><tau>2</tau><pile_lambda>0.5</pile_lambda></thermostat>"
CAPPED = PILE.replace("</thermostat>", "<pile_max_frequency>3</pile_max_frequency></thermostat>")


def needs_ipi(*version):
    return pytest.mark.skipif(version > IPI_VERSION, reason=f"needs i-PI {'.'.join(map(str, version))}")


needs_mpi = pytest.mark.skipif(
    IPI_VERSION < (3, 3) or not (importlib.util.find_spec("mpi4py") and (SCRIPTS / "mpiexec").exists()),
    reason="needs i-PI 3.3, and the extras lammps and mpi",
)
needs_plumed = pytest.mark.skipif(not importlib.util.find_spec("plumed"), reason="needs PLUMED's Python module")


def potential(name="well", attributes="", batch=1, **parameters):
    """An `ffdirect` with the well of data/soft_well.py."""
    listed = ", ".join(f"{key}: {value}" for key, value in parameters.items())
    return (
        f"<ffdirect name='{name}' {attributes}><pes>custom</pes><pes_path>{DATA / 'soft_well.py'}</pes_path>"
        f"<parameters>{{{listed}}}</parameters><batch_size>{batch}</batch_size><latency>1e-4</latency></ffdirect>"
    )


def harmonic(stiffness=1.0):
    return potential(stiffness=stiffness, quartic=0)


def array(values):
    return "[" + ", ".join(repr(float(value)) for value in np.ravel(values)) + "]"


def dynamics(splitting="bcocb", mode="nvt", dt=0.1, thermostat=PILE, extra="", fix="<fixcom>false</fixcom>"):
    tag = "driven_dynamics" if mode.startswith("eda") else "dynamics"
    return (
        f"<motion mode='{tag}'>{fix}<{tag} mode='{mode}' splitting='{splitting}'><timestep>{dt}</timestep>"
        f"{'' if mode.endswith('nve') else thermostat}{extra}</{tag}></motion>"
    )


def system(
    motion=None,
    propagator=None,
    nbeads=4,
    masses=(1.0, 2.0, 3.5),
    modes="",
    ensemble="",
    forces="<force forcefield='well'/>",
    temperature=1.0,
    prefix="",
    attributes="",
    state=None,
):
    """A system in atomic units, with β = ħ = 1 unless told otherwise."""
    shape = (nbeads, 3 * len(masses))
    q, p = np.random.default_rng(7).normal(size=(2, *shape)) * [[[0.3]], [[1.5]]] if state is None else state
    names = ", ".join(("H", "He", "O")[i % 3] for i in range(len(masses)))
    attributes += f" propagator='{propagator}'" if propagator else ""
    return f"""<system prefix='{prefix}'>
<beads natoms='{len(masses)}' nbeads='{nbeads}'><q shape='{shape}'>{array(q)}</q><p shape='{shape}'>{array(p)}</p>
<m shape='({len(masses)})'>{array(masses)}</m><names shape='({len(masses)})'>[{names}]</names></beads>
<cell shape='(3,3)'>[4,0,0,0,4,0,0,0,4]</cell><forces>{forces}</forces>
<ensemble><temperature>{temperature}</temperature>{ensemble}</ensemble>
{f"<normal_modes {attributes}>{modes}</normal_modes>" if attributes or modes else ""}
{motion or dynamics()}</system>"""


def sampling_masses(**masses):
    """The tag, for masses in atomic units."""
    dalton = unit_to_user("mass", "dalton", 1.0)
    return f"<sampling_masses>{ {label: float(mass * dalton) for label, mass in masses.items()} }</sampling_masses>"


def simulation(systems=None, forcefields=None, steps=10, outputs="", extra="", attributes="threading='false'"):
    return f"""<simulation verbosity='low' floatformat='%24.16e' {attributes}>
<output prefix='run'>{outputs}</output><total_steps>{steps}</total_steps><prng><seed>11</seed></prng>
{potential() if forcefields is None else forcefields}{systems or system()}{extra}</simulation>"""


def properties(*names, stride=1):
    return f"<properties filename='out' stride='{stride}' flush='0'>[{', '.join(names)}]</properties>"


def load(text):
    return Simulation.load_from_xml(text)


def load_system(forcefields=None, **options):
    return load(simulation(system(**options), forcefields)).syslist[0]


def state(system):
    return np.array([dstrip(system.beads.q), dstrip(system.beads.p)])


def advance(system, steps):
    for step in range(steps):
        system.motion.step(step)
    return state(system)


def cayley(generator, dt):
    """The paper's definition."""
    one = np.eye(len(generator))
    return np.linalg.solve(one - dt / 2 * generator, one + dt / 2 * generator)


def ring_generator(nbeads, stiffness=0.0):
    """The paper's A for (q, v) of the beads at β = ħ = m = 1, with a harmonic well if given."""
    one = np.eye(nbeads)
    laplacian = nbeads**2 * (np.roll(one, 1, 0) + np.roll(one, -1, 0) - 2 * one)
    return np.block([[0 * one, one], [laplacian - stiffness * one, 0 * one]])


def start(command, *arguments, cwd=".", **environment):
    """Start one of the environment's scripts. Keyword arguments are environment variables."""
    return subprocess.Popen(
        [sys.executable, *([] if command is None else [SCRIPTS / command]), *map(str, arguments)],
        cwd=cwd,
        env=os.environ | environment,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
    )


def finish(process, status=0, timeout=120):
    """Wait, check the exit status, and return stdout and stderr."""
    try:
        out, err = process.communicate(timeout=timeout)
    finally:
        process.kill()
    assert process.returncode == status, out[-2000:] + err[-2000:]
    return out, err


def run(command, *arguments, status=0, **options):
    return finish(start(command, *arguments, **options), status)


def write_input(text, folder="."):
    Path(folder).mkdir(exist_ok=True)
    Path(folder, "input.xml").write_text(text)


def run_ipi(text, folder=".", **options):
    write_input(text, folder)
    return run("i-pi", "input.xml", cwd=folder, **options)


def run_mpi(*driver, server=(SCRIPTS / "i-pi", "input.xml"), status=0):
    """i-PI and two of its Python drivers, with these arguments, as one MPI job."""
    drivers = ["-n", "2", sys.executable, SCRIPTS / "i-pi-py_driver", "--mpi", *driver]
    command = [SCRIPTS / "mpiexec", "-n", "1", sys.executable, *server, ":", *drivers]
    pipes = {"stdin": subprocess.DEVNULL, "stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    return finish(subprocess.Popen(command, text=True, **pipes), status)


def rows(path):
    """The complete rows of a properties file."""
    lines = Path(path).read_text().split("\n")[:-1] if Path(path).exists() else []
    return np.array([line.split() for line in lines if not line.startswith("#")], float)


def wait_until(condition, seconds=100):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "timed out"
        time.sleep(0.02)


def assert_within(samples, expected, standard_errors=4):
    """Independent samples, along the last axis, have the expected mean."""
    mean, error = samples.mean(axis=-1), samples.std(axis=-1, ddof=1) / np.sqrt(samples.shape[-1])
    assert (np.abs(mean - expected) < standard_errors * error).all(), (mean, expected, error)


def water(
    splitting="capped_bcocb",
    fs=1.4,
    mode="nvt",
    thermostat="pile_l",
    nbeads=32,
    steps=200,
    seed=1,
    start=f"<file mode='chk'>{DATA / 'water_8.chk'}</file>",
    kelvin=300,
    tau=100,
    modes="",
    outputs="",
    beside="",
):
    """Eight molecules. The checkpoint is from 32 beads at 300 K, with `bcocb` at 1.4 fs."""
    bath = f"<thermostat mode='{thermostat}'><tau units='femtosecond'>{tau}</tau></thermostat>" * (mode != "nve")
    motion = (
        f"<motion mode='dynamics'><dynamics mode='{mode}' splitting='{splitting}'>"
        f"<timestep units='femtosecond'>{fs}</timestep>{bath}</dynamics></motion>"
    )
    return f"""<simulation verbosity='low' threading='false' safe_stride='1000'>
<output prefix='run'>{outputs}</output><total_steps>{steps}</total_steps><prng><seed>{seed}</seed></prng>
<ffdirect name='water'><pes>qtip4pf</pes><batch_size>{nbeads}</batch_size></ffdirect>
<system><initialize nbeads='{nbeads}'>{start}</initialize><forces><force forcefield='water'/></forces>
<ensemble><temperature units='kelvin'>{kelvin}</temperature></ensemble>{modes}
{f"<motion mode='multi'>{motion}{beside}</motion>" if beside else motion}</system></simulation>"""


def warnings_in(log):
    return [line for line in log.splitlines() if "!W!" in line and "ipi-cayley" in line]


def molecules(
    count=30,
    nbeads=4,
    kelvin=300,
    mode="nvt",
    fs=0.25,
    thermostat="<thermostat mode='pile_l'><tau units='femtosecond'>100</tau></thermostat>",
    outputs="",
    parameters="",
    forces="<force forcefield='f'/>",
    modes="",
    ensemble="",
    steps=4000,
    bond=0.953,
):
    """A stock input of OH molecules that do not feel each other. It writes their structure to molecules.xyz."""
    sites = 25.0 * np.array(np.unravel_index(np.arange(count), (4, 4, 4))).T
    atoms = "".join(f"O {x} {y} {z}\nH {x + bond} {y} {z}\n" for x, y, z in sites)
    title = "# CELL(abcABC): 100 100 100 90 90 90 positions{angstrom} cell{angstrom}"
    Path("molecules.xyz").write_text(f"{2 * count}\n{title}\n{atoms}")
    return f"""<simulation verbosity='low' threading='false' safe_stride='1000'>
<output prefix='run'>{outputs}</output><total_steps>{steps}</total_steps><prng><seed>3</seed></prng>
<ffdirect name='f'><pes>custom</pes><pes_path>{DATA / "bound_pair.py"}</pes_path>
<parameters>{{{parameters or "depth: 0.18"}}}</parameters></ffdirect>
<system><initialize nbeads='{nbeads}'><file mode='xyz'>molecules.xyz</file>
<velocities mode='thermal' units='kelvin'>{kelvin}</velocities></initialize><forces>{forces}</forces>
<ensemble><temperature units='kelvin'>{kelvin}</temperature>{ensemble}</ensemble>{modes}
<motion mode='dynamics'><dynamics mode='{mode}'><timestep units='femtosecond'>{fs}</timestep>
{"" if mode == "nve" else thermostat}</dynamics></motion></system></simulation>"""


def with_flag(text):
    return text.replace("<dynamics ", "<dynamics splitting='capped_bcocb' ")


def marked(text, inner=0, beads=2, forcefield="f"):
    """Give a force `sampled_beads`. With `inner` steps, the time step of the input becomes the inner one."""
    text = text.replace(
        f"<force forcefield='{forcefield}'", f"<force forcefield='{forcefield}' sampled_beads='{beads}'"
    )
    if not inner:
        return text
    return re.sub(r"([\d.]+)</timestep>", lambda m: f"{float(m[1]) * inner}</timestep><nmts>[1,{inner}]</nmts>", text)


def tuned(text, capsys, *arguments, status=0, source="input.xml", target="new.xml"):
    """Run `tune` in this process, and return its JSON report. It saves calls, so that the clock decides nothing."""
    from ipi_cayley.cli._tune import main

    Path(source).write_text(text)
    capsys.readouterr()
    found = main([source, "--write", target, "--json", "--save", "calls", *map(str, arguments)])
    out, err = capsys.readouterr()
    assert found == status, out + err[-1000:]
    return json.loads(out) if out else err


def run_file(name, capsys, steps=None):
    """Run an input in this process, for so many steps or to its end. Return the simulation and its log."""
    loaded = load(Path(name).read_text())
    loaded.tsteps = loaded.step + steps if steps else loaded.tsteps
    loaded.run()
    for output in loaded.outputs:
        if not isinstance(getattr(output, "out", []), list):  # a trajectory of several beads has a list of files
            output.force_flush()
    return loaded, capsys.readouterr().out


def calls():
    """The force calls that data/bound_pair.py has logged."""
    return Path("calls").stat().st_size


def files():
    return {path.name for path in Path().iterdir()} - {"__pycache__"}
