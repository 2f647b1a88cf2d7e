"""What `tune` and `check --write` write means what the user's input meant."""

import re
from pathlib import Path

import numpy as np
import pytest
from harness import load, molecules, run_file, tuned, with_flag
from ipi.utils.depend import dstrip

from ipi_cayley.cli._check import main as check


def positions(name):
    return np.array(dstrip(load(Path(name).read_text()).syslist[0].beads.q))


@pytest.mark.slow
@pytest.mark.parametrize("start", ["a structure", "a checkpoint", "the input itself"])
def test_a_run_at_constant_energy_starts_where_the_user_put_it(start, capsys):
    load(with_flag(molecules(8, steps=20, outputs="<checkpoint stride='20' filename='chk'/>"))).run()
    text = molecules(8, mode="nve")
    if start == "a checkpoint":
        text = text.replace("'xyz'>molecules.xyz", "'chk'>run.chk")
    elif start == "the input itself":
        state = re.search(r"(?s)<beads.*</cell>", Path("run.chk").read_text())[0]
        text = re.sub(r"(?s)<initialize.*</initialize>", state, text)
    assert tuned(text, capsys)["verdict"] == "tuned"
    np.testing.assert_allclose(positions("new.xml"), positions("input.xml"), atol=1e-6)
    is_thermal = start != "a structure"
    assert ("!W! ipi-cayley" not in run_file("new.xml", capsys, 50)[1]) == is_thermal


@pytest.mark.slow
def test_the_free_end_of_an_open_path_stays_its_end_with_more_beads(capsys):
    outputs = "<trajectory filename='end' bead='3' stride='100'>positions</trajectory>"
    outputs += "<properties filename='out' stride='100'>[atom_x(1;bead=3), atom_x(1;0)]</properties>"
    modes = "<normal_modes><open_paths>[1]</open_paths></normal_modes>"
    tuned(molecules(8, outputs=outputs, modes=modes), capsys, "--beads", 8)
    end, printed = load(Path("new.xml").read_text()).outtemplate
    assert (end.ibead, list(printed.outlist)) == (7, ["atom_x(atom=1;bead=7)", "atom_x(1;0)"])


@pytest.mark.slow
def test_a_primed_label_keeps_its_prime_and_gets_its_mass(capsys):
    text = molecules(8)
    Path("molecules.xyz").write_text(Path("molecules.xyz").read_text().replace("H ", "H5' "))
    text = text.replace("</file>", f"</file><masses mode='manual' units='dalton'>{[16, 1] * 8}</masses>")
    tuned(text, capsys, target="a & b.xml")
    (system,) = run_file("a & b.xml", capsys, 5)[0].syslist
    assert list(system.beads.names[:2]) == ["O", "H5'"]
    assert system.nm.modes.get().scale[0, 3] < 0.8


@pytest.mark.parametrize(
    ("edit", "cause"),
    [
        (lambda text: text.replace("</timestep>", "</timestep><timestep>9</timestep>"), "<timestep>"),
        (
            lambda text: (
                '<!DOCTYPE simulation [<!ENTITY dt "<timestep>9</timestep>">]>'
                + re.sub("<timestep.*</timestep>", "&dt;", text)
            ),
            "entit",
        ),
    ],
    ids=["a doubled tag", "an entity"],
)
def test_what_cannot_be_edited_safely_is_refused_by_name(edit, cause, capsys):
    text = edit(molecules(8))
    assert cause in tuned(text, capsys, status=2)
    assert check(["input.xml", "--write", "new.xml", "--frequency", "3600"]) == 2
    assert cause in capsys.readouterr().err
    assert not Path("new.xml").exists()


def test_an_edit_that_ipi_would_read_otherwise_is_never_written(capsys, monkeypatch):
    monkeypatch.setattr("ipi_cayley.inputs._editor._edit_dynamics", lambda *_: None)
    Path("input.xml").write_text(molecules(8))
    assert check(["input.xml", "--write", "new.xml", "--frequency", "3600"]) == 2
    assert "as intended" in capsys.readouterr().err
    assert not Path("new.xml").exists()


def test_too_many_beads_are_refused_before_any_force_call(capsys):
    assert "2,048" in tuned(molecules(8, nbeads=16384, parameters="log: calls"), capsys, status=2)
    assert not Path("calls").exists()
