"""A write that fails or is killed leaves the old file or the new one, and nothing is overwritten unasked."""

import os
import resource
import signal
import subprocess
import sys
from pathlib import Path

import pytest
from harness import SCRIPTS, files, load, molecules, run, simulation, write_input

from ipi_cayley._files import write_new
from ipi_cayley.cli._check import main as check


def test_a_write_that_fails_midway_leaves_nothing_in_the_way_of_the_next():
    write_input(molecules(8) + " " * 5000)
    command, before = ["check", "input.xml", "--frequency", "3600", "--write", "new.xml"], files()
    failed = subprocess.run(
        [sys.executable, SCRIPTS / "i-pi-cayley", *command],
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (1024, 1024)),
        capture_output=True,
        text=True,
    )
    assert (failed.returncode, files()) == (2, before)
    assert "Nothing was written" in failed.stderr
    assert check(command[1:]) == 0


def test_a_kill_between_two_files_does_not_block_the_next_try():
    contents = {Path("new.start.chk"): b"start", Path("new.xml"): b"input"}
    if not (child := os.fork()):
        replace = Path.replace
        Path.replace = lambda *paths: (replace(*paths), os.kill(os.getpid(), signal.SIGKILL))
        write_new(contents)
    os.waitpid(child, 0)
    assert [path.exists() for path in contents] == [True, False]
    write_new(contents)
    assert {path: path.read_bytes() for path in Path().iterdir()} == contents


def test_a_plot_overwrites_nothing(capsys):
    write_input(molecules(8))
    Path("mine.png").write_text("a result")
    assert check(["input.xml", "--plot", "mine.png"]) == 2
    assert "never overwrites" in capsys.readouterr().err
    assert Path("mine.png").read_text() == "a result"


@pytest.mark.parametrize("name", ["RESTART", "run.chk"])
def test_a_kill_while_a_checkpoint_is_written_leaves_the_one_before(name):
    """The process kills itself when i-PI has opened the third such file, and is about to fill it."""
    outputs = "<checkpoint filename='chk' stride='5'/>" * (name != "RESTART")
    write_input(simulation(steps=30, outputs=outputs, attributes="threading='false' safe_stride='5'"))
    Path("killed.py").write_text(f"""
import itertools, os
from ipi.engine.simulation import Simulation
from ipi.inputs.simulation import InputSimulation
write, count = InputSimulation.write, itertools.count()
InputSimulation.write = lambda *args, **kwargs: os.kill(os.getpid(), 9) if next(count) == 2 else write(*args, **kwargs)
simulation = Simulation.load_from_xml(open("input.xml"))
simulation.run() if {bool(outputs)} else [simulation.chk.write() for _ in range(3)]
""")
    run(None, "killed.py", status=-9)
    assert load(Path(name).read_text()).syslist[0].beads.nbeads == 4
