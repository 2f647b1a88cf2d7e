"""The gain that we state is that of the atoms which are slowed most, and no purpose is guessed in silence."""

import json
import re
from pathlib import Path

import numpy as np
import pytest
from harness import load, molecules, tuned
from ipi.utils.depend import dstrip
from ipi.utils.units import Constants

from ipi_cayley.cli._check import main as check
from ipi_cayley.cli._tune import main as tune


def pile(mode, tau_fs):
    return f"<thermostat mode='{mode}'><tau units='femtosecond'>{tau_fs}</tau></thermostat>"


def frames(what, stride):
    return f"<trajectory filename='{what}' stride='{stride}'>{what}</trajectory>"


def free_flight(path):
    """How far a free atom of each label would fly in the whole run, at its thermal speed."""
    loaded = load(Path(path).read_text())
    (subject,) = loaded.syslist
    physical = dict(zip(subject.beads.names, dstrip(subject.beads.m) / Constants.amu, strict=True))
    masses = physical | getattr(subject.nm, "sampling_masses", {})
    return {label: loaded.tsteps * subject.motion.dt / np.sqrt(mass) for label, mass in masses.items()}


@pytest.mark.parametrize("command", ["tune", "check"])
def test_no_element_moves_less_than_the_input_asked_for(command, capsys):
    Path("input.xml").write_text(text := molecules(count=8))
    if command == "tune":
        report = tuned(text, capsys, "--exact")
    else:
        check(["input.xml", "--measure", "--write", "new.xml"])
    old, new = free_flight("input.xml"), free_flight("new.xml")
    assert old["H"] <= new["H"] < 1.01 * old["H"]
    assert new["O"] > 2 * old["O"]
    if command == "tune":
        steps = [load(Path(name).read_text()).tsteps for name in ("input.xml", "new.xml")]
        assert (report["slowed_label"], report["gain"]) == ("H", pytest.approx(steps[0] / steps[1], rel=0.01))
        assert report["nominal_gain"] > 2 * report["gain"]


@pytest.mark.parametrize(
    ("thermostat", "outputs", "purpose", "is_open"),
    [
        (pile("pile_g", 500), frames("x_centroid", 4), "dynamics", True),
        (pile("pile_l", 1_000_000), "", "dynamics", True),
        (pile("pile_g", 100), frames("v_centroid", 4), "dynamics", False),
        (pile("pile_l", 50), frames("velocities", 100), "statics", False),
        (pile("pile_l", 50), frames("positions", 4), "statics", False),
    ],
    ids=["close positions", "hardly a thermostat", "close velocities", "rare velocities", "damped positions"],
)
def test_the_first_line_says_so_if_the_purpose_is_open(thermostat, outputs, purpose, is_open, capsys):
    Path("input.xml").write_text(molecules(count=2, thermostat=thermostat, outputs=outputs))
    check(["input.xml", "--json"])
    assert json.loads(capsys.readouterr().out)["systems"][0]["purpose"] == purpose
    check(["input.xml"])
    assert ("--for" in capsys.readouterr().out.splitlines()[0]) == is_open


def test_an_input_that_may_be_for_a_spectrum_keeps_its_masses_and_its_frames(capsys):
    Path("input.xml").write_text(molecules(count=8, thermostat=pile("pile_g", 500), outputs=frames("x_centroid", 4)))
    assert tune(["input.xml", "--write", "new.xml"]) == 0
    assert re.match("The purpose is open: give --for statics", capsys.readouterr().out)
    old, new = (load(Path(name).read_text()) for name in ("input.xml", "new.xml"))
    assert not new.syslist[0].nm.sampling_masses
    assert new.syslist[0].motion.dt / new.syslist[0].motion.nmts[-1] <= 2.001 * old.syslist[0].motion.dt
    assert new.outtemplate[0].stride * new.syslist[0].motion.dt == pytest.approx(4 * old.syslist[0].motion.dt)


def test_a_result_without_a_gain_is_called_that(capsys):
    Path("input.xml").write_text(molecules(count=8, fs=0.5, mode="nve", outputs=frames("v_centroid", 1)))
    assert tune(["input.xml", "--write", "new.xml"]) == 0
    assert capsys.readouterr().out.startswith("Wrote new.xml, with no gain")


def test_the_verdict_fits_a_screen_and_says_why_a_step_was_cut(capsys, monkeypatch):
    monkeypatch.setattr("ipi_cayley.checking._rules.MASSES_STEP", 3.4)
    Path("input.xml").write_text(molecules())
    assert tune(["input.xml", "--write", "new.xml"]) == 0
    verdict = capsys.readouterr().out
    assert len(verdict.splitlines()) < 24
    assert re.search(r"times fewer force calls.*it was cut, because in a trial at", " ".join(verdict.split()))
