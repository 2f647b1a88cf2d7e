"""Each workflow against stock i-PI with a dense matrix square root in place of its free step."""

import numpy as np
import pytest
from harness import (
    IPI_VERSION,
    OURS,
    PILE,
    array,
    dynamics,
    load,
    make_reference,
    needs_ipi,
    potential,
    simulation,
    state,
    system,
)
from ipi.utils.depend import dstrip

try:
    from ipi.scripting import InteractiveSimulation
except ImportError:  # i-PI 3.1.12
    from ipi.utils.scripting import InteractiveSimulation

pytestmark = pytest.mark.core


def thermostat(mode, body="<tau>2</tau>"):
    return {"thermostat": f"<thermostat mode='{mode}'>{body}</thermostat>"}


def barostat(mode, more=""):
    inner = "<thermostat mode='langevin'><tau>3</tau></thermostat>"
    return f"<barostat mode='{mode}'><tau>5</tau>{inner}{more}</barostat>"


def frequencies(style, values):
    return {"modes": f"<frequencies style='{style}'>{values}</frequencies>"}


def two_forces(contraction=""):
    return (
        "<force forcefield='well'><mts_weights>[0,1]</mts_weights></force>"
        f"<force forcefield='other' {contraction}><mts_weights>[1,0]</mts_weights></force>"
    )


DRIFT = [[1.0, 0.4], [-0.4, 0.7]]
GLE = f"<A shape='(2,2)'>{array(DRIFT)}</A>"
PIGLET = f"<A shape='(4,2,2)'>{array([DRIFT] * 4)}</A><C shape='(4,2,2)'>{array([np.diag([4, 5])] * 4)}</C>"
PRESSURE = "<pressure>0.02</pressure>"
STRESS = f"<stress shape='(3,3)'>{array(0.02 * np.eye(3))}</stress>"
REFERENCE_CELL = "<h0 shape='(3,3)'>[4,0,0,0,4,0,0,0,4]</h0>"
FIELD = (
    "<efield><amp>[0.3,0,0]</amp><freq>2</freq><peak>0.5</peak><sigma>1</sigma></efield>"
    f"<bec mode='manual' shape='(36,3)'>{array(np.tile(np.eye(3), (12, 1)))}</bec>"
)
FIXED = "<fixcom>false</fixcom><fixatoms>[1]</fixatoms>"
NPT = {"mode": "npt", "extra": barostat("isotropic"), "ensemble": PRESSURE}
RAMP = (
    "<motion mode='t_ramp'><t_ramp><t_start>1</t_start><t_end>2</t_end><total_steps>8</total_steps></t_ramp></motion>"
)
ALCHEMY = "<motion mode='alchemy'><alchemy><names>[H, He]</names><nxc>3</nxc></alchemy></motion>"

# The options go to `dynamics` or `system`; `beside` is a second member of a `multi` motion.
FUSED = {
    "nve": {"mode": "nve"},
    "pile_l": {},
    "pile_g": thermostat("pile_g"),
    "fixcom": {"fix": ""},
    "fixcom pile_g": {"fix": "", **thermostat("pile_g")},
    "fixcom nve": {"fix": "", "mode": "nve"},
    "fixed atoms": {"fix": FIXED},
    "fixed atoms pile_g": {"fix": FIXED, **thermostat("pile_g")},
    "fixed atoms pa-cmd": {"fix": FIXED, **frequencies("pa-cmd", "[9]")},
    "fixed coordinates": {"fix": "<fixcom>false</fixcom><fixatoms_dof>[0,4]</fixatoms_dof>"},
    "centroid temperature": thermostat("pile_l", "<tau>2</tau><pile_centroid_t>0.5</pile_centroid_t>"),
    "pa-cmd": {"fix": "", **frequencies("pa-cmd", "[9]")},
    "wmax-cmd": frequencies("wmax-cmd", "[12, 5]"),
    "manual": frequencies("manual", "[5, 7, 11]"),
    "eco": frequencies("eco", "[6]"),
    "matrix transform": {"attributes": "transform='matrix'"},
    "one bead": {"nbeads": 1, "fix": ""},
    "two beads": {"nbeads": 2},
    "odd beads": {"nbeads": 7},
    "many beads": {"nbeads": 401, "masses": [1.0]},
    "many atoms": {"nbeads": 6, "masses": [1.0, 2.0] * 2500},
    "npt": {**NPT, "fix": ""},
    "npt flexible": {**NPT, "extra": barostat("flexible")},
    "npt mts": {
        **NPT,
        "extra": barostat("isotropic") + "<nmts>[1,3]</nmts>",
        "forces": two_forces("nbeads='2'"),
    },
    "nst": {"mode": "nst", "extra": barostat("anisotropic", REFERENCE_CELL), "ensemble": STRESS},
    "mts odd": {"extra": "<nmts>[1,3]</nmts>", "forces": two_forces(), "fix": ""},
    "mts even": {"extra": "<nmts>[1,2]</nmts>", "forces": two_forces(), "fix": FIXED},
    "mts outer": {"extra": "<nmts>[2,3]</nmts>", "forces": two_forces("nbeads='1'")},
    "contraction": {"forces": "<force forcefield='well'/><force forcefield='other' nbeads='3' weight='0.5'/>"},
    "bias": {"ensemble": "<bias><force forcefield='other'/></bias><bias_weights>[0.7]</bias_weights>"},
    "ramp": {"beside": RAMP},
    "ramp eco": {"beside": RAMP, **frequencies("eco", "[6]")},
    "ramp pa-cmd": {"beside": RAMP, **frequencies("pa-cmd", "[9]")},
    "alchemy": {"beside": ALCHEMY, "masses": [1.0, 1.1, 3.0], "fix": ""},
}
PLAIN = {
    "langevin": thermostat("langevin"),
    "svr": thermostat("svr"),
    "ffl": thermostat("ffl"),
    "cl": thermostat("cl"),
    "gle": thermostat("gle", GLE),
    "nm_gle": thermostat("nm_gle", PIGLET),
    "nm_gle_g": thermostat("nm_gle_g", PIGLET + "<tau>2</tau>"),
    "multi thermostat": thermostat("multi", PILE + thermostat("svr")["thermostat"]),
    "nvt-cc": {"mode": "nvt-cc"},
    "npt langevin": {**NPT, **thermostat("langevin")},
    "sc": {"mode": "sc"},
    "scnpt": {"mode": "scnpt", "extra": barostat("sc-isotropic"), "ensemble": PRESSURE},
    "driven nve": {"mode": "eda-nve", "extra": FIELD},
    "driven nvt": {"mode": "eda-nvt", "extra": FIELD},
    "open paths": {"modes": "<open_paths>[0,2]</open_paths>"},
    "open paths pa-cmd": {"modes": "<open_paths>[1]</open_paths>" + frequencies("pa-cmd", "[9]")["modes"]},
    "alchemy langevin": {"beside": ALCHEMY, "masses": [1.0, 1.1, 3.0], **thermostat("langevin")},
}
FORCEFIELDS = potential() + potential("other", stiffness=0.3, quartic=0.05)


def build(options, splitting, propagator):
    options = dict(options)
    keys = [key for key in ("mode", "thermostat", "extra", "fix") if key in options]
    motion = dynamics(splitting, **{key: options.pop(key) for key in keys})
    if "beside" in options:
        motion = f"<motion mode='multi'>{motion}{options.pop('beside')}</motion>"
    return system(motion, propagator, **options)


def outcome(systems, reference=(), extra=""):
    loaded = load(simulation(systems, FORCEFIELDS, extra=extra))
    for index in reference:
        make_reference(loaded.syslist[index])
    loaded.run()
    return loaded.syslist


def assert_same(found, expected, conserved=True):
    np.testing.assert_allclose(state(found), state(expected), rtol=1e-8, atol=1e-8)
    np.testing.assert_allclose(dstrip(found.cell.h), dstrip(expected.cell.h), atol=1e-9)
    if conserved:
        assert found.ensemble.econs == pytest.approx(expected.ensemble.econs, rel=1e-9)


SINCE = {"eco": (3, 3, 1), "ramp eco": (3, 3, 1), "fixed atoms pile_g": (3, 2)}
CASES = [
    pytest.param(name, splitting, marks=needs_ipi(*SINCE.get(name, (3,))))
    for name in FUSED | PLAIN
    for splitting in ("obabo", "baoab")
    if (name, splitting) != ("nvt-cc", "baoab")  # refused
]


@pytest.mark.parametrize(("name", "splitting"), CASES)
def test_follows_the_reference(name, splitting, capsys, monkeypatch):
    options = (FUSED | PLAIN)[name]
    (expected,) = outcome(build(options, splitting, "exact"), reference=[0])
    # Stock i-PI counts these energies with the wrong masses; test_normal_modes.py checks ours.
    conserved = name != "open paths pa-cmd" and (name != "fixed atoms pa-cmd" or IPI_VERSION >= (3, 2))
    flag = ("bcocb", None) if splitting == "baoab" else (splitting, OURS)
    (found,) = outcome(build(options, *flag))
    assert ("on the fused step" in capsys.readouterr().out) == (name in FUSED)
    assert_same(found, expected, conserved)
    if name in FUSED:
        monkeypatch.setenv("IPI_CAYLEY_FUSED", "0")
        (plain,) = outcome(build(options, *flag))
        assert "on i-PI's integrator" in capsys.readouterr().out
        assert_same(plain, expected, conserved)
        temperatures = [each.properties["thermostat_temperature"][0] for each in (found, plain)]
        assert temperatures[0] == pytest.approx(temperatures[1], rel=1e-9)
    if name.startswith("alchemy"):
        assert found.motion.mlist[1].ealc != 0


def test_the_reference_differs_from_stock():
    stock = build({}, "baoab", "exact")
    assert np.abs(state(outcome(stock)[0]) - state(outcome(stock, reference=[0])[0])).max() > 1e-2


@pytest.mark.parametrize("splitting", ["obabo", "baoab"])
def test_replica_exchange_among_different_propagators(splitting):
    def replicas(*propagators):
        options = [{"temperature": 1 + 0.05 * i, "prefix": f"r{i}"} for i in range(4)]
        return "".join(build(each, splitting, name) for each, name in zip(options, propagators, strict=True))

    exchange = "<smotion mode='remd'><remd><stride>1</stride></remd></smotion>"
    expected = outcome(replicas("exact", "exact", "cayley", "exact"), [0, 3], exchange)
    found = outcome(replicas(OURS, "exact", "cayley", OURS), (), exchange)
    assert [each.ensemble.temp for each in found] != [1 + 0.05 * i for i in range(4)]
    for pair in zip(found, expected, strict=True):
        assert_same(*pair)


@pytest.mark.parametrize("name", ["fixcom", "langevin", "npt"])
def test_scripting_follows_changes_between_runs(name):
    def script(propagator):
        interactive = InteractiveSimulation(simulation(build((FUSED | PLAIN)[name], "baoab", propagator)))
        (subject,) = interactive.syslist
        if propagator == "exact":
            make_reference(subject)
        interactive.run(3)
        subject.motion.dt = 0.23
        interactive.run(3)
        structures = interactive.get_structures()
        for index, atoms in enumerate(structures):
            atoms.rattle(0.05, seed=index)
        interactive.set_structures(structures)
        interactive.run(3)
        subject.ensemble.temp, subject.beads.m[0] = 1.7, 2.5
        interactive.thermalize_momenta()
        interactive.run(3)
        subject.motion.splitting = "obabo"
        interactive.run(3)
        return subject

    assert_same(script(OURS), script("exact"))


def test_batches_give_the_same_trajectory():
    ends = []
    for forcefields in potential(), potential(batch=2), potential(batch=4, attributes="threaded='true'"):
        loaded = load(simulation(forcefields=forcefields))
        loaded.run()
        ends.append(state(loaded.syslist[0]))
    np.testing.assert_array_equal(ends[1:], [ends[0]] * 2)


@pytest.mark.parametrize(("fused", "options"), [("1", {}), ("0", {}), ("1", NPT)])
def test_one_force_call_per_bead_and_step(fused, options, monkeypatch):
    monkeypatch.setenv("IPI_CAYLEY_FUSED", fused)
    (ran,) = outcome(build(options, "bcocb", None))
    assert ran.simul.fflist["well"].driver.calls == 4 * (1 + 10)
