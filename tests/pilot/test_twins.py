"""Twin runs give the true error of a contraction, and `tune` writes only what they have shown to be right."""

import json
import re
import shutil
from pathlib import Path

import numpy as np
import pytest
from harness import DATA, calls, files, load, molecules, properties, run_file, tuned, warnings_in
from ipi.utils.depend import dstrip
from twin_runs import long_twins

from ipi_cayley.cli._twins import main as twins
from ipi_cayley.inputs._read import read_input
from ipi_cayley.pilot import _fitting
from ipi_cayley.pilot._differences import Comparison, Difference, Quantity, Subject, compare
from ipi_cayley.pilot._readings import Readings


def twin_report(capsys, name, *arguments, status=0):
    capsys.readouterr()
    found = twins([name, "--json", *map(str, arguments)])
    out, err = capsys.readouterr()
    assert found == status, out + err[-1000:]
    return json.loads(out) if out else err


def replace_in(name, old, new):
    text = Path(name).read_text()
    assert re.search(old, text)
    Path(name).write_text(re.sub(old, new, text))


def assert_agrees(reported, samples):
    """A reported value and its error agree with independent samples within 4 combined standard errors."""
    error = np.hypot(reported[1], np.std(samples, ddof=1) / np.sqrt(len(samples)))
    assert abs(reported[0] - np.mean(samples)) < 4 * error, (reported, samples)


def test_a_checkpoint_of_a_sound_run_is_within_the_tolerance_and_nothing_is_left_behind(contracted, capsys):
    run_file("new.xml", capsys, 30)
    Path("calls").unlink()
    before = {name: Path(name).read_bytes() for name in files()}
    found = twin_report(capsys, "run.restart", "--budget", 2100)
    assert (found["verdict"], found["nbeads"], found["all_beads"], found["twin_steps"]) == ("within", 1, 12, 100)
    assert found["outer_step"]
    assert found["force_calls"] == calls() <= 2100
    assert {name: Path(name).read_bytes() for name in files() - {"calls"}} == before


@pytest.mark.slow
def test_the_error_of_a_bad_reference_is_the_one_of_plain_twins_and_not_its_gap(contracted, capsys, monkeypatch):
    """The bonds are 30% stiffer than the reference's. On a frame of the contracted run the gap is far larger."""
    replace_in("new.xml", "depth: 0.18", "depth: 0.234")
    replace_in("new.xml", r"[\d.]+</timestep", "3.6</timestep")  # which these bonds can take
    found = twin_report(capsys, "new.xml", status=1)
    assert found["verdict"] == "outside"
    truth = long_twins(Path("new.xml"), 4, 150, first_seed=5, steps_between=10)["K H"]
    errors = 100 * (truth[:, 0] / truth[:, 1] - 1)
    assert found["kinetic_percent"]["H"][0] == pytest.approx(errors.mean(), rel=0.1)
    assert_agrees(found["kinetic_percent"]["H"], errors)
    monkeypatch.setattr("ipi_cayley.watch._audit.AUDIT_SHARE", 0.15)  # once in 80 steps
    gap = float(re.findall(r"kinetic energy of H (\S+) \+-", run_file("new.xml", capsys, 85)[1])[-1])
    assert gap < 1.5 * errors.mean() < 0


@pytest.mark.slow
def test_the_text_gives_the_verdict_first_and_an_atom_that_was_singled_out_later(contracted, capsys):
    replace_in("new.xml", r"kinetic_cv\(O\)", "kinetic_td(1)")
    replace_in("new.xml", "depth: 0.18", "depth: 0.18, first: 0.7")
    assert twins(["new.xml"]) == 1
    out = capsys.readouterr().out
    assert out.startswith("The contraction is outside the tolerance of 0.5%.")
    assert 4 < float(re.search(r"kinetic energy of atom 1 +(\S+) \+-", out)[1]) < 14


@pytest.mark.slow
def test_a_contracted_twin_that_explodes_is_named_with_the_file_and_the_cure(contracted, capsys):
    """The true bonds are 90 times softer than the reference's."""
    replace_in("new.xml", "depth: 0.18", "depth: 0.002")
    message = twin_report(capsys, "new.xml", status=2)
    assert "cannot run twins of new.xml: in a contracted twin the atoms exploded. Tune this checkpoint" in message


@pytest.mark.slow
def test_an_interrupted_test_goes_on_and_gives_the_same_numbers(contracted, capsys, monkeypatch):
    whole = twin_report(capsys, "new.xml", "--budget", 2100)
    Path("calls").unlink()
    monkeypatch.setenv("INTERRUPT_AT", "1000")
    assert "Run the same command" in twin_report(capsys, "new.xml", "--budget", 2100, status=130)
    resumed = twin_report(capsys, "new.xml", "--budget", 2100)
    assert resumed["kinetic_percent"]["H"] == pytest.approx(whole["kinetic_percent"]["H"], abs=1e-6)
    assert calls() <= whole["force_calls"] + 7 * 12 + 1
    assert "new.xml.twins" not in files()


@pytest.mark.parametrize(
    ("old", "new", "arguments", "words"),
    [
        ("<force forcefield=.cayley_reference.*?</force>", "", (), "no contraction"),
        ("weight=.-1.", "weight='-0.5'", (), "no longer laid out"),
        ("new.reference.json", "gone.json", (), "cannot read the reference"),
        ("run", "run", ("--budget", 500), "at least 1,7"),
    ],
)
def test_what_it_cannot_test_is_refused_before_any_force_call(old, new, arguments, words, contracted, capsys):
    replace_in("new.xml", old, new)
    before = calls()
    assert words in twin_report(capsys, "new.xml", *arguments, status=2)
    assert calls() == before


@pytest.mark.slow
@pytest.mark.core
def test_a_stored_checkpoint_with_a_reference_of_version_1_can_be_tested(capsys):
    for name in "reference-1.json", "checkpoint-contracted.xml":
        shutil.copy(DATA / name, ".")
    found = twin_report(capsys, "checkpoint-contracted.xml", "--tolerance", 3, "--budget", 3000)
    assert 0 < found["kinetic_percent"]["H"][1] < 0.5


@pytest.mark.parametrize(
    "output",
    [
        *map(
            properties, ["kinetic_cv(1)", "kinetic_cv(atom = 1)", "kinetic_cv {electronvolt} ( +1 )", "r_gyration(01)"]
        ),
        *map(properties, ["kinetic_td(1){kelvin}", "isotope_zetatd(2;1)", "isotope_tdfep(atom=1; alpha=2)"]),
        *map(properties, ["isotope_zetatd(alpha=2;atom=1)", "atom_x(1;3)", "thermostat_temperature(1)"]),
        "<trajectory>isotope_zetatd(2;1)</trajectory>",
    ],
)
def test_every_spelling_of_an_atom_is_seen(output):
    Path("input.xml").write_text(
        molecules(count=2, outputs=output + properties("kinetic_cv(H)", "isotope_zetatd(3;H)"))
    )
    assert read_input(Path("input.xml")).systems[0][0].outputs.atoms == [1]


@pytest.mark.slow
def test_an_atom_that_an_output_singles_out_is_held_to_the_tolerance(capsys):
    """One bond of 30 is softer. That hardly moves the mean over all H, but its own H is several per cent off."""
    options = {"nbeads": 10, "parameters": "first: 0.8"}
    assert tuned(molecules(**options), capsys, "--tolerance", 1, target="mean.xml")["contraction"]
    report = tuned(molecules(outputs=properties("kinetic_cv(atom = 1)"), **options), capsys, "--tolerance", 1)
    assert report["contraction"] is None
    counts = [attempt["nbeads"] for attempt in report["counts_tried"]]
    is_cut_short = "no room for twins with 7 beads" in report["not_contracted"]
    assert counts == ([1, 3, 5] if is_cut_short else [1, 3, 5, 7])
    named = re.findall(r"with (\d) beads? the kinetic energy of atom 1 \(H\) is off by", report["not_contracted"])
    assert list(map(int, named)) == counts
    assert "cayley_reference" not in Path("new.xml").read_text()


@pytest.mark.slow
def test_a_near_miss_gets_more_beads_and_the_reported_error_is_the_true_one(capsys):
    text = molecules(nbeads=16, parameters="first: 0.9, log: calls", outputs=properties("kinetic_cv(1)"))
    report = tuned(text, capsys, "--tolerance", 2, "--budget", 45000)
    found, counts = report["contraction"], sorted({attempt["nbeads"] for attempt in report["counts_tried"]})
    assert counts == list(range(1, found["nbeads"] + 1, 2))
    assert found["nbeads"] > 1
    assert report["force_calls"] == calls() <= report["budget"]
    value, error = found["atom_kinetic_percent"]["1"]
    assert abs(value) + 2 * error <= 2
    truth = long_twins(Path("new.xml"), 4, 200, first_seed=5, steps_between=10, atoms=[1])["K 1"]
    assert_agrees((value, error), 100 * (truth[:, 0] - truth[:, 1]) / truth[:, 1].mean())


@pytest.mark.slow
def test_twins_that_cannot_decide_name_a_budget_with_which_they_do(capsys):
    text = molecules(nbeads=8, outputs=properties("kinetic_cv(1)"))
    report = tuned(text, capsys, "--tolerance", 0.04, "--budget", 5400, target="first.xml")
    assert report["contraction"] is None
    assert "undecided" in {attempt["verdict"] for attempt in report["counts_tried"]}
    advice = re.search(r"--budget ([\d,]+) should let them decide for (\d) bead", report["not_contracted"])
    budget, count = advice.groups()
    again = tuned(text, capsys, "--tolerance", 0.04, "--budget", budget)
    assert any(each["verdict"] != "undecided" for each in again["counts_tried"] if each["nbeads"] <= int(count))


def test_a_budget_without_room_for_twins_says_so_and_is_kept(capsys):
    report = tuned(molecules(count=8, nbeads=8, parameters="log: calls"), capsys, "--budget", 2400)
    assert re.search("no room for the twin test; --budget 8,", report["not_contracted"])
    assert calls() <= 2400


@pytest.mark.slow
@pytest.mark.parametrize("spoilt", [1, 3, 4], ids=["in the settling", "in the trial", "in a twin"])
def test_a_reference_that_explodes_is_fitted_again_and_gets_no_more_beads(spoilt, capsys, monkeypatch):
    """One fit is turned upside down, so that its bonds push the beads apart."""
    fit, frames = _fitting.fit, []

    def fit_once_badly(form, kinds, typical, others, surveys):
        frames.append(len(typical) + len(others))
        return fit(form, kinds, typical, others, surveys) * (-3 if len(frames) == spoilt else 1)

    monkeypatch.setattr(_fitting, "fit", fit_once_badly)
    report = tuned(molecules(nbeads=12), capsys)
    assert frames[spoilt] > frames[spoilt - 1]
    assert {attempt["nbeads"] for attempt in report["counts_tried"]} == {report["contraction"]["nbeads"]} == {1}
    assert report["systems"][0]["timestep_fs"] > 2.4
    assert warnings_in(run_file("new.xml", capsys, 330)[1]) == []


@pytest.mark.slow
def test_a_reference_that_always_explodes_leaves_all_beads(capsys, monkeypatch):
    fit = _fitting.fit
    monkeypatch.setattr(_fitting, "fit", lambda *arguments: -3 * fit(*arguments))
    report = tuned(molecules(count=12, nbeads=8), capsys)
    assert re.match("with 3 beads .* even after 6 fits", report["not_contracted"])
    assert warnings_in(run_file("new.xml", capsys, 100)[1]) == []


@pytest.mark.slow
@pytest.mark.parametrize("share", [0.1, 0.6, 0.9], ids=["in the settling", "in the twins", "in the last trial"])
def test_an_interrupted_pilot_writes_the_same_contraction(share, contracted, capsys, monkeypatch):
    Path("calls").unlink()
    text = Path("input.xml").read_text()
    monkeypatch.setenv("INTERRUPT_AT", str(int(share * contracted["force_calls"])))
    tuned(text, capsys, target="again.xml", status=130)
    report = tuned(text, capsys, target="again.xml")
    assert report["contraction"]["kinetic_percent"]["H"] == pytest.approx(
        contracted["contraction"]["kinetic_percent"]["H"], abs=1e-3
    )
    assert 0 <= calls() - report["force_calls"] <= 12  # the beads that were under way
    assert calls() <= contracted["force_calls"] + 7 * 12 + 1


@pytest.mark.slow
@pytest.mark.parametrize(
    "frames", ["", "<trajectory filename='v' stride='6'>v_centroid</trajectory>"], ids=["statics", "spectra"]
)
def test_the_weights_of_a_force_stay_when_a_contraction_is_added_and_taken_out(frames, capsys):
    forces = "<force forcefield='f' weight='1.1'><mts_weights>[0.8]</mts_weights></force>"
    text = molecules(count=12, nbeads=8, forces=forces, outputs=frames)
    assert tuned(text, capsys)["contraction"]["nbeads"] == 1
    (contracted,) = load(Path("new.xml").read_text()).syslist
    assert list(contracted.motion.nmts) == [1, 3 if frames else 2]
    tuned(Path("new.xml").read_text(), capsys, "--exact", source="old.xml", target="exact.xml")
    original, exact = (load(each).syslist[0] for each in (text, Path("exact.xml").read_text()))
    original.beads.q = exact.beads.q = dstrip(contracted.beads.q)
    assert exact.forces.pot == pytest.approx(original.forces.pot, rel=1e-12)
    assert contracted.forces.pot == pytest.approx(original.forces.pot, rel=0.02)


def readings(random, offset=0.0):
    kinetic = 1 + offset + 0.002 * random.normal(size=(50, 2))
    return Readings(np.zeros(50), kinetic, np.zeros(50), np.zeros(50), np.tile(np.eye(3), (50, 1, 1)))


def test_a_pair_that_disagrees_with_the_others_is_found_and_widens_the_error():
    random, subject = np.random.default_rng(0), Subject(("H", "H"), {"H": np.arange(2)}, (), False)
    pairs = [(readings(random), readings(random)) for _ in range(4)]
    sound = compare(subject, pairs, 0.005)
    assert (sound.passes, sound.odd_pair) == (True, None)
    pairs[2] = readings(random, 0.012), readings(random)
    odd = compare(subject, pairs, 0.005)
    assert (odd.passes, odd.odd_pair) == (False, 2)


def test_a_large_and_noisy_difference_needs_only_the_steps_that_would_show_it_to_be_outside():
    difference = Difference(Quantity("kinetic_percent", "H", "", "%", 100.0), 8.5, 6.0)
    assert Comparison((difference,), 100, 0.005, None).steps_to_decide() == pytest.approx(225, abs=1)


def test_a_refusal_names_what_is_clearly_outside_and_not_what_is_merely_noisy():
    noisy = Difference(Quantity("kinetic_percent", "H", "", "%", 100.0), 0.0, 0.9)
    wrong = Difference(Quantity("density_percent", "", "", "%", 100.0), 1.2, 0.2)
    assert Comparison((noisy, wrong), 50, 0.005, None).culprit == wrong
    assert Comparison((noisy, wrong._replace(value=0.6)), 50, 0.005, None).culprit == noisy
