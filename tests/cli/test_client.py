"""Real sockets between the real `i-pi` and our client, or other people's."""

import importlib.util
import shutil
import subprocess
import sys
from pathlib import Path

import ase.io
import numpy as np
import pytest
from ase.build import bulk
from ase.calculators.emt import EMT
from ase.units import Bohr, Hartree
from harness import (
    ROOT,
    SCRIPTS,
    WATER,
    finish,
    needs_ipi,
    properties,
    rows,
    run,
    run_ipi,
    start,
    wait_until,
    write_input,
)
from ipi.utils.io import iter_file_name

from ipi_cayley.forces import QTIP4PF
from ipi_cayley.forces._structure import read_structure
from ipi_cayley.forces._water_run import pile_dynamics, water_input

UNIX = "<ffsocket name='water' mode='unix'><address>w</address>{}</ffsocket>"
DIRECT = "<ffdirect name='water'><pes>qtip4pf</pes>{}</ffdirect>"


def text(forcefields, steps=6, structure=f"<file mode='xyz'>{WATER}</file>"):
    outputs = properties("potential", "pressure_cv", "kinetic_cv").replace("'out'", "'all'").replace("flush='0'", "")
    dynamics = pile_dynamics("bcocb", 1.0)
    return water_input(
        prefix="w",
        forcefields=forcefields,
        steps=steps,
        nbeads=4,
        dynamics=dynamics,
        outputs=outputs,
        start=structure,
    )


def server(forcefields, *arguments, **options):
    write_input(text(forcefields, **options))
    return start("i-pi", "input.xml", *arguments)


def client(*arguments, calculator="qtip4pf", structure=WATER):
    return start("i-pi-cayley", "client", calculator, "--structure", structure, *arguments)


def assert_as_in_process(steps=6, parameters=""):
    run_ipi(text(DIRECT.format(parameters), steps), "direct")
    expected = rows("direct/w.all")
    assert len(set(expected[:, 0])) == steps + 1  # the atoms move
    np.testing.assert_allclose(rows("w.all"), expected, rtol=1e-6)


def test_unix_socket_with_a_prefix_and_a_client_that_starts_first(prefix):
    early = client("--unix", "w", "-S", prefix, "--param", "part=intra")
    assert "periodic" in early.stdout.readline()
    finish(server(UNIX.format(""), "-S", prefix))
    assert "after 28 force calls" in finish(early)[0]
    assert_as_in_process(parameters="<parameters>{part: intra}</parameters>")


def test_tcp_with_several_clients(port):
    clients = [client("--port", port), client("--host", "127.0.0.1", "--port", port)]
    for each in clients:
        each.stdout.readline()
    finish(
        server(
            f"<ffsocket name='water' mode='inet'><address>localhost</address><port>{port}</port></ffsocket>",
            steps=60,
        )
    )
    assert all("after 0 " not in finish(each)[0] for each in clients)
    assert_as_in_process(60)


@pytest.mark.core
def test_a_killed_client_is_replaced_without_a_trace(address):
    running, first = server(UNIX.format("").replace(">w<", f">{address}<"), steps=200), client("--unix", address)
    wait_until(lambda: len(rows("w.all")) > 3)
    first.kill()
    assert "after 0 " not in finish(client("--unix", address))[0]
    finish(running)
    assert_as_in_process(200)


@pytest.mark.parametrize("calculator", ["emt", "mine:make"])
def test_other_ase_calculators_in_a_triclinic_cell(calculator, prefix):
    atoms = bulk("Cu").repeat(2)
    atoms.set_cell(atoms.cell.standard_form()[0], scale_atoms=True)
    atoms.rattle(0.1, seed=1)
    ase.io.write("cu.extxyz", atoms)
    Path("mine.py").write_text(
        "from ase.calculators.emt import EMT\ndef make(asap_cutoff): return EMT(asap_cutoff=asap_cutoff)"
    )
    running = server(UNIX.format(""), "-S", prefix, structure="<file mode='ase'>cu.extxyz</file>")
    finish(
        client(
            "--unix",
            "w",
            "-S",
            prefix,
            "--param",
            "asap_cutoff=true",
            calculator=calculator,
            structure="cu.extxyz",
        )
    )
    finish(running)
    atoms.calc = EMT(asap_cutoff=True)
    assert rows("w.all")[0, 0] == pytest.approx(atoms.get_potential_energy() / Hartree, rel=1e-4)


@pytest.mark.parametrize(
    ("arguments", "calculator", "words"),
    [
        (["--wait", "0.2"], "qtip4pf", "no i-PI server"),
        ([], "nonesuch", "cannot find the calculator"),
        ([], "os:getcwd", "must return an ASE calculator"),
        (["--param", "part=bonds"], "qtip4pf", "intra, inter"),
        (["--no-pbc"], "qtip4pf", "--pbc"),
    ],
)
def test_bad_arguments(arguments, calculator, words, prefix):
    _, err = finish(client("--unix", "w", "-S", prefix, *arguments, calculator=calculator), status=1)
    assert words in err
    assert "Traceback" not in err


def test_wrong_number_of_atoms(prefix):
    ase.io.write("few.extxyz", read_structure(WATER)[:6])
    server(UNIX.format(""), "-S", prefix)
    assert "sent 96 atoms" in finish(client("--unix", "w", "-S", prefix, structure="few.extxyz"), status=1)[1]


@needs_ipi(3, 3)
def test_batches_are_refused_by_our_client_and_served_by_ipis_driver(prefix):
    running = server(UNIX.format("<batch_size>4</batch_size>"), "-S", prefix)
    assert "batch_size" in finish(client("--unix", "w", "-S", prefix), status=1)[1]
    run("i-pi-py_driver", "-u", "-a", "w", "-S", prefix, "-m", "qtip4pf")
    finish(running)
    assert_as_in_process()


@needs_ipi(3, 3)
@pytest.mark.skipif(
    not (importlib.util.find_spec("mpi4py") and (SCRIPTS / "mpiexec").exists()),
    reason="needs the extras lammps and mpi",
)
def test_mpi_force_interface():
    write_input(text("<ffmpi name='water'/>"))
    ranks = ["-n", "1", sys.executable, SCRIPTS / "i-pi", "input.xml", ":", "-n", "2"]
    driver = [sys.executable, SCRIPTS / "i-pi-py_driver", "--mpi", "-m", "qtip4pf"]
    subprocess.run([SCRIPTS / "mpiexec", *ranks, *driver], check=True, timeout=120, stdin=subprocess.DEVNULL)
    assert_as_in_process()


@pytest.mark.skipif(not (SCRIPTS / "lmp").exists(), reason="needs the extra lammps")
def test_lammps_example_runs_and_agrees_with_our_water(address):
    shutil.copytree(ROOT / "examples", "examples")
    folder = Path("examples/lammps")
    forces = (
        "<trajectory filename='q' bead='5'>positions</trajectory><trajectory filename='f' bead='5'>forces</trajectory>"
    )
    example = (folder / "input.xml").read_text().replace("water-lammps", address).replace(">200<", ">3<")
    write_input(example.replace("</output>", forces + "</output>"), folder)
    running = start("i-pi", "input.xml", cwd=folder)
    wait_until(Path(f"/tmp/ipi_{address}").exists)
    start("lmp", "-in", "in.water", "-var", "address", address, "-screen", "none", cwd=folder)
    finish(running)

    atoms = read_structure(WATER)
    atoms.calc = QTIP4PF()
    positions, theirs = (
        [np.array(frame["atoms"].q) for frame in iter_file_name(str(folder / f"water.lammps.{name}_05.xyz"))]
        for name in "qf"
    )
    assert np.abs(positions[-1] - positions[0]).max() > 0.1
    for q, f in zip(positions, theirs, strict=True):
        atoms.positions = q.reshape(-1, 3) * Bohr
        assert np.sqrt(((atoms.get_forces().ravel() * Bohr / Hartree - f) ** 2).mean()) < 5e-5
