"""`tune` keeps to its budget, overwrites nothing, ends in order, and goes on where it was stopped."""

import json
import re
import signal
from pathlib import Path

import pytest
from harness import DATA, files, finish, molecules, potential, simulation, start, tuned, wait_until

from ipi_cayley.pilot._plumed import copy_plumed_input

ONLY_THE_INPUT = {"input.xml", "molecules.xyz"}


@pytest.mark.parametrize("taken", ["new.xml", "new.start.chk", "new.xml.pilot"])
def test_no_file_is_overwritten(taken, capsys):
    Path(taken).write_text("mine")
    assert "new name" in tuned(molecules(parameters="log: calls"), capsys, status=2)
    assert files() == {*ONLY_THE_INPUT, taken}
    assert Path(taken).read_text() == "mine"


def test_a_budget_that_is_too_small_costs_nothing_and_names_one_that_will_do(capsys):
    text = molecules(parameters="log: calls")
    report = tuned(text, capsys, "--budget", 100, status=1)
    assert files() == ONLY_THE_INPUT
    least = int(re.search(r"at least ([\d,]+)", report["reason"])[1].replace(",", ""))
    tuned(text, capsys, "--budget", least)
    assert Path("calls").stat().st_size <= least


def test_a_budget_that_runs_out_writes_nothing_and_keeps_the_work(capsys):
    text = molecules(parameters="log: calls, curl: 0.01, curl_from: 0.25")
    report = tuned(text, capsys, "--budget", 1000, status=1)
    assert "ran out" in report["reason"]
    assert report["force_calls"] == Path("calls").stat().st_size <= 1000
    assert files() == {*ONLY_THE_INPUT, "calls", "new.xml.pilot"}
    again = tuned(text, capsys, "--budget", 1200, status=1)
    assert Path("calls").stat().st_size == again["force_calls"] < report["force_calls"] + 1200 - 200


def test_forces_that_are_no_gradient_get_no_verdict(capsys):
    report = tuned(molecules(parameters="log: calls, curl: 0.01, curl_from: 0.25"), capsys, "--budget", 8000, status=1)
    assert re.search("the step is not the cause.*gradient of the energy", report["reason"])
    assert "new.xml" not in files()


@pytest.mark.parametrize(("failure", "words"), [("nan", "not finite"), ("raise", "gave up")])
@pytest.mark.parametrize("threaded", ["true", "false"])
def test_a_potential_that_keeps_failing_gets_its_cause_named(failure, words, threaded, capsys):
    text = simulation(forcefields=potential(attributes=f"threaded='{threaded}'", fail_at=50, failure=failure))
    assert words in tuned(text, capsys, status=2)
    assert "new.xml" not in files()


@pytest.mark.parametrize("calls", [150, 900])
def test_ctrl_c_loses_at_most_one_stretch(calls, capsys, monkeypatch):
    text = molecules(parameters="log: calls")
    undisturbed = tuned(text, capsys, target="whole.xml")["force_calls"]
    for name in "calls", "whole.xml", "whole.start.chk":
        Path(name).unlink()
    monkeypatch.setenv("INTERRUPT_AT", str(calls))
    assert "Run the same command" in tuned(text, capsys, status=130)
    report = tuned(text, capsys)
    assert 0 <= Path("calls").stat().st_size - report["force_calls"] <= 4  # the beads that were under way
    # The calls that were repeated count against the budget, which can take one stretch off a trial.
    assert -5 * 4 <= Path("calls").stat().st_size - undisturbed <= 7 * 4 + 1
    assert files() == {*ONLY_THE_INPUT, "calls", "new.xml", "new.start.chk"}


def socket_input(prefix):
    socket = "<ffsocket name='f' mode='unix' pbc='false'><address>f</address></ffsocket>"
    Path("input.xml").write_text(re.sub("(?s)<ffdirect.*</ffdirect>", socket, molecules(nbeads=2)))
    return "tune", "input.xml", "--write", "new.xml", "--json", "--wait", "0.5", "-S", prefix


def serve(command, prefix, depth=0.18):
    tuning = start("i-pi-cayley", *command)
    wait_until(Path(f"{prefix}f").exists)
    custom = ["-m", "custom", "-P", DATA / "bound_pair.py", "-o", f"depth={depth},log=calls"]
    return tuning, start("i-pi-py_driver", "-u", "-a", "f", "-S", prefix, *custom)


@pytest.mark.slow
@pytest.mark.parametrize("victim", ["client", "tune"])
def test_a_killed_client_or_a_signal_ends_in_order_and_the_pilot_goes_on(victim, prefix):
    command = socket_input(prefix)
    tuning, client = serve(command, prefix)
    wait_until(lambda: Path("calls").exists() and Path("calls").stat().st_size > 200)
    client.kill() if victim == "client" else tuning.send_signal(signal.SIGTERM)
    _, err = finish(tuning, status=2 if victim == "client" else 130)
    client.communicate(timeout=30)
    assert "Run the same command" in err
    assert "Traceback" not in err
    assert not Path(f"{prefix}f").exists()

    tuning, client = serve(command, prefix, depth=0.25)
    assert "not those of the pilot" in finish(tuning, status=2)[1]
    client.communicate(timeout=30)

    tuning, client = serve(command, prefix)
    report = json.loads(finish(tuning)[0])
    client.communicate(timeout=30)
    assert Path("calls").stat().st_size - report["force_calls"] <= 20


def test_plumed_gets_copies_of_its_files_and_no_path_out_of_the_scratch_folder(tmp_path):
    for folder in "run", "scratch":
        Path(folder).mkdir()
    Path("run/ref.pdb").write_text("atoms")
    Path("COLVAR").write_text("an earlier run")
    text = f"r: RMSD REFERENCE=ref.pdb\nc: CUSTOM FUNC=x/y\nPRINT FILE=../COLVAR\nDUMPATOMS FILE={tmp_path}/atoms.xyz\n"
    Path("run/plumed.dat").write_text(text)
    copy = Path("scratch", copy_plumed_input("plumed.dat", Path("run"), Path("scratch"))).read_text()
    paths = re.findall(r"(?:FILE|REFERENCE)=(\S+)", copy)
    assert {Path("scratch", path).resolve().parent.name for path in paths} == {"scratch"}
    assert [Path("scratch", path).read_text() for path in paths[:2]] == ["atoms", "an earlier run"]
    assert "FUNC=x/y" in copy
