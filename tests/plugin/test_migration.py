"""Inputs and checkpoints with the contraction of version 0.1 open whole, and go on without its error.

Never write these fixtures anew. Each `-forces.json` holds what the contraction gave when its checkpoint was stored.
"""

import json
import re
import shutil
from pathlib import Path

import numpy as np
import pytest
from harness import DATA, advance, load, molecules, needs_ipi, run, run_file, state, tuned, warnings_in, water
from ipi.utils.depend import dstrip
from ipi.utils.io.inputs.io_xml import xml_parse_string

from ipi_cayley.cli._check import main as check

FIXTURES = {"contracted": 5, "outer-step": 5, "replicas": 108}  # with the step that each holds
SAID = 'the contraction with cayley_reference is replaced by sampled_beads="2"'


def fixture(name):
    shutil.copy(DATA / "bound_pair.py", ".")
    return (DATA / f"checkpoint-{name}.xml").read_text()


def stored(text, tag):
    return [np.array(re.findall(r"[^\s,\[\]]+", each), float) for each in re.findall(f"<{tag} [^>]*>([^<]*)", text)]


@pytest.mark.core
@pytest.mark.parametrize(("name", "step"), FIXTURES.items())
def test_a_stored_checkpoint_keeps_its_state_and_gets_the_forces_that_it_had_approximated(name, step, capsys):
    loaded = load(text := fixture(name))
    assert capsys.readouterr().out.count(SAID) == 1
    assert loaded.step == step
    contracted = json.loads((DATA / f"checkpoint-{name}-forces.json").read_text())
    olds = contracted if name == "replicas" else [contracted]
    for system, q, p, old in zip(loaded.syslist, stored(text, "q"), stored(text, "p"), olds, strict=True):
        np.testing.assert_allclose(state(system).reshape(2, -1), [q, p], atol=1e-7)
        assert system.nm.sampling_masses and f"{system.motion.dt:.8e}" in text
        assert 0 < np.std(dstrip(system.forces.f) - old["f"]) < 0.1 * np.std(old["f"])
        marks = [getattr(force, "sampled_beads", 0) for force in system.fcomp]
        assert marks == ([0, 2] if name == "replicas" else [2])


@pytest.mark.slow
@pytest.mark.parametrize("name", FIXTURES)
def test_it_goes_on_in_plain_ipi_with_two_beads_and_so_does_its_next_restart(name):
    for fitted in DATA.glob("reference-*.json"):  # as in a user's folder, although they are not read
        shutil.copy(fitted, ".")
    Path("old.xml").write_text(re.sub(r"<total_steps>\d+", f"<total_steps>{FIXTURES[name] + 45}", fixture(name)))
    out, _ = run("i-pi", "old.xml")
    assert SAID in out and warnings_in(out) == []
    assert float(re.search(r"steps 11 to 40 took (\S+)", out)[1]) < 3
    assert "cayley_reference" not in (text := Path("RESTART").read_text())
    assert np.isfinite(advance(load(text.replace("<total_steps>", "<total_steps>9")).syslist[0], 2)).all()


@pytest.mark.core
def test_an_input_can_start_from_such_a_checkpoint(capsys):
    (subject,) = load(water(nbeads=8, start=f"<file mode='chk'>{DATA / 'checkpoint-contracted.xml'}</file>")).syslist
    np.testing.assert_allclose(state(subject)[0].ravel(), stored(fixture("contracted"), "q")[0])
    assert SAID not in capsys.readouterr().out


@pytest.mark.parametrize(
    "edit", [("mode='nvt'", "mode='nve'"), ("</tau>", "</tau><pile_centroid_t>1e-3</pile_centroid_t>")], ids=str
)
def test_dynamics_that_cannot_sample_goes_on_with_all_beads_in_each_inner_step(edit, capsys):
    """The batch of three would never fill."""
    (subject,) = load(
        re.sub("<sampling_masses>.*", "", fixture("outer-step")).replace("1.52963080e+02", "40").replace(*edit)
    ).syslist
    assert "is replaced by all beads" in capsys.readouterr().out
    (force,) = subject.forces.mforces
    assert (force.nbeads, force.mts_weights.tolist()) == (8, [0, 1])
    assert np.isfinite(advance(subject, 3)).all()


def as_tune_wrote_it():
    """A template of two replicas, each with a potential of its own."""
    text = molecules(count=2, nbeads=8, kelvin="KELVIN").replace("<dynamics", "<dynamics splitting='capped_bcocb'")
    old = "<force forcefield='%reference%' weight='-1' nbeads='1'/><force forcefield='%reference%'/>"
    text = text.replace("<force forcefield='f'/>", f"<force forcefield='f' nbeads='1'/>{old}")
    potentials = "".join(
        f"<ffdirect name='r{n}'><pes>cayley_reference</pes><parameters>{{file: gone.json}}</parameters></ffdirect>"
        for n in (0, 1)
    )
    labels = "<labels>[KELVIN, %reference%]</labels><instance>[300, r0]</instance><instance>[315, r1]</instance>"
    text = text.replace("<system>", f"{potentials}<system_template>{labels}<template><system prefix='KELVIN'>")
    return text.replace("</system>", "</system></template></system_template>")


def test_a_template_is_migrated_by_a_run_and_by_check(capsys):
    Path("old.xml").write_text(as_tune_wrote_it())
    check(["old.xml", "--write", "new.xml"])
    assert SAID in capsys.readouterr().err
    assert "cayley_reference" not in Path("new.xml").read_text()
    for name in "old.xml", "new.xml":
        loaded, _ = run_file(name, capsys, 2)
        assert [[force.sampled_beads for force in each.fcomp] for each in loaded.syslist] == [[2], [2]]


@needs_ipi(3, 3)
def test_json_is_migrated_by_a_run_and_by_check():
    from ipi.utils.io.inputs.io_json import xmlnode_to_json

    Path("old.json").write_text(json.dumps(xmlnode_to_json(xml_parse_string(fixture("replicas")))))
    check(["old.json", "--write", "new.json"])
    for name in "old.json", "new.json":
        marks = [getattr(force, "sampled_beads", 0) for force in load(Path(name).read_text()).syslist[1].fcomp]
        assert marks == [0, 2]


@pytest.mark.slow
def test_it_can_be_tuned_again(capsys):
    report = tuned(fixture("outer-step"), capsys)
    assert report["sampled_beads"] and warnings_in(run_file("new.xml", capsys, 20)[1]) == []


def test_the_old_potential_on_its_own_is_refused_with_the_cure():
    with pytest.raises(ValueError, match="no longer exists.*\nRemove its <ffdirect>"):
        load(fixture("contracted").replace("-1.00000000e+00", "0"))
