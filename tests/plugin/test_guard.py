import re
from pathlib import Path

import numpy as np
import pytest
from harness import (
    DATA,
    dynamics,
    finish,
    harmonic,
    load,
    potential,
    properties,
    rows,
    run_ipi,
    simulation,
    start,
    state,
    system,
    wait_until,
    write_input,
)

pytestmark = pytest.mark.core

OUTPUTS = properties("step", "conserved") + "<checkpoint stride='1' overwrite='false'/>"
LANGEVIN = "<thermostat mode='langevin'><tau>2</tau></thermostat>"
NPT = "<barostat mode='isotropic'><tau>5</tau></barostat>"


def holds_nan(path):
    return re.search(r"\b(nan|inf)\b", Path(path).read_text().partition("<system")[2]) is not None


def restart():
    with open("RESTART") as stream:
        return load(stream)


def test_stock_ipi_writes_nan_and_reports_success():
    run_ipi(simulation(system(dynamics("baoab")), potential(fail_at=24)))
    assert holds_nan("RESTART")


@pytest.mark.parametrize("threading", ["true", "false"])
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"motion": dynamics(thermostat=LANGEVIN)},
        {"motion": dynamics(fix="<fixcom>false</fixcom><fixatoms>[0]</fixatoms>")},
        {"nbeads": 1},
    ],
    ids=["fused", "plain", "on a fixed atom", "one bead"],
)
def test_nan_force_stops_the_run_and_restart_holds_the_step_before(options, threading):
    def text(steps, **failure):
        return simulation(system(**options), potential(**failure), steps, OUTPUTS, "", f"threading='{threading}'")

    failing = load(text(20, fail_at=6 * options.get("nbeads", 4)))
    with pytest.raises(ValueError, match=r"(?s)step 6: the forces are not finite.*time step.*step 5"):
        failing.run()
    assert not any(map(holds_nan, ["RESTART", *Path().glob("run.restart*")]))
    assert rows("run.out")[-1, 0] == 5
    with pytest.raises(ValueError, match="blown up"):
        failing.run()
    saved, healthy = restart(), load(text(5))
    healthy.run()
    assert saved.step == 5
    np.testing.assert_allclose(state(saved.syslist[0]), state(healthy.syslist[0]), atol=1e-13)


@pytest.mark.parametrize("fused", "01")
def test_no_potential_is_sent_nan_positions_from_an_inner_step(fused, monkeypatch):
    monkeypatch.setenv("IPI_CAYLEY_FUSED", fused)
    motion = dynamics(extra="<nmts>[5]</nmts>")
    with pytest.raises(ValueError, match="not finite"):
        load(simulation(system(motion), potential(fail_at=30, log="calls"))).run()
    assert set(Path("calls").read_text().split()) == {"True"}


def test_nan_stress_stops_a_barostat():
    subject = system(dynamics(mode="npt", extra=NPT), ensemble="<pressure>0.02</pressure>")
    with pytest.raises(ValueError, match="barostat"):
        load(simulation(subject, potential(fail_at=24, failure="virial"))).run()
    assert not holds_nan("RESTART")


def test_too_long_a_step_leaves_a_state_from_before_the_runaway():
    _, err = run_ipi(simulation(system(dynamics(dt=1.0)), harmonic(5.0), 5000, attributes=""), status=1)
    assert "shorten <timestep>" in err
    assert "Traceback" not in err
    assert int(re.search(r"stopped at step (\d+)", err)[1]) > 100
    assert np.abs(state(restart().syslist[0])).max() < 100


def test_a_hot_spell_that_passes_does_not_hold_the_restart_back():
    displaced = np.array([np.full((4, 9), 30.0), np.zeros((4, 9))])
    loaded = load(simulation(system(state=displaced), potential(quartic=0, fail_at=4 * 301), 400))
    with pytest.raises(ValueError, match="that of step 300"):
        loaded.run()


def test_exception_in_a_threaded_potential_stops_the_run():
    forcefields = potential(attributes="threaded='true'", fail_at=24, failure="raise")
    _, err = run_ipi(simulation(forcefields=forcefields, attributes=""), status=1)
    assert "the potential gave up" in err
    assert restart().step == 5


def test_a_start_that_is_not_finite_is_refused_and_restart_is_kept():
    Path("RESTART").write_text("earlier")
    with pytest.raises(ValueError, match="starting positions"):
        load(simulation(system(state=np.full((2, 4, 9), np.nan)))).run()
    assert Path("RESTART").read_text() == "earlier"


def test_clients_are_released_and_the_socket_is_removed(address):
    socket = f"<ffsocket name='well' mode='unix'><address>{address}</address></ffsocket>"
    write_input(simulation(system(prefix="a") + system(prefix="b"), socket, 1000, attributes="threading='true'"))
    server = start("i-pi", "input.xml")
    wait_until(Path(f"/tmp/ipi_{address}").exists)
    custom = ["-m", "custom", "-P", DATA / "soft_well.py", "-o", "fail_at=50"]
    client = start("i-pi-py_driver", "-u", "-a", address, *custom)
    _, err = finish(server, status=1)
    finish(client)
    assert re.search(r"of system '[ab]' are not finite", err)
    assert not Path(f"/tmp/ipi_{address}").exists()
    assert not holds_nan("RESTART")
