"""A few steps of every example."""

import os
import re
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest
from harness import ROOT, SCRIPTS, WATER, finish, load, rows, run, start


@pytest.fixture(autouse=True)
def examples(tmp_path):
    shutil.copytree(
        ROOT / "examples", tmp_path, dirs_exist_ok=True, ignore=shutil.ignore_patterns("RESTART", "water.*")
    )
    for path in tmp_path.glob("*.xml"):
        path.write_text(re.sub(r"<total_steps>\d+", "<total_steps>10", path.read_text()))


def assert_ran(name, count=3):
    values = rows(f"water.{name}.out")
    assert len(values) == count
    assert np.isfinite(values).all()
    assert values[0, 3] != values[-1, 3]


@pytest.mark.parametrize("name", sorted({path.stem for path in ROOT.glob("examples/*.xml")} - {"socket"}))
def test_runs_as_it_stands(name):
    assert "on the fused step" in run("i-pi", f"{name}.xml")[0]
    assert_ran(name)


def test_rpmd_starts_from_momenta_that_are_drawn_again():
    """9,216 momenta fix the temperature to 4.4 K. The mean of five draws is within 3 standard errors."""
    text = Path("rpmd.xml").read_text()
    drawn = [load(text.replace("31415", str(seed))).syslist[0].properties["temperature"][0] for seed in range(5)]
    kept = load(re.sub(r"<velocities.*", "", text)).syslist[0].properties["temperature"][0]
    kelvin = 315775.0
    assert abs(np.mean(drawn) * kelvin - 298) < 3 * 4.4 / np.sqrt(5)
    assert kept * kelvin < 298 - 2 * 4.4


def test_socket_example(prefix):
    server = start("i-pi", "socket.xml", "-S", prefix)
    run("i-pi-cayley", "client", "qtip4pf", "--structure", "water_32.xyz", "--unix", "water", "-S", prefix)
    finish(server)
    assert_ran("socket")


def test_batch_script_runs_and_goes_on_from_restart(port):
    settings = {"IPI_HOST": "localhost", "IPI_PORT": str(port), "IPI_LAUNCH": "env"}
    environment = os.environ | settings | {"PATH": f"{SCRIPTS}:{os.environ['PATH']}"}
    subprocess.run(["bash", "cluster.sh"], env=environment, check=True, timeout=120)
    Path("RESTART").write_text(Path("RESTART").read_text().replace("<total_steps>10", "<total_steps>15"))
    subprocess.run(["bash", "cluster.sh"], env=environment, check=True, timeout=120)
    assert_ran("socket", 4)


def test_the_structure_is_the_packaged_one():
    assert Path("water_32.xyz").read_text() == WATER.read_text()
