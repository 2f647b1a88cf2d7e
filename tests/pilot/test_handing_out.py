"""Each way in which i-PI hands out force calls works in `tune` and in a contracted run, or is refused by name."""

import json
import re
from pathlib import Path

import numpy as np
import pytest
from harness import (
    DATA,
    SCRIPTS,
    array,
    calls,
    finish,
    load,
    molecules,
    needs_ipi,
    needs_mpi,
    rows,
    run,
    run_file,
    run_mpi,
    start,
    tuned,
    wait_until,
    warnings_in,
)

DRIVER = ("-m", "custom", "-P", DATA / "bound_pair.py", "-o", "log=calls")
# With 8 beads, an audit comes once in 160 steps.
PAST_AN_AUDIT = 170


def direct(name="f", batch=1, attributes=""):
    return (
        f"<ffdirect name='{name}' pbc='false' {attributes}><pes>custom</pes>"
        f"<pes_path>{DATA / 'bound_pair.py'}</pes_path>"
        f"<parameters>{{log: calls}}</parameters><batch_size>{batch}</batch_size></ffdirect>"
    )


def socket(attributes="mode='unix'", inside="", address="f"):
    return f"<ffsocket name='f' pbc='false' {attributes}><address>{address}</address>{inside}</ffsocket>"


def committee(*members):
    return f"<ffcommittee name='f' pbc='false'>{''.join(members)}</ffcommittee>"


def rotations(member):
    return f"<ffrotations name='f' pbc='false'><inversion>true</inversion>{member}</ffrotations>"


def served_by(forcefield, text=None, **options):
    text = text or molecules(**{"count": 8, "nbeads": 8, "steps": 4000} | options)
    return re.sub("(?s)<ffdirect name='f'.*?</ffdirect>", forcefield, text, count=1)


def shortened(name):
    Path(name).write_text(re.sub(r"<total_steps>\d+", f"<total_steps>{PAST_AN_AUDIT}", Path(name).read_text()))
    return name


@pytest.mark.slow
@pytest.mark.parametrize(
    ("forcefield", "members"),
    [
        (direct(batch=8), 1),
        (direct(batch=3, attributes="threaded='true'"), 1),
        (committee(direct("a", 8), direct("b", 8)), 2),
        (rotations(direct("a", 8)), 1),
    ],
    ids=["batches", "threads", "committee", "rotations"],
)
def test_in_process_potentials_are_contracted_and_their_calls_are_those_reported(forcefield, members, capsys):
    """Each member of a committee sees every call."""
    report = tuned(served_by(forcefield), capsys)
    assert calls() == members * report["force_calls"]
    Path("calls").unlink()
    _, log = run_file("new.xml", capsys, 2 * PAST_AN_AUDIT)
    assert "tripwire, in 2 audits" in log
    assert warnings_in(log) == []
    picoseconds = 2 * PAST_AN_AUDIT * report["systems"][0]["timestep_fs"] / 1000
    assert calls() / picoseconds == pytest.approx(members * report["calls_per_ps_after"], rel=0.04)


def test_an_audit_does_not_wait_for_the_batch_of_a_member(contracted, capsys):
    """The run has one contracted bead, and its audit 12. Neither fills a batch of 5."""
    text = served_by(committee(direct("a", 5), direct("b", 5)), Path("new.xml").read_text())
    Path("new.xml").write_text(re.sub("<checkpoint.*?/>", "", text))  # i-PI cannot store this committee
    assert "tripwire, in 1 audit" in run_file("new.xml", capsys, 310)[1]


def with_clients(arguments, prefix, count, *driver):
    server = start(*arguments, "-S", prefix)
    wait_until(Path(f"{prefix}f").exists)
    clients = [start("i-pi-py_driver", *driver, "-a", "f", "-S", prefix, *DRIVER) for _ in range(count)]
    out = finish(server, timeout=200)[0]
    for client in clients:
        client.kill()
    return out


@pytest.mark.slow
@needs_ipi(3, 3)
@pytest.mark.parametrize(
    ("forcefield", "driver"),
    [
        (socket(inside="<batch_size>8</batch_size>"), ["-u"]),
        (socket("mode='unix' matching='any'"), ["-u"]),
        (socket("mode='shm'"), ["-u", "--shm"]),
    ],
    ids=["batches", "any client", "shared memory"],
)
def test_two_socket_clients_see_the_calls_that_are_reported(forcefield, driver, prefix):
    Path("input.xml").write_text(served_by(forcefield))
    command = "i-pi-cayley", "tune", "input.xml", "--write", "new.xml", "--json", "--save", "calls"
    report = json.loads(with_clients(command, prefix, 2, *driver))
    assert calls() == report["force_calls"] <= report["budget"]
    assert any("batches of the socket" in each for each in report["untested"]) == ("batch" in forcefield)
    assert "tripwire, in 1 audit" in with_clients(("i-pi", shortened("new.xml")), prefix, 2, *driver)


@pytest.mark.slow
@needs_mpi
def test_mpi_drivers_see_the_calls_that_are_reported():
    Path("input.xml").write_text(served_by("<ffmpi name='f' pbc='false'><batch_size>4</batch_size></ffmpi>"))
    command = SCRIPTS / "i-pi-cayley", "tune", "input.xml", "--write", "new.xml", "--json", "--save", "calls"
    out = run_mpi(*DRIVER, server=command)[0]
    assert calls() == json.JSONDecoder().raw_decode(out, out.index('{\n  "verdict'))[0]["force_calls"]
    assert "tripwire, in 1 audit" in run_mpi(*DRIVER, server=(SCRIPTS / "i-pi", shortened("new.xml")))[0]


@pytest.mark.parametrize("wrap", [str, committee, rotations])
def test_locked_clients_are_refused_before_a_socket_is_opened(wrap, contracted, address, capsys):
    locked = wrap(socket("mode='unix' matching='lock'", address=address))
    assert "matching='lock'" in tuned(served_by(locked), capsys, status=2, target="other.xml")
    Path("locked.xml").write_text(served_by(locked, Path("new.xml").read_text()))
    with pytest.raises(ValueError, match="matching='lock'.*\nRemove that attribute"):
        load(Path("locked.xml").read_text())
    assert not Path(f"/tmp/ipi_{address}").exists()


def test_check_names_the_lock_of_a_contracted_input(contracted):
    Path("locked.xml").write_text(served_by(socket("mode='unix' matching='lock'"), Path("new.xml").read_text()))
    assert "matching='lock'" in "".join(run("i-pi-cayley", "check", "locked.xml"))


@pytest.mark.slow
def test_a_committee_that_collects_structures_keeps_all_beads_or_is_warned_of(contracted, capsys):
    collects = "<active_thresh>1e-9</active_thresh><active_output>unsure</active_output>"
    collecting = committee(direct("a"), direct("b"), collects)
    report = tuned(served_by(collecting, count=4), capsys, target="other.xml")
    assert "<active_thresh>" in report["not_contracted"]
    assert not list(Path().glob("*unsure*"))
    load(served_by(collecting, Path("new.xml").read_text()))
    assert "collects smoothed beads" in capsys.readouterr().out


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["fflj", "ffdebye"])
def test_the_formulas_that_ipi_ships_are_tuned_and_run(kind, capsys):
    """Four atoms in a tetrahedron, at the minimum of their potential."""
    text = molecules(count=2, nbeads=8, kelvin=100, outputs="<properties filename='out'>[conserved]</properties>")
    corners = 2 ** (1 / 6) * 4 / np.sqrt(8) * np.array([[1, 1, 1], [1, -1, -1], [-1, 1, -1], [-1, -1, 1]])
    atoms = "".join(f"H {x} {y} {z}\n" for x, y, z in corners)
    Path("molecules.xyz").write_text(f"4\n# CELL(abcABC): 99 99 99 90 90 90\n{atoms}")
    hessian = f"<hessian shape='(12,12)'>{array(0.1 * np.eye(12))}</hessian>"
    inside = {
        "fflj": "<parameters>{eps: 0.02, sigma: 4}</parameters>",
        "ffdebye": f"{hessian}<x_reference>{array(corners)}</x_reference>",
    }
    assert tuned(served_by(f"<{kind} name='f' pbc='false'>{inside[kind]}</{kind}>", text), capsys)["gain"] > 3
    assert warnings_in(run_file("new.xml", capsys, PAST_AN_AUDIT)[1]) == []
    assert np.isfinite(rows("run.out")).all()
