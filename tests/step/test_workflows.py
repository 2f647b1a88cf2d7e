"""Each workflow against the stock i-PI of reference.py: its trajectory, conserved quantity and force calls."""

import numpy as np
import pytest
from dense_reference import make_reference
from harness import (
    CAP,
    IPI_VERSION,
    OURS,
    PILE,
    SHORTHAND,
    advance,
    array,
    dynamics,
    load,
    needs_ipi,
    potential,
    sampling_masses,
    simulation,
    state,
    system,
)
from ipi.engine.simulation import Simulation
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


def square_barostat(mode, more=""):
    """With fixed angles, and no noise, which stock `baoab` lets into them. test_barostat.py has the rest."""
    return f"<barostat mode='{mode}'><tau>5</tau><hfix>[offdiagonal]</hfix>{more}</barostat>"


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
RESCALING = "<barostat mode='stochastic-rescaling'><tau>50</tau><compressibility>1</compressibility></barostat>"
RAMP = (
    "<motion mode='t_ramp'><t_ramp><t_start>1</t_start><t_end>2</t_end><total_steps>8</total_steps></t_ramp></motion>"
)
ALCHEMY = "<motion mode='alchemy'><alchemy><names>[H, He]</names><nxc>3</nxc></alchemy></motion>"

# The options go to `dynamics` or `system`; `beside` is a second member of a `multi` motion.
WORKFLOWS = {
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
    "many beads": {"nbeads": 193, "masses": [1.0]},
    "many atoms": {"nbeads": 6, "masses": [1.0, 2.0] * 2500},
    "npt": {**NPT, "fix": ""},
    "npt flexible": {**NPT, "extra": barostat("flexible")},
    "npt mts": {
        **NPT,
        "extra": barostat("isotropic") + "<nmts>[1,3]</nmts>",
        "forces": two_forces("nbeads='2'"),
    },
    "npt square": {**NPT, "extra": square_barostat("flexible")},
    "npt bias": {**NPT, "ensemble": PRESSURE + "<bias><force forcefield='other'/></bias>"},
    "npt fixed atoms": {**NPT, "fix": FIXED},
    "npt eco": {**NPT, **frequencies("eco", "[6]")},
    "npt rescaling": {**NPT, "nbeads": 1, "extra": RESCALING},
    "nst square": {"mode": "nst", "extra": square_barostat("anisotropic", REFERENCE_CELL), "ensemble": STRESS},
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
    "langevin": thermostat("langevin"),
    "svr": thermostat("svr"),
    "ffl": thermostat("ffl"),
    "cl": thermostat("cl"),
    "gle": thermostat("gle", GLE),
    "nm_gle": thermostat("nm_gle", PIGLET),
    "nm_gle_g": thermostat("nm_gle_g", PIGLET + "<tau>2</tau>"),
    "nm_gle one temperature": thermostat("nm_gle", PIGLET.partition("<C")[0]),
    "gle one temperature": thermostat("gle", f"{GLE}<C shape='(2,2)'>[4,0,0,4]</C>"),
    "multi thermostat": thermostat("multi", PILE + thermostat("svr")["thermostat"]),
    "nvt-cc": {"mode": "nvt-cc"},
    "npt langevin": {**NPT, **thermostat("langevin")},
    "sc": {"mode": "sc"},
    "sc fixcom": {"mode": "sc", "fix": ""},
    "sc mts": {"mode": "sc", "extra": "<nmts>[1,3]</nmts>", "forces": two_forces()},
    "nvt-cc fixcom": {"mode": "nvt-cc", "fix": ""},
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


def outcome(systems, reference=(), extra="", bare=False, forcefields=FORCEFIELDS, **kind):
    """`bare` takes the same steps without i-PI's checkpoint and our guard, which is quicker."""
    bare = (bare or reference) and not extra
    text = simulation(systems, forcefields, extra=extra, attributes="threading='false' safe_stride='100'")
    loaded = Simulation.load_from_xml(text, read_only=bool(bare))
    for index in reference:
        make_reference(loaded.syslist[index], **kind)
    if bare:
        advance(loaded.syslist[0], loaded.tsteps)
    else:
        loaded.run()
    return loaded.syslist


def assert_same(found, expected, conserved=True, tolerance=1e-8):
    np.testing.assert_allclose(state(found), state(expected), rtol=tolerance, atol=tolerance)
    np.testing.assert_allclose(dstrip(found.cell.h), dstrip(expected.cell.h), atol=tolerance / 10)
    if conserved:
        assert found.ensemble.econs == pytest.approx(expected.ensemble.econs, rel=tolerance / 10)


def force_calls(system):
    return np.array([field.driver.calls for field in system.simul.fflist.values()])


SINCE = {"eco": (3, 3, 1), "ramp eco": (3, 3, 1), "npt eco": (3, 3, 1), "fixed atoms pile_g": (3, 2)}
SINCE["npt rescaling"] = (3, 3, 1)
PIGLETS = ("nm_gle", "nm_gle_g")


def has_reference(name, splitting):
    """i-PI has no O in the middle of `nvt-cc`, and its shear is not ours. Other files test those."""
    return splitting == "obabo" or name not in ("nvt-cc", "nvt-cc fixcom", "npt flexible", "nst")


CASES = [
    pytest.param(name, splitting, propagator, marks=needs_ipi(*SINCE.get(name, (3,))))
    for name in WORKFLOWS
    for splitting in ("obabo", "baoab")
    for propagator in (OURS, CAP)
    if has_reference(name, splitting) and not (propagator == CAP and name in PIGLETS)  # refused
]


@pytest.mark.parametrize(("name", "splitting", "propagator"), CASES)
def test_follows_the_reference(name, splitting, propagator, capsys):
    options = WORKFLOWS[name]
    (expected,) = outcome(build(options, splitting, "exact"), reference=[0], capped=propagator == CAP)
    # Stock i-PI counts these energies with the wrong masses, or not all the entropy of a cell with fixed angles.
    # test_normal_modes.py and test_barostat.py check ours.
    conserved = name != "open paths pa-cmd" and (name != "fixed atoms pa-cmd" or IPI_VERSION >= (3, 2))
    conserved &= not (name.endswith("square") and splitting == "baoab")
    # The two virials of the fourth order differ by the error of i-PI's finite differences.
    tolerance = 1e-6 if name == "scnpt" else 1e-8
    flag = (SHORTHAND[propagator], None) if splitting == "baoab" else (splitting, propagator)
    (found,) = outcome(build(options, *flag))
    assert f"{propagator} propagator, on the fused step" in capsys.readouterr().out
    assert_same(found, expected, conserved, tolerance)
    assert (force_calls(found) <= force_calls(expected)).all()
    if name.startswith("alchemy"):
        assert found.motion.mlist[1].ealc != 0


# Without a thermostat, with a field or as CMD they are refused. The others need more of the reference than masses.
NOT_FOR_SAMPLING = ("nve", "driven", "cmd", "alchemy", "sc", "many atoms")
SAMPLED = [
    case
    for case in CASES
    if case.values[0] not in PIGLETS
    and not any(word in case.values[0].replace("rescaling", "") for word in NOT_FOR_SAMPLING)
    and case.values[1:] != ("obabo", OURS)
    and has_reference(case.values[0].replace("nvt-cc", ""), "baoab")
]


@pytest.mark.parametrize(("name", "splitting", "propagator"), SAMPLED)
def test_sampling_masses_are_real_masses_on_softer_springs(name, splitting, propagator):
    options = dict(WORKFLOWS[name])
    physical = np.array(options.pop("masses", (1.0, 2.0, 3.5)))
    heavy = np.array([4.0, 2.0, 2.5])[: len(physical)]
    q, p = np.random.default_rng(7).normal(size=(2, options.get("nbeads", 4), 3 * len(physical))) * [[[0.3]], [[1.5]]]
    weight = np.repeat(np.sqrt(heavy / physical), 3)
    # We hold the physical centre of mass, and the reference that of its masses. Without an external force the two
    # differ only by a shift of all atoms.
    fields = FORCEFIELDS.replace("soft_well", "pair_well") if options.get("fix") == "" else FORCEFIELDS
    stock = build({**options, "masses": heavy, "state": (q, p * weight)}, splitting, "exact")
    (expected,) = outcome(stock, [0], capped=propagator == CAP, physical_masses=physical, forcefields=fields)
    options["modes"] = options.get("modes", "") + sampling_masses(**dict(zip("HO", heavy[::2], strict=False)))
    (found,) = outcome(
        build({**options, "masses": physical, "state": (q, p)}, splitting, propagator), bare=True, forcefields=fields
    )
    ours = state(found) * [[np.ones_like(weight)], [weight]]
    if options.get("fix") == "":
        ours[0] -= np.tile((ours[0] - state(expected)[0])[0, :3], len(physical))
    np.testing.assert_allclose(ours, state(expected), atol=1e-8)
    np.testing.assert_allclose(dstrip(found.cell.h), dstrip(expected.cell.h), atol=1e-9)
    assert (force_calls(found) <= force_calls(expected)).all()
    if not name.endswith("square"):
        energies = [each.ensemble.econs - each.nm.vspring for each in (found, expected)]
        assert energies[0] == pytest.approx(energies[1], rel=1e-9)


def test_the_reference_differs_from_stock():
    stock = build({}, "baoab", "exact")
    assert np.abs(state(outcome(stock)[0]) - state(outcome(stock, reference=[0])[0])).max() > 1e-2


def test_replicas_with_sampling_masses_exchange_as_those_without_would():
    """The criterion reads only the state, so from one state both make the same swaps."""
    exchange = "<smotion mode='remd'><remd><stride>1</stride></remd></smotion>"

    def replicas(modes):
        options = ({"temperature": 1 + 0.05 * i, "prefix": f"r{i}", "modes": modes} for i in range(3))
        return load(simulation("".join(build(each, "capped_bcocb", None) for each in options), extra=exchange))

    heavy, plain, swaps = replicas(sampling_masses(H=4, O=2.5)), replicas(""), set()
    for step in range(10):
        for moved, copy in zip(heavy.syslist, plain.syslist, strict=True):
            moved.motion.step(step)
            copy.beads.q, copy.beads.p = state(moved)
        plain.prng.state = heavy.prng.state
        for each in heavy, plain:
            each.smotion.step(step)
        for pair in zip(heavy.syslist, plain.syslist, strict=True):
            assert_same(*pair, conserved=False)
        swaps.add(tuple(each.ensemble.temp for each in heavy.syslist))
    assert len(swaps) > 2


@pytest.mark.slow
@pytest.mark.parametrize("ours", [OURS, CAP])
@pytest.mark.parametrize("splitting", ["obabo", "baoab"])
def test_replica_exchange_among_different_propagators(splitting, ours):
    def replicas(*propagators):
        options = [{"temperature": 1 + 0.05 * i, "prefix": f"r{i}"} for i in range(4)]
        return "".join(build(each, splitting, name) for each, name in zip(options, propagators, strict=True))

    exchange = "<smotion mode='remd'><remd><stride>1</stride></remd></smotion>"
    expected = outcome(replicas("exact", "exact", "cayley", "exact"), [0, 3], exchange, capped=ours == CAP)
    found = outcome(replicas(ours, "exact", "cayley", ours), (), exchange)
    assert [each.ensemble.temp for each in found] != [1 + 0.05 * i for i in range(4)]
    for pair in zip(found, expected, strict=True):
        assert_same(*pair)


@pytest.mark.parametrize("name", ["fixcom", "langevin", "npt"])
@pytest.mark.parametrize("ours", [OURS, CAP])
def test_scripting_follows_changes_between_runs(name, ours):
    def script(propagator):
        interactive = InteractiveSimulation(simulation(build(WORKFLOWS[name], "baoab", propagator)))
        (subject,) = interactive.syslist
        if propagator == "exact":
            make_reference(subject, ours == CAP)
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

    assert_same(script(ours), script("exact"))


def test_batches_give_the_same_trajectory():
    ends = []
    for forcefields in potential(), potential(batch=2), potential(batch=4, attributes="threaded='true'"):
        loaded = load(simulation(forcefields=forcefields))
        loaded.run()
        ends.append(state(loaded.syslist[0]))
    np.testing.assert_array_equal(ends[1:], [ends[0]] * 2)


@pytest.mark.parametrize("options", [{}, NPT])
def test_one_force_call_per_bead_and_step(options):
    (ran,) = outcome(build(options, "bcocb", None))
    assert ran.simul.fflist["well"].driver.calls == 4 * (1 + 10)
