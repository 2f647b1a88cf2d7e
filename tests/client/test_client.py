"""Real sockets between the real `i-pi` and our client, or other people's."""

import json
import shutil
from pathlib import Path

import ase.io
import numpy as np
import pytest
from ase.build import bulk
from ase.calculators.emt import EMT
from ase.units import Bohr, Hartree
from harness import (
    DATA,
    ROOT,
    SCRIPTS,
    WATER,
    finish,
    needs_ipi,
    needs_mpi,
    properties,
    rows,
    run,
    run_ipi,
    run_mpi,
    start,
    wait_until,
    write_input,
)
from ipi.utils.io import iter_file_name

from benchmarks.common.water_inputs import pile_dynamics, water_input
from ipi_cayley.cli import _client
from ipi_cayley.client._structure import read_structure
from ipi_cayley.forces import QTIP4PF

UNIX = "<ffsocket name='water' mode='unix'><address>w</address>{}</ffsocket>"
DIRECT = "<ffdirect name='water'><pes>qtip4pf</pes>{}</ffdirect>"
DYING = """
import os, time
from ipi_cayley.forces import QTIP4PF

class Dying(QTIP4PF):
    calls = 0

    def calculate(self, *args):
        self.calls += 1
        if self.calls == 10:
            time.sleep(0.5)
            os.kill(os.getpid(), 9)
        super().calculate(*args)
"""
DIPOLES = "<trajectory filename='dipole' extra_type='dipole' bead='1'>extras</trajectory></output>"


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


@pytest.mark.slow
def test_unix_socket_with_a_prefix_and_a_client_that_starts_first(prefix):
    early = client("--unix", "w", "-S", prefix, "--param", "part=intra")
    assert "periodic" in early.stdout.readline()
    finish(server(UNIX.format(""), "-S", prefix))
    assert "after 28 force calls" in finish(early)[0]
    assert_as_in_process(parameters="<parameters>{part: intra}</parameters>")


@pytest.mark.slow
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


@pytest.mark.slow
@pytest.mark.core
def test_a_killed_client_is_replaced_without_a_trace(address):
    """It dies with i-PI's next question unread, which resets the connection where a clean exit would close it."""
    Path("dying.py").write_text(DYING)
    running = server(UNIX.format("").replace(">w<", f">{address}<"))
    finish(client("--unix", address, calculator="dying:Dying"), status=-9)
    assert "after 0 " not in finish(client("--unix", address, "--wait", 10), timeout=30)[0]
    finish(running)
    assert_as_in_process()


@pytest.mark.slow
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
        (["--extra", "colour"], "qtip4pf", "offers free_energy, dipole"),
        (["--charge", "1"], "qtip4pf", "neutral"),
        (["--charge", "1", "--param", "charge=2"], "emt", "only one"),
    ],
)
def test_bad_arguments(arguments, calculator, words, prefix):
    with pytest.raises(SystemExit, match=words):
        _client.main([calculator, "--structure", str(WATER), "--unix", "w", "-S", prefix, *arguments])


def offered(*arguments, calculator="probe:Probe", comment=""):
    """What the client would serve for a molecule, after one force call."""
    shutil.copy(DATA / "probe.py", ".")
    Path("s.xyz").write_text(f"3\n{comment}\nO 0 0 0\nH 0.96 0 0\nH 0 0.96 0\n")
    options = _client._parser().parse_args([calculator, "--structure", "s.xyz", "--unix", "w", *arguments])
    service = _client._service(options)
    service.atoms.get_forces()
    return service


@pytest.mark.parametrize(
    ("arguments", "comment"),
    [(["--charge", "1", "--spin", "2"], ""), ([], "charge=1 spin=2"), (["--charge", "1"], "charge=-1 multiplicity=2")],
)
def test_charge_and_spin_are_wherever_a_calculator_looks(arguments, comment, capsys):
    offered(*arguments, calculator="probe:make", comment=comment)
    assert json.loads(Path("seen.json").read_text()) == {"info": [1, 2], "sums": [1, 1], "mult": 2, "made_with": [1, 2]}
    assert '"info": [1, 2]' in Path("seen.json").read_text()  # whole numbers
    out, err = capsys.readouterr()
    assert out == "Serving H2O, not periodic, charge 1, spin multiplicity 2.\n"
    assert all(words in err for words in ("cannot tell whether it reads", "atoms.info", "parameters mult", "moments"))


def test_a_charge_that_may_be_one_atoms_must_be_settled_by_the_option():
    with pytest.raises(ValueError, match="--charge"):
        offered(comment="H charge = 1")
    assert offered("--charge", "0", comment="H charge = 1").atoms.info["charge"] == 0


def test_tblite_gets_charge_and_spin_and_an_impossible_pair_draws_a_warning(capsys):
    tblite = pytest.importorskip("tblite.ase")
    for charge, spin in (0, 3), (1, 2):
        atoms = offered(
            "--charge", str(charge), "--spin", str(spin), "--param", "verbosity=0", calculator="tblite"
        ).atoms
        plain = ase.Atoms(atoms.numbers, atoms.positions)
        plain.calc = tblite.TBLite(charge=charge, multiplicity=spin, verbosity=0)
        assert atoms.get_potential_energy() == pytest.approx(plain.get_potential_energy(), abs=1e-6)
    offered("--spin", "2")
    assert capsys.readouterr().err.count("cannot have this multiplicity") == 1


@pytest.mark.parametrize("more", [[], ["polarization"]])
def test_extras_are_what_is_computed_the_dipole_and_what_is_asked_for(more):
    service = offered(*(f"--extra={name}" for name in more))
    expected = {"charges": [0, 1, 2]} | {name: [1, 1, 1] for name in ("dipole", *more)}
    assert json.loads(service.extras(service.atoms)) == expected


@pytest.mark.slow
def test_dipoles_are_those_of_ipis_ase_driver_and_of_ffdirect(prefix):
    ase.io.write("water.extxyz", read_structure(WATER))
    Path("theirs.py").write_text(
        "from ipi.pes._ase import ASEDriver\nfrom ipi_cayley.forces import QTIP4PF\n"
        "__DRIVER_NAME__, __DRIVER_CLASS__ = 'theirs', 'Theirs'\n"
        "class Theirs(ASEDriver):\n"
        "    def check_parameters(self):\n"
        "        super().check_parameters()\n"
        "        self.ase_calculator = QTIP4PF()\n"
    )
    theirs = "<pes>custom</pes><pes_path>theirs.py</pes_path><parameters>{template: water.extxyz}</parameters>"
    found = []
    for forcefields in UNIX.format(""), DIRECT.format(""), f"<ffdirect name='water'>{theirs}</ffdirect>":
        write_input(text(forcefields, 2).replace("</output>", DIPOLES))
        running = start("i-pi", "input.xml", "-S", prefix)
        if not found:
            finish(client("--unix", "w", "-S", prefix))
        finish(running)
        found.append(np.loadtxt("w.dipole_1"))
    assert found[0].shape == (3, 3)
    np.testing.assert_allclose(found[1:], [found[0]] * 2, atol=1e-5)


def at_constant_pressure(structure):
    barostat = "<barostat mode='isotropic'><tau units='femtosecond'>100</tau></barostat></dynamics>"
    plain = text(UNIX.format(""), 2, structure).replace('"nvt"', '"npt"').replace("</dynamics>", barostat)
    write_input(plain.replace("</ensemble>", "<pressure units='bar'>1</pressure></ensemble>"))


@pytest.mark.slow
def test_a_cell_in_the_input_alone_stops_the_client_until_it_is_told(prefix):
    atoms = bulk("Cu", cubic=True).repeat((2, 1, 1))
    ase.io.write("cu.xyz", atoms, format="xyz")
    at_constant_pressure(
        "<file mode='xyz' units='angstrom'>cu.xyz</file><cell mode='abc' units='angstrom'>[7.22,3.61,3.61]</cell>"
    )
    running, copper = start("i-pi", "input.xml", "-S", prefix), {"calculator": "emt", "structure": "cu.xyz"}
    assert "--pbc" in finish(client("--unix", "w", "-S", prefix, **copper), status=1)[1]
    finish(client("--unix", "w", "-S", prefix, "--pbc", **copper))
    assert "no stress" not in finish(running)[0]
    atoms.calc = EMT()
    assert rows("w.all")[0, 0] * Hartree == pytest.approx(atoms.get_potential_energy(), abs=1e-4)


@pytest.mark.slow
def test_a_calculator_without_stress_needs_the_flag_and_a_barostat_then_stops_the_run(prefix):
    shutil.copy(DATA / "probe.py", ".")
    at_constant_pressure(f"<file mode='xyz'>{WATER}</file>")
    running = start("i-pi", "input.xml", "-S", prefix)
    assert "--no-stress" in finish(client("--unix", "w", "-S", prefix, calculator="probe:Probe"), status=1)[1]
    client("--unix", "w", "-S", prefix, "--no-stress", calculator="probe:Probe")
    assert "no stress" in finish(running, status=1)[1]


def test_wrong_number_of_atoms(prefix):
    ase.io.write("few.extxyz", read_structure(WATER)[:6])
    server(UNIX.format(""), "-S", prefix)
    assert "sent 96 atoms" in finish(client("--unix", "w", "-S", prefix, structure="few.extxyz"), status=1)[1]


@needs_ipi(3, 3)
def test_shared_memory_is_refused_with_the_mode_that_works(prefix):
    running = server(UNIX.format("").replace("'unix'", "'shm'"), "-S", prefix)
    assert "Write mode='unix'" in finish(client("--unix", "w", "-S", prefix), status=1)[1]
    running.terminate()
    running.communicate(timeout=60)


@pytest.mark.slow
@needs_ipi(3, 3)
def test_batches_are_refused_by_our_client_and_served_by_ipis_driver(prefix):
    running = server(UNIX.format("<batch_size>4</batch_size>"), "-S", prefix)
    assert "batch_size" in finish(client("--unix", "w", "-S", prefix), status=1)[1]
    run("i-pi-py_driver", "-u", "-a", "w", "-S", prefix, "-m", "qtip4pf")
    finish(running)
    assert_as_in_process()


@pytest.mark.slow
@needs_mpi
def test_mpi_force_interface():
    write_input(text("<ffmpi name='water'/>"))
    run_mpi("-m", "qtip4pf")
    assert_as_in_process()


@pytest.mark.slow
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
