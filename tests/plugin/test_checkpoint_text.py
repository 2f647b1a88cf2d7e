"""Any text that i-PI accepts survives a checkpoint of ours, and i-PI without the plugin reads our notes."""

import re
import shutil
from pathlib import Path

import numpy as np
import pytest
from harness import DATA, advance, load, molecules, properties, tuned, with_flag

import ipi_cayley
from ipi_cayley._errors import CayleyError
from ipi_cayley.inputs._read import read_input

LABELS = ["H5'", "H[1]", "H,a", "H<&>", "H?>"]


def awkward(label="H"):
    shutil.copy(DATA / "bound_pair.py", "R&D's.py")
    text = molecules(2, steps=4, outputs=properties("step", "potential"))
    Path("molecules.xyz").write_text(Path("molecules.xyz").read_text().replace("\nH ", f"\n{label} "))
    masses = "<masses mode='manual' units='dalton'>[16, 1, 16, 1]</masses><velocities"
    text = text.replace(str(DATA / "bound_pair.py"), "R&amp;D's.py").replace("<velocities", masses)
    return text.replace("<system>", """<system prefix="5'end">""").replace("'run'", '"a&lt;b"').replace("'f'", '"f\'"')


@pytest.mark.core
@pytest.mark.parametrize("label", LABELS)
def test_prefixes_paths_names_and_labels_come_back(label):
    loaded = load(with_flag(awkward(label)))
    loaded.chk.write()
    again = load(Path("RESTART").read_text())
    (subject,) = again.syslist
    assert (subject.prefix, again.outtemplate.prefix, list(again.fflist)) == ("5'end", "a<b", ["f'"])
    assert list(subject.beads.names) == ["O", label] * 2
    np.testing.assert_allclose(advance(subject, 2), advance(loaded.syslist[0], 2), atol=1e-5)


def test_labels_that_the_user_edits_in_the_list_win_over_the_note():
    load(with_flag(awkward("H5'"))).chk.write()
    edited = Path("RESTART").read_text().replace("[ O, H5,", "[ O, D,")
    assert list(load(edited).syslist[0].beads.names) == ["O", "D", "O", "H5"]


@pytest.mark.slow
def test_the_start_that_tune_writes_can_be_read(capsys):
    tuned(awkward("H5'"), capsys, "--exact")
    assert list(load(Path("new.xml").read_text()).syslist[0].beads.names) == ["O", "H5'"] * 2


def test_a_checkpoint_without_our_flag_is_written_as_ipi_does():
    load(awkward()).chk.write()
    assert "prefix='5'end'" in Path("RESTART").read_text() and "ipi-cayley" not in Path("RESTART").read_text()


@pytest.mark.parametrize("damage", [('"steps"', "steps"), ('"turn": ', '"turn": "x", "y": ')])
def test_a_damaged_note_is_refused_with_its_cure(damage):
    load(with_flag(molecules(2))).chk.write()
    with pytest.raises(CayleyError, match="Delete that line"):
        load(Path("RESTART").read_text().replace(*damage))


def test_the_units_in_a_starting_checkpoint_count():
    load(molecules(2)).chk.write()
    stored = re.sub(
        "<temperature>.*</temperature>", "<temperature units='kelvin'>298</temperature>", Path("RESTART").read_text()
    )
    Path("start.chk").write_text(re.sub("(?s)<m shape.*</m>", "<m units='dalton'>[16, 2, 16, 2]</m>", stored))
    Path("input.xml").write_text(re.sub("(?s)<file.*</velocities>", "<file mode='chk'>start.chk</file>", molecules(2)))
    (settings,) = read_input(Path("input.xml")).systems[0]
    assert settings.start.temperature == pytest.approx(298 * 3.1668152e-6)
    assert settings.physical_masses == pytest.approx({"O": 16, "H": 2})


@pytest.mark.core
def test_the_stored_checkpoint_with_notes_and_a_second_kick_goes_on_with_all_of_them(capsys):
    """It has both kinds of note, and version 2 of <sampled_beads_state>. Never write it anew."""
    text = (DATA / "checkpoint-notes.xml").read_text().replace("bound_pair.py", str(DATA / "bound_pair.py"))
    loaded = load(text)
    (subject,), (watch,) = loaded.syslist, loaded._cayley_guard.watches
    assert list(subject.beads.names[:2]) == ["O", "H5'"]
    assert watch.memory().steps == 80 and "the centroids get more friction" in capsys.readouterr().out
    advance(subject, 3)
    assert watch.operators.steering.kicks.get() == 2
    assert subject._cayley_sampler.share_of(subject.forces.mforces[1]) == pytest.approx(0.1, abs=0.01)
    Path("stored.xml").write_text(text)
    assert ipi_cayley.check("stored.xml")["systems"][0]["nbeads"] == 4
