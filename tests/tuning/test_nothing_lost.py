"""`tune` keeps to its budget, overwrites nothing, ends in order, and goes on where it was stopped."""

import json
import re
import signal
from pathlib import Path

import pytest
from harness import DATA, files, finish, molecules, potential, simulation, start, tuned, wait_until

from ipi_cayley.tuning._plumed import copy_plumed_input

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


@pytest.mark.slow
@pytest.mark.parametrize(("calls", "way"), [(150, ()), (900, ()), (900, ("--exact",))])
def test_ctrl_c_loses_at_most_one_segment(calls, way, capsys, monkeypatch):
    text = molecules(parameters="log: calls")
    undisturbed = tuned(text, capsys, *way, target="whole.xml")["force_calls"]
    for name in "calls", "whole.xml", "whole.start.chk":
        Path(name).unlink()
    monkeypatch.setenv("INTERRUPT_AT", str(calls))
    assert "Run the same command" in tuned(text, capsys, *way, status=130)
    report = tuned(text, capsys, *way)
    assert 0 <= Path("calls").stat().st_size - report["force_calls"] <= 4  # the beads that were under way
    # The calls that were repeated count against the budget, which can take one segment off a trial.
    assert -5 * 4 <= Path("calls").stat().st_size - undisturbed <= 7 * 4 + 1
    assert files() == {*ONLY_THE_INPUT, "calls", "new.xml", "new.start.chk"}


def interrupted(text, capsys, monkeypatch):
    monkeypatch.setenv("INTERRUPT_AT", "400")
    tuned(text, capsys, status=130)
    monkeypatch.delenv("INTERRUPT_AT")
    Path("calls").unlink()


def replace_in(name, old, new):
    assert old in Path(name).read_text()
    Path(name).write_text(Path(name).read_text().replace(old, new))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "old", "new"),
    [
        ("molecules.xyz", "100 100 100", "120 120 120"),
        ("molecules.xyz", "\nH ", "\nD "),
        ("masses.txt", "1837", "3671"),
        ("bias.py", "* x**2", "* x**2 * 1.0"),
    ],
    ids=["cell", "label", "mass", "bias"],
)
def test_a_changed_file_starts_the_pilot_anew(name, old, new, capsys, monkeypatch):
    """It must end as a pilot does that has never seen the old file."""
    text = molecules(count=4, parameters="log: calls", ensemble="<bias><force forcefield='b' weight='0.01'/></bias>")
    bias = "<ffdirect name='b' pbc='false'><pes>custom</pes><pes_path>bias.py</pes_path></ffdirect>"
    Path("bias.py").write_text((DATA / "bound_pair.py").read_text())
    Path("masses.txt").write_text("29156\n1837\n" * 4)
    if name == "masses.txt":
        zeros = f"shape='(4, 24)'>{[0] * 96}"
        beads = f"<q {zeros}</q><p {zeros}</p><m mode='file'>masses.txt</m><names>{list('OH' * 4)}</names>"
        text = text.replace("<file mode='xyz'>molecules.xyz</file>", "<positions mode='xyz'>molecules.xyz</positions>")
        text = text.replace(
            "<forces>", f"<beads natoms='8' nbeads='4'>{beads}</beads><cell>[99,0,0,0,99,0,0,0,99]</cell><forces>"
        )
    text = text.replace("<system>", f"{bias}<system>")
    interrupted(text, capsys, monkeypatch)
    replace_in(name, old, new)
    report = tuned(text, capsys)
    assert report["force_calls"] == Path("calls").stat().st_size
    tuned(text, capsys, target="fresh.xml")
    assert Path("new.start.chk").read_text() == Path("fresh.start.chk").read_text()


def test_a_pilot_goes_on_in_a_job_with_another_time_limit_or_comment(capsys, monkeypatch):
    text = molecules(count=4, parameters="log: calls")
    interrupted(text, capsys, monkeypatch)
    report = tuned(text.replace("<prng>", "<!-- job 2 -->\n<total_time>9000</total_time><prng>"), capsys)
    assert report["force_calls"] - Path("calls").stat().st_size > 400 - 4


@pytest.mark.slow
def test_total_time_ends_each_job_in_order_and_the_jobs_add_up_to_the_whole_pilot(capsys):
    text = molecules(count=4, parameters="log: calls")
    tuned(text, capsys, target="whole.xml")
    Path("calls").unlink()
    for _ in range(6):
        message = tuned(text.replace("<prng>", "<total_time>1e-6</total_time><prng>"), capsys, status=3)
        assert re.search("(?s)<total_time> of 1e-06 s is used up.*Run the same command", message)
    assert len(list(Path("new.xml.pilot").glob("*.npz"))) > 6
    assert "It goes on from" in message
    assert "\r" not in message  # the progress bar
    report = tuned(text, capsys)
    assert report["force_calls"] == Path("calls").stat().st_size
    whole_fs = float(re.search(r"([\d.]+)</timestep", Path("whole.xml").read_text())[1])
    assert report["systems"][0]["timestep_fs"] == whole_fs
    assert Path("new.start.chk").read_text() == Path("whole.start.chk").read_text()


def test_a_report_into_a_closed_pipe_gives_no_traceback():
    Path("input.xml").write_text(molecules())
    process = start("i-pi-cayley", "check", "input.xml")
    process.stdout.close()
    assert (process.stderr.read(), process.wait()) == ("", 141)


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


@pytest.mark.slow
def test_exit_ends_a_pilot_with_or_without_clients_and_loses_no_call(prefix):
    command = socket_input(prefix)
    tuning = start("i-pi-cayley", *command)
    wait_until(Path(f"{prefix}f").exists)
    Path("EXIT").touch()
    assert "Remove it before you go on" in finish(tuning, status=3)[1]
    Path("EXIT").unlink()

    tuning, client = serve(command, prefix)
    wait_until(lambda: Path("calls").exists() and Path("calls").stat().st_size > 100)
    Path("EXIT").touch()
    assert "Run the same command" in finish(tuning, status=3)[1]
    client.communicate(timeout=30)
    Path("EXIT").unlink()

    tuning, client = serve(command, prefix)
    assert json.loads(finish(tuning)[0])["force_calls"] == Path("calls").stat().st_size


def test_plumed_finds_whatever_file_its_input_names_in_whatever_way(tmp_path):
    for folder in "run/sub", "walkers", "scratch":
        Path(folder).mkdir(parents=True)
    for name in "run/m.pt", "run/sub/r.pdb", "run/sub/s.pdb", "run/HILLS", "walkers/HILLS.1":
        Path(name).write_text(name)
    Path("run/sub/more.dat").write_text(f"s: RMSD REFERENCE=sub/s.pdb\nPRINT FILE={{{tmp_path}/COLVAR}}\n")
    Path("run/p.dat").write_text(
        "c: METATOMIC MODEL=m.pt SWITCH={RATIONAL R_0=1}\nr: RMSD REFERENCE={sub/r.pdb}\nINCLUDE FILE=sub/more.dat\n"
        "METAD WALKERS_DIR=../walkers\n"
    )
    main = Path("scratch", copy_plumed_input("p.dat", Path("run"), Path("scratch"))).read_text()
    both = main + Path("scratch", re.search(r"INCLUDE FILE=(\S+)", main)[1]).read_text()
    read = [Path("scratch", each).read_text() for each in re.findall(r"(?:MODEL|REFERENCE)=\{?([^\s}]+)", both)]
    assert read == ["run/m.pt", "run/sub/r.pdb", "run/sub/s.pdb"]
    assert Path("scratch/HILLS").read_text() == "run/HILLS"
    assert Path("scratch", re.search(r"DIR=(\S+)", main)[1], "HILLS.1").read_text() == "walkers/HILLS.1"
    assert not re.search(r"[={](/|\.\./)", both)
    assert "SWITCH={RATIONAL R_0=1}" in main


def test_plumed_gets_what_its_input_names_only_in_part_and_its_formulas_stay():
    names = "ext/bias.grid", "DELTAFS", "HILLS.d"
    for name in *names, "p.dat":
        Path("run", name).parent.mkdir(parents=True, exist_ok=True)
        Path("run", name).write_text(name)
    Path("run/p.dat").write_text(text := "t: RESTRAINT REFERENCE=pi/2\nEXTERNAL FILE=ext/bias.grid\nPBMETAD ARG=d\n")
    assert Path("scratch", copy_plumed_input("p.dat", Path("run"), Path("scratch"))).read_text() == text
    assert [Path("scratch", name).read_text() for name in names] == list(names)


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
