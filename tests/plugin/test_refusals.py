import shutil
from pathlib import Path

import ipi
import pytest
from harness import (
    CAP,
    CAPPED,
    OURS,
    dynamics,
    load,
    needs_ipi,
    potential,
    run_ipi,
    sampling_masses,
    simulation,
    system,
)

pytestmark = pytest.mark.core

BAROSTAT = "<barostat mode='isotropic'><tau>5</tau></barostat>"
MTS = "<force forcefield='well'><mts_weights>[0,1]</mts_weights></force>"

PIGLET = "<thermostat mode='nm_gle'><A shape='(4,1,1)'>[1,1,1,1]</A><C shape='(4,1,1)'>[4,5,6,5]</C></thermostat>"
QUANTUM = "<thermostat mode='gle'><A shape='(2,2)'>[1,0.4,-0.4,1]</A><C shape='(2,2)'>[4,0,0,5]</C></thermostat>"
HEAVY = sampling_masses(H=2)
FIELD = "<bec mode='manual' shape='(36,3)'>" + str([0] * 108) + "</bec>"

REFUSED = {
    "the two maps": (system(dynamics("capped_bcocb"), OURS), ["capped_bcocb", CAP, "Remove"]),
    "bosons first": (system(propagator="bab", modes="<bosons>[0,1]</bosons>"), ["bosons"]),
    "capped bosons": (system(dynamics("capped_bcocb"), modes="<bosons>[0,1]</bosons>"), ["bosons"]),
    "capped piglet": (system(dynamics("capped_bcocb", thermostat=PIGLET)), ["PIGLET", "'bcocb'"]),
    "capped quantum gle": (system(dynamics("obabo", thermostat=QUANTUM), CAP), ["PIGLET", "'bcocb'"]),
    "masses on stock": (system(dynamics("baoab"), modes=HEAVY), ["sampling_masses", "capped_bcocb"]),
    "masses in nve": (system(dynamics("capped_bcocb", "nve"), modes=HEAVY), ["static", "'nve'"]),
    "masses in a field": (system(dynamics(mode="eda-nvt", extra=FIELD), modes=HEAVY), ["static", "eda-nvt"]),
    "masses in cmd": (system(modes=HEAVY + "<frequencies style='pa-cmd'>[9]</frequencies>"), ["static", "pa-cmd"]),
    "masses with piglet": (system(dynamics(thermostat=PIGLET), modes=HEAVY), ["PIGLET", "Remove"]),
    "masses of nobody": (system(modes=sampling_masses(D=2)), ["lists D", "H, He, O"]),
    "conflict": (system(propagator="exact"), ["bcocb", "'exact'", "Remove"]),
    "conflict cayley": (system(propagator="cayley"), ["bcocb", "'cayley'"]),
    "bosons": (system(modes="<bosons>[0,1]</bosons>"), ["bosons", "bab"]),
    "boson labels": (system(modes="<bosons id='label'>[H]</bosons>"), ["bosons"]),
    "nvt-cc": (system(dynamics("bcocb", "nvt-cc")), ["nvt-cc", "bcocb", "obabo"]),
    "nvt-cc spelled out": (system(dynamics("baoab", "nvt-cc"), OURS), ["nvt-cc"]),
    "nvt-cc nmts": (system(dynamics("obabo", "nvt-cc", extra="<nmts>[2]</nmts>"), OURS), ["nvt-cc", "nmts"]),
    "multi": (
        system(f"<motion mode='multi'>{dynamics()}{dynamics(dt=0.2)}</motion>"),
        ["multi", "time steps"],
    ),
    "cap on stock": (system(dynamics("baoab", thermostat=CAPPED)), ["pile_max_frequency", OURS]),
    "cap too high": (
        system(dynamics(thermostat=CAPPED.replace(">3<", ">3600<"))),
        ["pile_max_frequency", "units"],
    ),
    "cap without pile": (system(dynamics(thermostat=CAPPED.replace("pile_l'", "svr'"))), ["pile_l"]),
    "cap with light modes": (
        system(dynamics(thermostat=CAPPED), modes="<frequencies style='pa-cmd'>[60]</frequencies>"),
        ["scaled masses", "Shorten"],
    ),
    "cap with mts": (system(dynamics(thermostat=CAPPED, extra="<nmts>[1,3]</nmts>"), forces=MTS), ["nmts"]),
}


@pytest.mark.parametrize("name", REFUSED)
def test_refused_on_loading_with_cause_and_cure(name):
    text, words = REFUSED[name]
    with pytest.raises(ValueError, match="^ipi-cayley: ") as refusal:
        load(simulation(text))
    assert all(word in str(refusal.value) for word in words)
    assert len(str(refusal.value).splitlines()) <= 3


@pytest.mark.slow
@pytest.mark.parametrize("name", ["conflict", "bosons", "multi"])
def test_launcher_exits_without_traceback_force_call_or_files(name):
    _, err = run_ipi(simulation(REFUSED[name][0], potential(log="calls")), status=1)
    assert "ipi-cayley: " in err
    assert "Traceback" not in err
    assert [path.name for path in Path().iterdir()] == ["input.xml"]


def test_threaded_noise_is_refused():
    with pytest.raises(ValueError, match="n_threads"):
        load(simulation().replace("<prng>", "<prng n_threads='2'>"))


def test_equal_steps_in_a_multi_motion_run_until_a_script_changes_one():
    loaded = load(simulation(system(f"<motion mode='multi'>{dynamics() * 2}</motion>")))
    loaded.run()
    loaded.syslist[0].motion.mlist[0].dt = 0.3
    with pytest.raises(ValueError, match="unequal"):
        loaded.run()


@pytest.mark.parametrize(
    ("splitting", "owner", "name", "value"),
    [
        ("baoab", "nm", "propagator", OURS),
        ("baoab", "motion", "splitting", "bcocb"),
        ("bcocb", "nm", "propagator", "bab"),
    ],
)
def test_a_flag_changed_after_loading_is_refused(splitting, owner, name, value):
    loaded = load(simulation(system(dynamics(splitting))))
    setattr(getattr(loaded.syslist[0], owner), name, value)
    with pytest.raises(ValueError, match="already loaded"):
        loaded.run()


@pytest.mark.slow
@needs_ipi(3, 3)
@pytest.mark.parametrize("version", ["3.1.11", "3.4.0"])
def test_untested_ipi_refuses_us_and_runs_stock(version):
    shutil.copytree(Path(ipi.__file__).parent, "other/ipi")
    Path("other/ipi/_version.py").write_text(f"__version__ = '{version}'")
    # The launcher puts the folder above its own first on the path, which for an installed i-PI holds no package.
    other = {"PYTHONPATH": str(Path("other").resolve())}
    _, err = run_ipi(simulation(), status=1, **other)
    assert f"i-PI {version} is not" in err
    assert "Traceback" not in err
    out, err = run_ipi(simulation(system(dynamics("baoab"))), **other)
    assert "ipi-cayley" not in out + err


@pytest.mark.parametrize(
    ("options", "words", "count"),
    [
        ({"motion": dynamics(extra="<nmts>[1,2]</nmts>"), "forces": MTS}, "not BCOCB", 1),
        ({"motion": dynamics(extra="<nmts>[1,3]</nmts>"), "forces": MTS}, "not BCOCB", 0),
        ({"motion": dynamics(mode="nve")}, "not BCOCB", 1),
        ({"motion": dynamics("capped_bcocb", "nve")}, "!W! ipi-cayley", 0),
        ({"modes": HEAVY}, "time is nominal", 1),
        (
            {"motion": dynamics(mode="npt", extra=BAROSTAT), "ensemble": "<pressure>0</pressure>"},
            "!W! ipi-cayley",
            0,
        ),
    ],
)
def test_warns_once(options, words, count, capsys):
    load(simulation(system(prefix="a", **options) + system(prefix="b", **options))).run()
    assert capsys.readouterr().out.count(words) == count
