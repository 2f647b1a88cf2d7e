"""Each way in which i-PI hands out force calls works in `tune` and in the run that it writes."""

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
    molecules,
    needs_ipi,
    needs_mpi,
    rows,
    run_file,
    run_mpi,
    start,
    tuned,
    wait_until,
    warnings_in,
)

DRIVER = ("-m", "custom", "-P", DATA / "bound_pair.py", "-o", "log=calls")
STEPS, RAN = 170, "all 170 steps took 2."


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
    Path(name).write_text(re.sub(r"<total_steps>\d+", f"<total_steps>{STEPS}", Path(name).read_text()))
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
def test_in_process_potentials_are_sampled_and_their_calls_are_those_reported(forcefield, members, capsys):
    """Each member of a committee sees every call."""
    report = tuned(served_by(forcefield), capsys)
    assert calls() == members * report["force_calls"]
    Path("calls").unlink()
    _, log = run_file("new.xml", capsys, 2 * STEPS)
    assert warnings_in(log) == []
    picoseconds = 2 * STEPS * report["systems"][0]["timestep_fs"] / 1000
    assert calls() / picoseconds == pytest.approx(members * report["calls_per_ps_after"], rel=0.04)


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
        (socket("mode='unix' matching='lock'", "<batch_size>8</batch_size>"), ["-u"]),
    ],
    ids=["batches", "any client", "shared memory", "locked clients with batches"],
)
def test_two_socket_clients_see_the_calls_that_are_reported(forcefield, driver, prefix):
    Path("input.xml").write_text(served_by(forcefield))
    command = "i-pi-cayley", "tune", "input.xml", "--write", "new.xml", "--json", "--save", "calls"
    report = json.loads(with_clients(command, prefix, 2, *driver))
    assert calls() == report["force_calls"] <= report["budget"]
    assert RAN in with_clients(("i-pi", shortened("new.xml")), prefix, 2, *driver)


@pytest.mark.slow
@needs_mpi
def test_mpi_drivers_see_the_calls_that_are_reported():
    Path("input.xml").write_text(served_by("<ffmpi name='f' pbc='false'><batch_size>4</batch_size></ffmpi>"))
    command = SCRIPTS / "i-pi-cayley", "tune", "input.xml", "--write", "new.xml", "--json", "--save", "calls"
    out = run_mpi(*DRIVER, server=command)[0]
    assert calls() == json.JSONDecoder().raw_decode(out, out.index('{\n  "verdict'))[0]["force_calls"]
    assert RAN in run_mpi(*DRIVER, server=(SCRIPTS / "i-pi", shortened("new.xml")))[0]


@pytest.mark.slow
def test_a_committee_collects_structures_in_the_run_and_not_in_the_pilot(capsys):
    collects = "<active_thresh>1e-30</active_thresh><active_output>unsure</active_output>"
    collecting = committee(direct("a"), direct("b").replace("{log", "{depth: 0.17, log"), collects)
    assert tuned(served_by(collecting), capsys)["sampled_beads"]
    assert not list(Path().glob("*unsure*"))
    run_file("new.xml", capsys, 3)
    assert list(Path().glob("*unsure*"))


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
    assert warnings_in(run_file("new.xml", capsys, STEPS)[1]) == []
    assert np.isfinite(rows("run.out")).all()
