import re
from pathlib import Path

import numpy as np
import pytest
from harness import (
    DATA,
    WATER,
    dynamics,
    finish,
    harmonic,
    load,
    needs_ipi,
    potential,
    properties,
    rows,
    run,
    run_ipi,
    simulation,
    start,
    state,
    system,
    wait_until,
    water,
    write_input,
)
from ipi.utils.depend import dstrip
from ipi.utils.softexit import softexit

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


@pytest.mark.slow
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
    with pytest.raises(ValueError, match=r"(?s)step 6: the forces are not finite.*<timestep>.*step 5"):
        failing.run()
    assert not any(map(holds_nan, ["RESTART", *Path().glob("run.restart*")]))
    assert rows("run.out")[-1, 0] == 5
    with pytest.raises(ValueError, match="has been stopped"):
        failing.run()
    saved, healthy = restart(), load(text(5))
    healthy.run()
    assert saved.step == 5
    np.testing.assert_allclose(state(saved.syslist[0]), state(healthy.syslist[0]), atol=1e-13)


def test_no_potential_is_sent_nan_positions_from_an_inner_step():
    motion = dynamics(extra="<nmts>[5]</nmts>")
    with pytest.raises(ValueError, match="not finite"):
        load(simulation(system(motion), potential(fail_at=30, log="calls"))).run()
    assert set(Path("calls").read_text().split()) == {"True"}


def test_nan_stress_stops_a_barostat():
    subject = system(dynamics(mode="npt", extra=NPT), ensemble="<pressure>0.02</pressure>")
    with pytest.raises(ValueError, match="virials"):
        load(simulation(subject, potential(fail_at=24, failure="virial"))).run()
    assert not holds_nan("RESTART")


@pytest.mark.slow
@pytest.mark.parametrize(("dt", "latest"), [(1.0, 6), (0.9, 40)])
def test_too_long_a_step_stops_while_all_is_finite(dt, latest):
    """The limit of stability is 0.8944."""
    _, err = run_ipi(simulation(system(dynamics(dt=dt, mode="nve")), harmonic(5.0), 5000, OUTPUTS), status=1)
    assert re.search(r"(?s)exploded.*shorten <timestep>.*IPI_CAYLEY_GUARD=0", err)
    assert "Traceback" not in err
    assert int(re.search(r"stopped at step (\d+)", err)[1]) <= latest
    assert np.abs(state(restart().syslist[0])).max() < 10


def test_the_switch_lets_a_run_diverge_but_not_overflow(monkeypatch):
    monkeypatch.setenv("IPI_CAYLEY_GUARD", "0")
    loaded = load(simulation(system(dynamics(dt=1.0)), harmonic(5.0), 50))
    loaded.run()
    assert np.abs(state(loaded.syslist[0])).max() > 1e10
    loaded.tsteps = 5000
    with pytest.raises(ValueError, match="not finite"):
        loaded.run()
    assert np.abs(state(restart().syslist[0])).max() < 30


@pytest.mark.slow
@pytest.mark.parametrize("nbeads", [1, 4])
def test_one_atom_among_thousands(nbeads):
    """One kick gives it 3% of the system's kinetic energy."""
    atoms, rng = 6000, np.random.default_rng(0)
    kick = np.sqrt(0.03 * 3 * atoms) * nbeads / 0.05
    well = potential(quartic=0, fail_at=nbeads * 60, failure="kick", kick=kick)
    thermal = rng.normal(size=(2, 1, 3 * atoms)) * [[[1]], [[np.sqrt(nbeads)]]] + np.zeros((nbeads, 1))
    loaded = load(simulation(system(nbeads=nbeads, masses=[1] * atoms, state=thermal), well, 100))
    with pytest.raises(ValueError, match=r"step 6[01]: .*exploded: atom 0 "):
        loaded.run()


def test_a_stock_system_beside_ours_is_guarded_too():
    systems = system(prefix="a") + system(dynamics("baoab", dt=1.0), prefix="b", temperature=0.2)
    with pytest.raises(ValueError, match="of system 'b' have exploded"):
        load(simulation(systems, harmonic(5.0), 50)).run()


@pytest.mark.parametrize("fs", [0.5, 0.02])
def test_a_start_in_the_wrong_units(fs):
    """At the shorter step the energy is even conserved."""
    loaded = load(water(fs=fs, start=f"<file mode='xyz'>{WATER}</file>", nbeads=4))
    loaded.syslist[0].beads.q *= 0.529177
    with pytest.raises(ValueError, match=r"(?s)stopped at step \d?\d:.*units of the structure"):
        loaded.run()


def stretched(q):
    bond = q[:, 3:6] - q[:, 0:3]
    q[:, 3:6] += 0.35 * bond
    return q


HARD_STARTS = {
    "strained bond": {"change": stretched, "fs": 1.0},
    "strained bond, classical": {"change": stretched, "fs": 1.0, "nbeads": 1, "kelvin": 20},
    "compressed": {"change": lambda q: 0.85 * q, "fs": 1.0, "nbeads": 4},
    "compressed, nve": {"change": lambda q: 0.85 * q, "fs": 0.5, "nbeads": 1, "mode": "nve", "kelvin": 1},
    "collapsed beads at rest": {"change": lambda q: q.mean(axis=0) + 0 * q, "speed": 0, "splitting": "bcocb"},
    "quench": {"speed": 4, "kelvin": 10, "nbeads": 1, "fs": 0.7, "tau": 5000, "steps": 600},
    "quantum quench": {"kelvin": 30, "nbeads": 8, "thermostat": "svr"},
    "ramp": {
        "nbeads": 2,
        "fs": 0.7,
        "tau": 10,
        "beside": "<motion mode='t_ramp'><t_ramp><t_start units='kelvin'>2000</t_start>"
        "<t_end units='kelvin'>5</t_end><total_steps>150</total_steps></t_ramp></motion>",
    },
}


@pytest.mark.slow
@pytest.mark.parametrize("name", HARD_STARTS)
def test_a_hard_but_honest_start_goes_on(name):
    options = dict(HARD_STARTS[name])
    change, speed = options.pop("change", lambda q: q), options.pop("speed", 1)
    loaded = load(water(**options))
    beads = loaded.syslist[0].beads
    beads.q, beads.p = change(dstrip(beads.q).copy()), speed * dstrip(beads.p)
    loaded.run()
    assert loaded.step == loaded.tsteps - 1


def test_a_field_may_heat_the_atoms_as_it_likes():
    field = (
        "<efield><amp>[1,0,0]</amp><freq>1</freq><peak>30</peak><sigma>100</sigma></efield>"
        f"<bec mode='manual' shape='(9,3)'>{np.tile(np.eye(3), (3, 1)).ravel().tolist()}</bec>"
    )
    loaded = load(simulation(system(dynamics(mode="eda-nve", extra=field), nbeads=1), harmonic(), 1000))
    before = loaded.syslist[0].ensemble.econs
    loaded.run()
    assert loaded.syslist[0].ensemble.econs > before + 500


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(20))
def test_restart_from_a_blow_up_of_water_goes_on_at_half_the_step(seed):
    splitting, thermostat, fs = [("bcocb", "svr", 2.1), ("bcocb", "pile_l", 2.1), ("capped_bcocb", "pile_l", 2.4)][
        seed % 3
    ]
    with pytest.raises(ValueError, match="RESTART holds"):
        load(water(splitting, fs, thermostat=thermostat, seed=seed, steps=5000)).run()
    saved = Path("RESTART").read_text()
    loaded = load(re.sub(r"<timestep>.*?<", f"<timestep units='femtosecond'>{fs / 2}<", saved))
    loaded.tsteps = loaded.step + 60
    loaded.run()
    assert loaded.syslist[0].properties["temperature"][0] < 1.5 * loaded.syslist[0].ensemble.temp


def test_a_hot_spell_that_passes_does_not_hold_the_restart_back():
    displaced = np.array([np.full((4, 9), 30.0), np.zeros((4, 9))])
    loaded = load(simulation(system(state=displaced), potential(quartic=0, fail_at=4 * 301), 400))
    with pytest.raises(ValueError, match="that of step 300"):
        loaded.run()


@pytest.mark.parametrize("failure", ["raise", "exit", "energy", "virial", "nan"])
@pytest.mark.parametrize("threaded", ["true", "false"])
@pytest.mark.parametrize("where", ["main", "weight 0", "committee", "stock system"])
def test_any_failure_of_any_potential_stops_the_run(failure, threaded, where, capsys):
    failing = potential("bad", f"threaded='{threaded}'", fail_at=24, failure=failure)
    own, watched = "<force forcefield='bad'/>", "potential"
    systems = system(forces=own)
    if where == "weight 0":
        systems = system(forces="<force forcefield='well'/><force forcefield='bad' weight='0'/>")
        watched = "pot_component_raw(1)"
    elif where == "committee":
        members = failing.replace("bad", "member") + potential("two")
        failing = f"<ffcommittee name='bad' pbc='false'>{members}</ffcommittee>"
    elif where == "stock system":
        systems = system(prefix="a") + system(dynamics("baoab"), forces=own)
    loaded = load(simulation(systems, potential() + failing, 20, properties("step", watched)))
    with pytest.raises(ValueError, match="step 6: .*" + ("gave up" if failure in ("raise", "exit") else "'bad'")):
        loaded.run()
    assert ("soft_well.py" in capsys.readouterr().err) == (failure in ("raise", "exit"))
    assert Path("run.out").read_text().endswith("\n")
    assert np.isfinite(rows("run.out")).all()
    if where != "committee":  # i-PI cannot store an ffdirect inside one
        assert restart().step == 5


def test_all_that_ipi_would_close_is_closed_and_nothing_of_another_simulation():
    """PLUMED registers itself in this way, as the input is read."""
    closed = []
    softexit.register_function(closed.append, "other")
    other = load(simulation().replace("'run'", "'other'"))
    softexit.register_function(closed.append, "own")
    with pytest.raises(ValueError, match="not finite"):
        load(simulation(forcefields=potential(fail_at=24))).run()
    assert closed == ["own"]
    other.run()


def test_a_start_that_is_not_finite_is_refused_and_restart_is_kept():
    Path("RESTART").write_text("earlier")
    with pytest.raises(ValueError, match="starting positions"):
        load(simulation(system(state=np.full((2, 4, 9), np.nan)))).run()
    assert Path("RESTART").read_text() == "earlier"


@pytest.mark.slow
@pytest.mark.parametrize(
    "nest",
    [
        "{}",
        "<ffcommittee name='well' pbc='false'>{}</ffcommittee>",
        pytest.param("<ffrotations name='well' pbc='false'>{}</ffrotations>", marks=needs_ipi(3, 3)),
    ],
)
def test_clients_are_released_and_the_socket_is_removed(nest, address):
    name = "well" if nest == "{}" else "member"
    socket = nest.format(f"<ffsocket name='{name}' mode='unix'><address>{address}</address></ffsocket>")
    write_input(simulation(system(prefix="a") + system(prefix="b"), socket, 12, attributes="threading='true'"))
    server = start("i-pi", "input.xml")
    wait_until(Path(f"/tmp/ipi_{address}").exists)
    custom = ["-m", "custom", "-P", DATA / "soft_well.py", "-o", "fail_at=50"]
    client = start("i-pi-py_driver", "-u", "-a", address, *custom)
    _, err = finish(server, status=1)
    client.communicate(timeout=30)  # its status is not ours: i-PI may hang up while it answers
    assert re.search(r"of system '[ab]' are not finite", err)
    assert not Path(f"/tmp/ipi_{address}").exists()
    assert not holds_nan("RESTART")
    server = start("i-pi", "RESTART")
    wait_until(Path(f"/tmp/ipi_{address}").exists)
    run("i-pi-py_driver", "-u", "-a", address, *custom[:4])
    finish(server)
