import json
import re
import shutil
from pathlib import Path

import numpy as np
import pytest
from harness import (
    CAP,
    CAPPED,
    OURS,
    ROOT,
    advance,
    assert_within,
    dynamics,
    harmonic,
    load,
    needs_ipi,
    potential,
    properties,
    run,
    sampling_masses,
    simulation,
    system,
    water,
)
from ipi.engine.simulation import Simulation
from ipi.utils.depend import dstrip
from ipi.utils.io.inputs.io_xml import xml_parse_string
from ipi.utils.units import unit_to_user

import ipi_cayley
from ipi_cayley.cli._check import main

FS, CM = unit_to_user("time", "femtosecond", 1.0), unit_to_user("frequency", "inversecm", 1.0)
STOCK_WATER = (ROOT / "examples/socket.xml").read_text().replace("capped_bcocb", "obabo").replace(">1.4<", ">0.5<")
MTS = "<force forcefield='well'><mts_weights>[0,1]</mts_weights></force>"


@pytest.fixture(autouse=True)
def structure(isolated):
    shutil.copy(ROOT / "examples/water_32.xyz", ".")


def entries(text, frequency=3600.0, name="input.xml"):
    Path(name).write_bytes(text if isinstance(text, bytes) else text.encode())
    return ipi_cayley.check(name, frequency)["systems"]


def entry(subject, well=1.0, **options):
    return entries(simulation(subject, **options), well * CM)[0]


@pytest.mark.slow
@pytest.mark.parametrize("splitting", ["obabo", "baoab"])
@pytest.mark.parametrize(
    ("propagator", "options", "nmts"),
    [
        ("exact", {}, 1),
        ("cayley", {}, 1),
        (OURS, {}, 1),
        (CAP, {"modes": sampling_masses(H=2, He=2, O=2)}, 1),
        ("bab", {"modes": "<nmts>1</nmts>"}, 1),
        ("cayley", {"modes": "<frequencies style='pa-cmd'>[5]</frequencies>"}, 1),
        (OURS, {"modes": "<frequencies style='pa-cmd'>[5]</frequencies>"}, 1),
        ("exact", {"forces": MTS}, 3),
        (OURS, {"forces": MTS}, 2),
    ],
)
def test_predictions_hold_in_ipi(propagator, options, nmts, splitting):
    """Within 4 standard errors; each of 300 coordinates is an independent sample."""
    well, n, steps = 5.0, 4, 300
    thermostat = "<thermostat mode='pile_l'><tau>0.3</tau><pile_lambda>0.3</pile_lambda></thermostat>"
    motion = dynamics(
        splitting,
        dt=0.2 if nmts == 1 else 0.15 * nmts,
        thermostat=thermostat,
        extra=f"<nmts>[1,{nmts}]</nmts>" * (nmts > 1),
    )
    text = simulation(system(motion, propagator, n, [1] * 100, **options), harmonic(well**2))
    predicted, (subject,) = entries(text, well * CM)[0], load(text).syslist
    advance(subject, 100)
    total, temperatures = 0, []
    for _ in range(steps):
        q, _ = advance(subject, 1)
        virial = 1 + well**2 * ((q - q.mean(axis=0)) * q).mean(axis=0)
        primitive = n - n**2 * ((q - np.roll(q, 1, axis=0)) ** 2).mean(axis=0)
        total += np.array([virial, primitive])
        temperatures.append(subject.properties["temperature"][0])
    small_step = (well**2 / (well**2 + (2 * n * np.sin(np.pi * np.arange(n) / n)) ** 2)).sum()
    assert_within(total / steps / small_step - 1, list(predicted["kinetic_bias"].values()))
    assert_within(np.reshape(temperatures, (15, -1)).mean(axis=1) - 1, predicted["temperature_bias"])


@pytest.mark.slow
@pytest.mark.parametrize("propagator", ["exact", "cayley", OURS])
@pytest.mark.parametrize("dt", [0.05, 0.097, 0.124, 0.3])
def test_every_mode_that_grows_in_ipi_is_reported(propagator, dt):
    text = simulation(system(dynamics("obabo", "nve", dt), propagator, 16), harmonic(25.0))
    found, (subject,) = entries(text, 5 * CM)[0], load(text).syslist
    advance(subject, 600)
    size = np.abs(dstrip(subject.nm.qnm)).max(axis=1)
    grown = set(np.flatnonzero(size > 100 + 1e-12 * size.max()))  # round-off leaks into the other modes
    assert grown <= set(found["resonant_modes"])
    assert bool(found["hazards"]) == (bool(found["resonant_modes"]) or (propagator == OURS and dt > 1 / 16))
    if (propagator, dt) in [("exact", 0.097), ("cayley", 0.124)]:
        assert grown
    if propagator == OURS or dt == 0.05:
        assert found["resonant_modes"] == []


def test_blue_shift_is_that_of_the_trajectory():
    text = simulation(system(dynamics("obabo", "nve", 0.2), nbeads=1), harmonic(25.0))
    (subject,) = load(text).syslist
    a, b, c = (advance(subject, 1)[0, 0, 0] for _ in range(3))
    assert entries(text, 5 * CM)[0]["blue_shift"] == pytest.approx(np.arccos((a + c) / (2 * b)) / (5 * 0.2) - 1)


@pytest.mark.parametrize(
    ("options", "limit"),
    [
        ({}, np.pi / 16),
        ({"propagator": "cayley"}, 4 / 16),
        ({"propagator": OURS}, None),
        ({"nbeads": 1}, None),
        ({"modes": "<frequencies style='pa-cmd'>[40]</frequencies>"}, np.pi / 40),
        ({"modes": "<open_paths>[0]</open_paths>", "nbeads": 3}, np.pi / (6 * np.sin(np.pi / 3))),
        ({"motion": dynamics("obabo", extra="<nmts>[1,3]</nmts>"), "forces": MTS}, 3 * np.pi / 16),
    ],
)
def test_safe_step(options, limit):
    found = entry(system(**{"motion": dynamics("obabo"), "nbeads": 8} | options))["safe_timestep_fs"]
    assert found == (limit and pytest.approx(limit * FS))


@needs_ipi(3, 3, 1)
def test_eco_frequencies_are_ipis():
    subject = system(dynamics("obabo"), nbeads=8, modes="<frequencies style='eco'>[12]</frequencies>")
    highest = dstrip(load(simulation(subject)).syslist[0].nm.omegak).max()
    assert entry(subject)["safe_timestep_fs"] == pytest.approx(np.pi / highest * FS)


def test_open_paths_have_resonances_of_their_own():
    motion = dynamics("obabo", dt=np.pi / (8 * np.sin(3 * np.pi / 8)))
    assert entry(system(motion), 0.1)["resonant_modes"] == []
    assert entry(system(motion, modes="<open_paths>[0]</open_paths>"), 0.1)["resonant_modes"] == [3]


def test_a_ramp_or_replicas_reach_a_resonance_that_the_start_does_not():
    motion = dynamics("obabo", dt=0.3)
    assert entry(system(motion))["resonant_modes"] == []
    ramp = "<motion mode='t_ramp'><t_ramp><t_start>1</t_start><t_end>1.6</t_end></t_ramp></motion>"
    assert entry(system(f"<motion mode='multi'>{motion}{ramp}</motion>"))["resonant_modes"] == [2]
    replicas = system(motion, prefix="a") + system(motion, prefix="b", temperature=np.pi / 2.4)
    assert entry(replicas)["resonant_modes"] == []
    assert entry(replicas, extra="<smotion mode='remd'/>")["resonant_modes"] == [2]


@pytest.mark.parametrize(
    ("subject", "words"),
    [
        (
            system(dynamics("baoab"), "cayley", modes="<frequencies style='pa-cmd'>[5]</frequencies>"),
            "scaled masses",
        ),
        (system(dynamics(dt=2.1)), "Verlet limit"),
        (system(dynamics(dt=3.0, extra="<nmts>[1,3]</nmts>"), forces=MTS), "outer step"),
        (system(dynamics(), modes="<frequencies style='pa-cmd'>[200]</frequencies>"), "scaled mass"),
        (system(f"<motion mode='multi'>{dynamics('obabo')}{dynamics('obabo', dt=0.05)}</motion>"), "unequal"),
    ],
)
def test_other_hazards(subject, words):
    assert words in " ".join(entry(subject)["hazards"])


@pytest.mark.parametrize(
    "subject",
    [
        system(dynamics(mode="sc")),
        system(
            dynamics(
                thermostat="<thermostat mode='gle'><A shape='(2,2)'>[1,0,0,1]</A>"
                "<C shape='(2,2)'>[1,0,0,2]</C></thermostat>"
            )
        ),
        system(dynamics("obabo"), "bab", modes="<bosons>[0,1]</bosons>"),
        system("<motion mode='minimize'/>"),
    ],
)
def test_no_numbers_outside_the_model(subject):
    found = entry(subject)
    assert found["not_applicable"]
    assert found["kinetic_bias"] == {"virial": None, "primitive": None}
    assert found["safe_timestep_fs"] is found["recommended_timestep_fs"] is None


def test_a_cold_ring_polymer_far_from_resonance_has_none():
    """One hydrogen atom with four beads at 10 K and 1 fs."""
    (found,) = entries(water("obabo", 1.0, "nve", nbeads=4, kelvin=10))
    assert found["resonant_modes"] == found["hazards"] == []


def test_following_the_advice_leaves_nothing_to_advise():
    (found,) = entries(STOCK_WATER)
    assert found["edits"] == [
        'in <dynamics>: splitting="capped_bcocb"',
        'in <dynamics>: <timestep units="femtosecond">1.4</timestep>',
    ]
    (after,) = entries(water())
    assert after["edits"] == after["hazards"] == after["cautions"] == []
    (longer,) = entries(water(fs=2.5))
    assert longer["cautions"]
    assert longer["recommended_timestep_fs"] == 1.4


@pytest.mark.parametrize(
    ("options", "frequency", "step", "purpose"),
    [
        ({}, 7200, 0.7, "statics"),
        ({"mode": "npt"}, 3600, 1.4, "statics"),
        ({"thermostat": "svr"}, 3600, 1.4, "statics"),
        ({"mode": "nve"}, 3600, 1.0, "dynamics"),
        ({"outputs": "<trajectory filename='v'>v_centroid</trajectory>"}, 3600, 0.5, "dynamics"),
        ({"outputs": "<trajectory filename='d' extra_type='dipole'>extras</trajectory>"}, 3600, 0.5, "dynamics"),
        (
            {"modes": "<normal_modes><sampling_masses>{H: 6, O: 6}</sampling_masses></normal_modes>"},
            3600,
            2.8,
            "statics",
        ),
    ],
)
@pytest.mark.filterwarnings("ignore:i-pi would refuse")
def test_advice_follows_the_frequency_the_ensemble_and_the_purpose(options, frequency, step, purpose):
    (found,) = entries(water(fs=0.25, **options), frequency)
    assert (found["recommended_timestep_fs"], found["purpose"]) == (step, purpose)


@pytest.mark.parametrize(
    ("options", "hazards", "cautions"),
    [
        ({"splitting": "bcocb", "fs": 0.7, "thermostat": "svr"}, 0, 0),
        ({"splitting": "bcocb", "fs": 1.0}, 0, 1),
        ({"splitting": "bcocb", "fs": 1.0, "thermostat": "langevin"}, 1, 0),
        ({"thermostat": "svr"}, 0, 0),
        ({"splitting": "bcocb", "fs": 1.0, "mode": "nve"}, 1, 0),
        ({"fs": 1.0, "mode": "nve"}, 0, 0),
        ({"thermostat": "langevin"}, 0, 0),
        ({"tau": 1000}, 0, 1),
        ({"tau": 1000, "fs": 0.7}, 0, 0),
    ],
)
def test_the_verdict_knows_the_map_and_the_friction(options, hazards, cautions):
    (found,) = entries(water(**options))
    assert (len(found["hazards"]), len(found["cautions"])) == (hazards, cautions)


def test_the_edit_names_the_tag_that_the_input_has():
    driven = system(dynamics("obabo", "eda-nve"))
    assert all(edit.startswith("in <driven_dynamics>") for edit in entry(driven)["edits"])


def oscillator(springs, well):
    return (well**2 / (well**2 + springs**2)).sum() / (well / 2 / np.tanh(well / 2)) - 1


@pytest.mark.parametrize("well", [2.0, 17.4, 45.0])
def test_the_beads_that_are_named_reach_one_percent(well):
    """With the springs that i-PI then builds. One Trotter bead fewer does not."""

    def bias(nbeads, modes=""):
        return oscillator(dstrip(load(simulation(system(nbeads=nbeads, modes=modes))).syslist[0].nm.omegak), well)

    found = entry(system(dynamics("capped_bcocb", dt=0.01), nbeads=2), well)
    trotter, eco = found["beads_needed"].values()
    assert found["bead_bias"] == pytest.approx(bias(2))
    assert bias(trotter - 1) < -0.01 < bias(trotter)
    if tag := re.search("<frequencies.*</frequencies>", " ".join(found["notes"])):
        assert abs(bias(eco, tag[0])) < 0.01
    assert bool(tag) == (eco is not None and eco < trotter)
    assert not any("beads" in edit for edit in found["edits"])


@needs_ipi(3, 3, 1)
@pytest.mark.parametrize(
    "name",
    ["kinetic_td", "isotope_scfep(2;H)", "isotope_tdfep(2;H)", "isotope_zetatd(2;H)", "isotope_zetasc(2;H)", "ti_pot"],
)
def test_eco_is_offered_where_ipi_would_run_it(name):
    offered = entry(system(), 17.4, outputs=properties(name))["beads_needed"]["eco"] is not None
    try:
        load(simulation(system(modes="<frequencies style='eco'>[20]</frequencies>"))).syslist[0].properties[name]
    except ValueError:
        assert not offered
    else:
        assert offered


def test_the_larger_error_leads(capsys):
    for nbeads, order in (4, r"-5\d\.\d+% from the number of beads and"), (128, "from the step and"):
        Path("input.xml").write_text(water("obabo", 0.25, nbeads=nbeads))
        main(["input.xml"])
        assert re.search(order, " ".join(capsys.readouterr().out.split()))


@pytest.mark.parametrize(
    "text",
    [
        simulation().replace("<prng>", "<prng n_threads='2'>"),
        simulation(forcefields=potential(batch=3)),
        simulation(system(dynamics(thermostat=CAPPED), modes="<frequencies style='pa-cmd'>[60]</frequencies>")),
        simulation(system(dynamics(mode="npt"), ensemble="<pressure>0</pressure>")),
        simulation(forcefields="<ffdirect name='well'><pes>qtip4pf</pes></ffdirect>"),
        water(modes="<normal_modes><sampling_masses>{D: 6}</sampling_masses></normal_modes>"),
        simulation(
            system(
                dynamics(
                    "capped_bcocb",
                    thermostat="<thermostat mode='nm_gle'><A shape='(4,1,1)'>[1,1,1,1]</A>"
                    "<C shape='(4,1,1)'>[4,5,6,5]</C></thermostat>",
                )
            )
        ),
    ],
    ids=["threads", "batch", "light modes", "no barostat", "not water", "no such label", "piglet"],
)
def test_what_a_run_refuses_is_reported(text, capsys):
    with pytest.raises(ValueError) as refusal:
        load(text)
    Path("input.xml").write_text(text)
    main(["input.xml"])
    reason = " ".join(getattr(refusal.value, "reason", "needs a <barostat>").split()).rstrip(".")
    assert reason in capsys.readouterr().err


@pytest.mark.filterwarnings("error")
def test_a_file_is_found_where_ipi_would_be_started():
    Path("inputs").mkdir()
    assert entries(STOCK_WATER, name="inputs/input.xml")


SAVED = {
    "byte-order mark": (STOCK_WATER.encode("utf-8-sig"), False),
    "windows line ends": (STOCK_WATER.replace("\n", "\r\n").encode(), False),
    "latin-1": (f"<!-- eau à 25 °C -->{STOCK_WATER}".encode("latin-1"), True),
    "declared latin-1": (
        f"<?xml version='1.0' encoding='ISO-8859-1'?><!-- é -->{STOCK_WATER}".encode("latin-1"),
        True,
    ),
    "late declaration": (f"\n<?xml version='1.0'?>{STOCK_WATER}".encode(), True),
    "other units": (STOCK_WATER.replace('femtosecond">0.5<', 'picosecond">0.0005<').encode(), False),
    "structure to come": (STOCK_WATER.replace("water_32", "later").encode(), True),
}


@pytest.mark.parametrize("name", SAVED)
def test_same_report_however_saved_and_a_word_if_ipi_would_refuse(name, capsys):
    def report(data):
        Path("input.xml").write_bytes(data)
        assert main(["input.xml"]) == 0
        return capsys.readouterr()

    data, refused = SAVED[name]
    expected, found = report(STOCK_WATER.encode()), report(data)
    assert found.out == expected.out
    assert ("i-pi would refuse" in found.err) == refused
    try:
        with open("input.xml", encoding="utf-8") as stream:
            Simulation.load_from_xml(stream, read_only=True)
    except Exception:  # noqa: BLE001
        assert refused
    else:
        assert not refused


def test_json_templates_checkpoints_and_other_folders():
    io_json = pytest.importorskip("ipi.utils.io.inputs.io_json")
    subject = system(
        dynamics("baoab"),
        "cayley",
        masses=[1] * 300,
        modes="<frequencies style='manual'>[5,7,5]</frequencies>",
    )
    text = simulation(subject, outputs="<checkpoint stride='6'/>")
    expected = entries(text, CM)
    assert entries(json.dumps(io_json.xmlnode_to_json(xml_parse_string(text))), CM, "input.json") == expected
    labels = "<labels>[FREE]</labels><instance>[cayley]</instance><instance>[cayley]</instance>"
    template = f"<system_template>{labels}<template>{subject.replace('cayley', 'FREE')}</template></system_template>"
    assert entries(simulation(template), CM) == expected * 2
    load(text).run()
    assert ipi_cayley.check("run.restart", CM)["systems"] == expected
    Path("elsewhere").mkdir()
    Path("elsewhere/modes.txt").write_text("5 7 5")
    assert entries(text.replace(">[5,7,5]", " mode='file'>modes.txt"), CM, "elsewhere/input.xml") == expected


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "empty"),
        (" \n", "empty"),
        (STOCK_WATER[:900], "cut short"),
        ('{"simulation": {"system": ', "cut short|JSON"),
        ("96\nwater\nO 0 0 0\n", "not an i-PI input"),
        ("<simulation><initialize nbeads='4'/><forces/><ensemble mode='nvt'/></simulation>", "i-PI 1.0"),
        ("<html><body/></html>", "not an i-PI input"),
        (STOCK_WATER.replace("</ensemble>", "</ensembl>"), "not valid XML"),
        (STOCK_WATER.replace("total_steps", "steps"), "'steps' is not a recognized"),
        (STOCK_WATER.replace("obabo", "abobo"), "'abobo' is not one of"),
        (STOCK_WATER.replace("femtosecond", "fortnight"), "unit"),
        (STOCK_WATER.replace(">0.5</timestep", ">nan</timestep"), "positive"),
        (STOCK_WATER.replace("298</temperature", "0</temperature"), "temperature"),
        (STOCK_WATER.replace('nbeads="32"', 'nbeads="1000000000"'), "limit of 16,384"),
        ("<simulation>" + "<a>" * 10_000, "limit of 64"),
        ('{"a":' * 100_000, "limit of 64|JSON"),
        (simulation(system(propagator="exact")), "bcocb"),
    ],
    ids=lambda value: value[:20],
)
def test_unusable_input_gets_one_line_and_status_2(text, cause, capsys):
    with pytest.raises(ValueError, match=cause):
        entries(text)
    assert main(["input.xml", "--json"]) == 2
    out, err = capsys.readouterr()
    assert (out, err.count("\n")) == ("", 1)


def test_a_huge_file_is_refused_unread():
    with open("huge.xml", "wb") as stream:
        stream.truncate(2**32)
    with pytest.raises(ValueError, match="limit of 256 MiB"):
        ipi_cayley.check("huge.xml")


@pytest.mark.slow
def test_command_prints_json_plots_and_touches_nothing_else():
    Path("trap.py").write_text("open('loaded', 'w')")
    forcefields = potential().replace(str(ROOT / "tests/data/soft_well.py"), "trap.py")
    Path("input.xml").write_text(simulation(system(dynamics("obabo", dt=np.pi / 8)), forcefields))
    out, _ = run("i-pi-cayley", "check", "input.xml", "--frequency", CM, "--json", "--plot", "check.png", status=1)
    assert json.loads(out) == ipi_cayley.check("input.xml", CM)
    assert Path("check.png").read_bytes().startswith(b"\x89PNG")
    assert {path.name for path in Path().iterdir()} == {"input.xml", "trap.py", "check.png", "water_32.xyz"}


def test_text_puts_the_verdict_first_and_names_the_default(capsys):
    Path("input.xml").write_text(STOCK_WATER.replace(">0.5</timestep", ">1.4</timestep"))
    assert main(["input.xml"]) == 1
    out = capsys.readouterr().out
    assert out.startswith("HAZARD: resonance")
    assert "3600 cm-1 (the default" in out
    assert max(map(len, out.splitlines())) < 80
    assert main(["input.xml", "--frequency", "-1"]) == main(["input.xml", "--plot", "no/such/folder.png"]) == 2
