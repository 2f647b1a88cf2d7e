"""A few steps of every example."""

import contextlib
import os
import re
import shutil
import signal
import subprocess
from pathlib import Path

import ase.io
import numpy as np
import pytest
from harness import (
    ROOT,
    SCRIPTS,
    WATER,
    finish,
    needs_ipi,
    needs_plumed,
    ring_generator,
    rows,
    run,
    start,
    wait_until,
    warnings_in,
)

pytestmark = pytest.mark.slow


@pytest.fixture(autouse=True)
def examples(tmp_path):
    shutil.copytree(
        ROOT / "examples", tmp_path, dirs_exist_ok=True, ignore=shutil.ignore_patterns("RESTART", "water.*")
    )
    for path in tmp_path.glob("**/*.xml"):
        path.write_text(re.sub(r"<total_steps>\d+", "<total_steps>10", path.read_text()))


def assert_ran(name, count=3):
    values = rows(f"water.{name}.out")
    assert len(values) == count
    assert np.isfinite(values).all()
    assert values[0, 3] != values[-1, 3]


@pytest.mark.parametrize("name", sorted({path.stem for path in ROOT.glob("examples/*.xml")} - {"socket"}))
def test_runs_as_it_stands(name):
    out, _ = run("i-pi", f"{name}.xml")
    assert "on the fused step" in out
    assert warnings_in(out) == []
    assert_ran(name, 6 if name == "rpmd" else 3)


def test_sampled_beads_give_the_kinetic_energy_of_32_beads_for_two_calls_a_step():
    """All beads give 154.3 meV for hydrogen. These 2 ps scatter by 0.5 meV."""
    path = Path("sampled_beads.xml")
    path.write_text(path.read_text().replace("<total_steps>10", "<total_steps>300"))
    out, _ = run("i-pi", path)
    assert float(re.search(r"steps 41 to 160 took ([\d.]+) force calls", out)[1]) < 2.3
    assert warnings_in(out) == []
    assert 1000 * rows("water.sampled_beads.out")[12:, 4].mean() / 64 == pytest.approx(154.3, abs=2.0)


def with_our_scripts(*command, cwd=".", seconds=120, **settings):
    environment = os.environ | settings | {"PATH": f"{SCRIPTS}:{os.environ['PATH']}"}
    return subprocess.check_output(command, cwd=cwd, env=environment, text=True, timeout=seconds)


def test_trpmd_gives_the_infrared_bands_of_water():
    Path("trpmd.xml").write_text(Path("trpmd.xml").read_text().replace("<total_steps>10", "<total_steps>400"))
    run("i-pi", "trpmd.xml")
    with_our_scripts("python", "infrared.py")
    wavenumber, intensity = np.loadtxt("water.trpmd.infrared").T
    for (low, high), band in ((1300, 2200), 1620), ((2200, 4500), 3500):
        inside = (wavenumber > low) & (wavenumber < high)
        assert wavenumber[inside][intensity[inside].argmax()] == pytest.approx(band, rel=0.06)


def test_zundel_is_served_as_a_cation(prefix):
    tblite = pytest.importorskip("tblite.ase")
    with_our_scripts("bash", "run.sh", "-S", prefix, cwd="zundel")
    atoms = ase.io.read("zundel/h5o2.xyz")
    atoms.calc = tblite.TBLite(charge=1, verbosity=0)
    assert rows("zundel/zundel.out")[0, 3] == pytest.approx(atoms.get_potential_energy(), abs=1e-3)


def test_socket_example(prefix):
    server = start("i-pi", "socket.xml", "-S", prefix)
    run("i-pi-cayley", "client", "qtip4pf", "--structure", "water_32.xyz", "--unix", "water", "-S", prefix)
    finish(server)
    assert_ran("socket")


def test_batch_script_runs_and_goes_on_from_restart(port):
    settings = {"IPI_HOST": "localhost", "IPI_PORT": str(port), "IPI_LAUNCH": "env"}
    with_our_scripts("bash", "cluster.sh", **settings)
    Path("RESTART").write_text(Path("RESTART").read_text().replace("<total_steps>10", "<total_steps>15"))
    with_our_scripts("bash", "cluster.sh", **settings)
    assert_ran("socket", 4)


@pytest.mark.parametrize("receivers", ["the script", "all its processes"])
def test_a_cancelled_batch_job_leaves_its_last_step_in_restart(receivers, port):
    """As Slurm does, send SIGTERM, and kill the whole job as soon as its script has ended."""
    Path("socket.xml").write_text(Path("socket.xml").read_text().replace("<total_steps>10", "<total_steps>100000"))
    settings = {"IPI_HOST": "localhost", "IPI_PORT": str(port), "IPI_LAUNCH": "env"}
    environment = os.environ | settings | {"PATH": f"{SCRIPTS}:{os.environ['PATH']}"}
    job = subprocess.Popen(["bash", "cluster.sh"], env=environment, start_new_session=True)
    try:
        wait_until(lambda: len(rows("water.socket.out")) >= 3)
        (os.kill if receivers == "the script" else os.killpg)(job.pid, signal.SIGTERM)
        job.wait(timeout=60)
    finally:
        with contextlib.suppress(ProcessLookupError):
            os.killpg(job.pid, signal.SIGKILL)
    assert int(re.search(r"<step>\s*(\d+)", Path("RESTART").read_text())[1]) >= rows("water.socket.out")[-1, 0] - 1
    assert not Path("EXIT").exists()


@needs_plumed
def test_metadynamics_gets_sampled_beads_and_lays_its_hills(prefix):
    pytest.importorskip("tblite")
    path = Path("metadynamics/input.xml")
    path.write_text(path.read_text().replace("<total_steps>10", "<total_steps>510"))
    log = with_our_scripts("bash", "run.sh", "-S", prefix, cwd="metadynamics", seconds=600)
    assert float(re.search(r"all 510 steps took (\S+)", log)[1]) < 3
    assert warnings_in(log) == []
    assert len(np.loadtxt("metadynamics/HILLS")) == 10


@needs_ipi(3, 3, 1)
def test_the_quantum_limit_is_tuned_to_sampled_beads():
    text = Path("quantum_limit.xml").read_text().replace("<total_steps>10", "<total_steps>100")
    Path("quantum_limit.xml").write_text(text)
    log = with_our_scripts("bash", "quantum_limit.sh", seconds=600)
    assert "at least 2 of 24 beads" in log
    assert warnings_in(log) == []
    assert np.isfinite(rows("water.quantum_limit.out")).all()


def test_the_isotope_example_finds_deuterium_enriched_in_the_liquid():
    """Cut down to 8 beads and 0.4 ps, and with `check --write` for the pilots, which other tests run."""
    script, stock = Path("isotopes/run.sh"), Path("isotopes/input.xml")
    quick = "check input.xml --frequency 3600 --write tuned.xml"
    script.write_text(script.read_text().replace("tune input.xml --save calls --write tuned.xml", quick))
    stock.write_text(stock.read_text().replace('"48"', '"8"').replace("<total_steps>10", "<total_steps>1600"))
    printed = with_our_scripts("bash", "run.sh", cwd="isotopes")
    found, error = map(float, re.search(r"first less second +(\S+) +(\S+)", printed).groups())
    assert 4 * error < found < 300  # so few beads overstate it


def plain_rpmd_rate(count=20_000, nbeads=16, mass=1061.0, kt=1000 * 3.1668152e-06, height=0.425 / 27.211386):
    """The example's rate and its standard error, from free ring polymers on the barrier and velocity Verlet."""
    random, spring = np.random.default_rng(1), mass * (nbeads * kt) ** 2
    stiffness, modes = np.linalg.eigh(spring * -ring_generator(nbeads)[nbeads:, :nbeads] / nbeads**2)
    q = random.normal(size=(count, nbeads - 1)) * np.sqrt(nbeads * kt / stiffness[1:]) @ modes[:, 1:].T
    p = random.normal(size=q.shape) * np.sqrt(mass * nbeads * kt)
    fluxes = np.exp((height - (height / np.cosh(q / 0.734) ** 2).mean(axis=1)) / kt) * p.mean(axis=1) / mass
    for step in range(400):
        slope = np.tanh(q / 0.734)
        force = 2 * height * (1 - slope**2) * slope / 0.734 + spring * (np.roll(q, 1, 1) + np.roll(q, -1, 1) - 2 * q)
        p += 3.0 * force * (1 if step else 0.5)
        q += 3.0 * p / mass
    rates = fluxes * (q.mean(axis=1) > 0) / np.sqrt(kt / (2 * np.pi * mass))
    return rates.mean(), rates.std() / np.sqrt(count)


def test_the_rate_is_that_of_plain_rpmd_and_near_the_exact_one():
    """Within 3 combined standard errors, which are 6%. RPMD itself is a few per cent below the quantum rate."""
    shutil.copytree(ROOT / "examples/rate", "whole")
    printed = with_our_scripts("python", "rate.py", cwd="whole")
    rate, error = map(float, re.search(r"RPMD: +(\S+) \+- (\S+)", printed).groups())
    expected, its_error = plain_rpmd_rate()
    assert abs(rate - expected) < 3 * np.hypot(error, its_error) < 0.06 * expected
    assert rate == pytest.approx(float(re.search(r"Exact: +(\S+)", printed)[1]), rel=0.08)


def test_the_structure_is_the_packaged_one():
    assert Path("water_32.xyz").read_text() == WATER.read_text()
