"""A contraction that needs a short step does not pass that step on to all beads, and is not written if it loses."""

from pathlib import Path

import pytest
from harness import molecules, run_file, tuned, warnings_in

from ipi_cayley.pilot import _ladder, _search, _uncontracted_trials
from ipi_cayley.pilot._progress import Rung

pytestmark = pytest.mark.slow

# With all beads these molecules hold the step that our rules give them, which is over 1.6 times this one.
SHORT_FS = 1.5


def heat_long_steps(monkeypatch, with_all_beads_too):
    """Let every contracted trial of a step above `SHORT_FS` fail, as if it made heat."""
    run_trial = _search.run_trial

    def spoilt(engine, edits, state, most_steps):
        trial = run_trial(engine, edits, state, most_steps)
        if (edits[0].contraction or with_all_beads_too) and trial.tested_fs > SHORT_FS:
            hot = trial.heat._replace(value=2 * trial.heat.limit)
            return trial._replace(failure="it made too much heat", heat=hot)
        return trial

    monkeypatch.setattr(_search, "run_trial", spoilt)


@pytest.fixture
def hot_reference(monkeypatch):
    heat_long_steps(monkeypatch, with_all_beads_too=False)


def step_of(report):
    return report["systems"][0]["timestep_fs"]


def only_rung(monkeypatch, nbeads):
    monkeypatch.setattr(_ladder, "rungs_by_calls", lambda *_: [Rung(nbeads, True)])


def test_all_beads_get_their_own_step_even_when_the_budget_is_too_tight_for_a_whole_search(
    hot_reference, capsys, monkeypatch
):
    monkeypatch.setattr(_uncontracted_trials, "_AMPLE_STEPS", 10**6)
    only_rung(monkeypatch, 1)
    report = tuned(molecules(nbeads=8), capsys, "--tolerance", 0.001)
    assert report["contraction"] is None
    assert report["trials"][0]["failure"]
    exact = tuned(molecules(nbeads=8), capsys, "--exact", target="exact.xml")
    assert step_of(report) == pytest.approx(step_of(exact), rel=0.12)
    assert step_of(report) > 1.6 * SHORT_FS
    assert report["force_calls"] <= report["budget"]
    assert report["untested"][0].startswith("The structure of the new start")
    assert not any("The structure of the new start" in sentence for sentence in exact["untested"])
    assert warnings_in(run_file("new.xml", capsys, 200)[1]) == []


def test_a_step_that_all_beads_could_not_try_is_named_with_its_cure(hot_reference, capsys, monkeypatch):
    monkeypatch.setattr(_uncontracted_trials, "_AMPLE_STEPS", 10**6)
    monkeypatch.setattr(_uncontracted_trials, "cost_of_fallback", lambda bench, _: bench.budget.left)
    only_rung(monkeypatch, 1)
    report = tuned(molecules(nbeads=8), capsys, "--tolerance", 0.001)
    assert step_of(report) <= SHORT_FS
    assert report["step_cut"].endswith("no room to try that with all beads, as --exact does")


@pytest.mark.parametrize(("nbeads", "is_contracted"), [(5, False), (1, True)])
def test_a_contraction_is_written_only_if_it_beats_all_beads_at_their_own_step(
    nbeads, is_contracted, hot_reference, capsys, monkeypatch
):
    """Five beads of eight save a factor of 1.5 in each step, which is less than their short step loses."""
    only_rung(monkeypatch, nbeads)
    monkeypatch.setattr(_ladder, "wants_paired_steps", lambda *_: False)
    report = tuned(molecules(nbeads=8), capsys, "--budget", 20_000)
    assert report["counts_tried"][-1]["verdict"] == "within"
    assert ("cayley_reference" in Path("new.xml").read_text()) == is_contracted
    if is_contracted:
        assert "candidate" not in [trial["kind"] for trial in report["trials"]]
    else:
        assert report["not_contracted"].startswith("all beads hold so much longer a step than 5 beads")
        assert step_of(report) > 1.6 * SHORT_FS
        assert report["needs"] == ["new.start.chk"]


def test_all_beads_are_tried_only_at_steps_with_which_they_could_win_and_the_report_lists_those(capsys, monkeypatch):
    heat_long_steps(monkeypatch, with_all_beads_too=True)
    only_rung(monkeypatch, 5)
    monkeypatch.setattr(_ladder, "wants_paired_steps", lambda *_: False)
    report = tuned(molecules(nbeads=8), capsys, "--budget", 20_000)
    with_all_beads = [trial for trial in report["trials"] if trial["kind"] == "candidate"]
    assert report["contraction"]["nbeads"] == 5
    assert with_all_beads
    assert all(trial["failure"] for trial in with_all_beads)
    assert warnings_in(run_file("new.xml", capsys, 200)[1]) == []
