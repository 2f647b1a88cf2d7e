"""`tune` writes the same simulation, and the written input runs as promised."""

import json
import re
from pathlib import Path

import numpy as np
import pytest
from harness import (
    IPI_VERSION,
    dynamics,
    files,
    load,
    molecules,
    needs_ipi,
    potential,
    properties,
    rows,
    run_file,
    simulation,
    system,
    tuned,
    warnings_in,
)
from ipi.utils.depend import dstrip
from ipi.utils.io.inputs.io_xml import xml_parse_string
from ipi.utils.units import Constants, unit_to_user

from ipi_cayley.cli._tune import main
from ipi_cayley.theory._statistics import block_mean

FS, CM = unit_to_user("time", "femtosecond", 1.0), unit_to_user("frequency", "inversecm", 1.0)
KINETIC = properties("kinetic_cv(H){millielectronvolt}", stride=10).replace("flush='0'", "")
GLE = "<thermostat mode='gle'><A shape='(2,2)'>[2e-4, 1e-3, -1e-3, 4e-3]</A></thermostat>"
CMD = "<normal_modes><frequencies style='pa-cmd' units='inversecm'>[13000]</frequencies></normal_modes>"
PIGLET = (
    "<thermostat mode='nm_gle'><A shape='(4,1,1)'>[1e-3, 1e-2, 1e-2, 1e-2]</A>"
    "<C shape='(4,1,1)' units='kelvin'>[1200, 2000, 2400, 2000]</C></thermostat>"
)


def trajectory(what, stride, more=""):
    return f"<trajectory filename='{what}' stride='{stride}' flush='0' {more}>{what}</trajectory>"


def slowdown_of_hydrogen(found):
    return np.sqrt(found["sampling_masses"]["H"] / 1.008)


@pytest.mark.slow
@pytest.mark.core
def test_the_written_input_holds_and_agrees_with_the_original_step(capsys):
    """The kinetic energy agrees within 4 combined standard errors, and the costs are those that were counted."""
    text = molecules(outputs=KINETIC + "<checkpoint stride='100'/>", parameters="log: calls")
    report = tuned(text, capsys, "--exact")
    assert files() == {"input.xml", "molecules.xyz", "calls", "new.xml", "new.start.chk"}
    assert Path("input.xml").read_text() == text
    assert Path("calls").stat().st_size == report["force_calls"] <= report["budget"] == 600 * 4
    (found,) = report["systems"]
    assert found["timestep_fs"] > 2
    assert report["trials"][-1]["timestep_fs"] >= 1.149 * found["timestep_fs"]

    loaded, log = run_file("new.xml", capsys)
    assert warnings_in(log) == []
    assert loaded.tsteps * found["timestep_fs"] == pytest.approx(1000 * slowdown_of_hydrogen(found), rel=0.01)
    calls = Path("calls").stat().st_size - report["force_calls"]
    assert calls == pytest.approx(report["calls_per_ps_after"] * slowdown_of_hydrogen(found), rel=0.02)
    ours = rows("run.out")[:, 0]
    assert ours[0] == pytest.approx(ours.mean(), rel=0.25)  # it starts settled; collapsed rings have half as much
    Path("short.xml").write_text(text.replace("<dynamics", "<dynamics splitting='capped_bcocb'"))
    run_file("short.xml", capsys, 2000)
    (mean, error), (expected, its_error) = block_mean(ours), block_mean(rows("run.out")[40:, 0])
    assert abs(mean - expected) < 4 * np.hypot(error, its_error)


def test_the_report_says_what_changed_what_it_costs_and_what_is_not_tested(capsys):
    Path("input.xml").write_text(molecules())
    assert main(["input.xml", "--write", "new.xml"]) == 0
    out, err = capsys.readouterr()
    assert err.startswith("The pilot takes at most 5,400 force calls")
    assert "<timestep" in err and "healthy" in err
    assert out.startswith("Wrote new.xml") and len(out.splitlines()) <= 24
    assert all(each in " ".join(out.split()) for each in ("16,000 before", "off the quantum limit", "Not tested"))


@pytest.mark.slow
def test_a_stiff_bias_that_is_not_probed_sets_the_step(capsys):
    """It is nine times as stiff as the bond that it acts on."""
    bias = re.search("(?s)<ffdirect.*</ffdirect>", molecules(parameters="depth: 1.6"))[0].replace("'f'", "'b'")
    text = molecules(ensemble="<bias><force forcefield='b'/></bias>").replace("<system>", f"{bias}<system>")
    (written,) = tuned(text, capsys)["systems"]
    assert written["timestep_fs"] / written["inner_steps"] < 1.4  # a bias acts in each inner step
    assert warnings_in(run_file("new.xml", capsys, 400)[1]) == []


@pytest.mark.slow
@pytest.mark.parametrize("way", [(), ("--exact",)], ids=str)
def test_it_backs_off_from_a_step_that_heats_or_explodes(way, capsys, monkeypatch):
    """With rules that are far too bold, only the trials stand between the user and an explosion."""
    monkeypatch.setattr("ipi_cayley.checking._rules.MASSES_STEP", 3.4)
    report = tuned(molecules(), capsys, *way)
    assert report["trials"][0]["failure"]
    assert report["trials"][-1]["failure"] is None
    assert warnings_in(run_file("new.xml", capsys, 800)[1]) == []


def test_an_own_step_that_explodes_is_shortened(capsys):
    (found,) = tuned(molecules(fs=8), capsys)["systems"]
    assert 2 < found["timestep_fs"] / found["inner_steps"] < 3.5


@pytest.mark.slow
@pytest.mark.parametrize(
    ("options", "arguments", "purpose", "step"),
    [
        ({"mode": "nve"}, (), "dynamics", (0.8, 1.05)),
        ({"mode": "nve"}, ("--for", "spectra"), "spectra", (0.4, 0.52)),
        ({"mode": "nve", "outputs": trajectory("v_centroid", 4)}, (), "spectra", (0.33, 0.5)),
        ({"outputs": trajectory("v_centroid", 7) + trajectory("x_centroid", 70)}, (), "spectra", (0.43, 0.44)),
        ({"outputs": trajectory("v_centroid", 1)}, (), "spectra", (0.25, 0.25)),
        (
            {
                "fs": 0.025,
                "modes": CMD,
                "outputs": trajectory("v_centroid", 40),
            },
            (),
            "spectra",
            (0.05, 0.13),
        ),
    ],
    ids=["RPMD", "asked for spectra", "RPMD with close frames", "TRPMD", "every step", "CMD"],
)
def test_dynamics_keeps_its_masses_its_thermostat_and_its_frames(options, arguments, purpose, step, capsys):
    """The momenta of a start are right within 15%, which is about 4 standard errors."""
    text = molecules(**options)
    if options.get("mode") == "nve":  # which keeps its start, so that must be thermal
        load(
            molecules(fs=0.5, steps=600, outputs="<checkpoint stride='600' filename='chk'/>").replace(">100<", ">10<")
        ).run()
        text = text.replace("'xyz'>molecules.xyz", "'chk'>run.chk")
    (found,) = tuned(text, capsys, *arguments)["systems"]
    assert (found["purpose"], found["sampling_masses"]) == (purpose, None)
    assert step[0] <= found["timestep_fs"] / found["inner_steps"] <= step[1]
    new = Path("new.xml").read_text()
    assert re.findall("(?s)<thermostat.*</thermostat>", new) == re.findall("(?s)<thermostat.*</thermostat>", text)
    old, loaded = load(text), load(new)
    assert loaded.syslist[0].properties["temperature"][0] == pytest.approx(old.syslist[0].ensemble.temp, rel=0.2)
    for before, after in zip(old.outtemplate, loaded.outtemplate, strict=True):
        assert after.stride * loaded.syslist[0].motion.dt == pytest.approx(before.stride * old.syslist[0].motion.dt)
    assert warnings_in(run_file("new.xml", capsys, 208)[1]) == []


@pytest.mark.slow
@pytest.mark.parametrize(
    ("thermostat", "kinds"),
    [
        ("<thermostat mode='svr'><tau units='picosecond'>0.8</tau></thermostat>", ["ThermoPILE_L"]),
        (GLE, ["ThermoGLE"]),
        (
            f"<thermostat mode='multi'>{GLE}<thermostat mode='pile_g'><tau>400</tau></thermostat></thermostat>",
            ["ThermoGLE", "ThermoPILE_G"],
        ),
    ],
    ids=["svr", "gle", "gle beside pile"],
)
def test_thermostats(thermostat, kinds, capsys):
    assert tuned(molecules(thermostat=thermostat), capsys)["systems"][0]["timestep_fs"] > 1
    loaded, log = run_file("new.xml", capsys, 208)
    found = loaded.syslist[0].motion.thermostat
    assert [type(each).__name__ for each in getattr(found, "tlist", [found])] == kinds
    assert warnings_in(log) == []


@pytest.mark.slow
def test_multiple_time_steps_count_their_inner_calls(capsys):
    forces = "".join(
        f"<force forcefield='f' weight='{w}'><mts_weights>{m}</mts_weights></force>"
        for w, m in [(0.05, [1, 0]), (0.95, [0, 1])]
    )
    text = molecules(fs=0.5, forces=forces, parameters="log: calls").replace(
        "</dynamics>", "<nmts>[1,2]</nmts></dynamics>"
    )
    report = tuned(text, capsys)
    assert report["calls_per_ps_before"] == 4 * 3 * 2000
    assert "splits its forces already" in report["not_sampled"]
    loaded, log = run_file("new.xml", capsys, 208)
    assert list(loaded.syslist[0].motion.nmts) == [1, 3]
    assert Path("calls").stat().st_size - report["force_calls"] == pytest.approx(208 * 4 * 4, abs=8)
    assert warnings_in(log) == []


def test_a_count_of_beads_reaches_forces_and_batches_that_name_all(capsys):
    text = molecules(forces="<force forcefield='f' nbeads='4'/>").replace(
        "</ffdirect>", "<batch_size>4</batch_size></ffdirect>"
    )
    tuned(text, capsys, "--beads", 6)
    loaded, _ = run_file("new.xml", capsys, 3)
    assert loaded.syslist[0].forces.mforces[0].nbeads == loaded.fflist["f"].batch_size == 6


@pytest.mark.slow
@pytest.mark.parametrize("outputs", ["", properties("isotope_zetatd(2;H)", stride=1000)], ids=["eco", "Trotter"])
def test_automatic_beads_reach_half_a_percent_of_the_quantum_limit(outputs, capsys):
    """In a harmonic well, by the closed form for the springs that i-PI builds from the written input."""
    subject = system(dynamics("obabo", dt=0.01), nbeads=2, masses=[1] * 40)
    text = simulation(subject, potential(stiffness=25, quartic=0), outputs=outputs)
    report = tuned(text, capsys, "--beads", "auto", "--exact")
    nm = load(Path("new.xml").read_text()).syslist[0].nm
    assert (nm.mode == "eco") == (not outputs and IPI_VERSION >= (3, 3, 1))
    bias = (25 / (25 + dstrip(nm.omegak) ** 2)).sum() / (2.5 / np.tanh(2.5)) - 1
    assert abs(bias) <= 0.005
    assert abs(report["systems"][0]["bead_bias"]) >= abs(bias) - 1e-5
    assert report["force_calls"] <= 600 * nm.nbeads


@needs_ipi(3, 3, 1)
@pytest.mark.slow
def test_piglet_is_left_alone_unless_the_beads_are_automatic(capsys):
    text = molecules(count=8, thermostat=PIGLET)
    assert "bcocb" in tuned(text, capsys, target="same.xml")["reason"]
    assert Path("same.xml").read_text() == text
    tuned(text, capsys, "--beads", "auto")
    (subject,) = load(Path("new.xml").read_text()).syslist
    assert (type(subject.motion.thermostat).__name__, subject.nm.mode) == ("ThermoPILE_L", "eco")


RAMP = "<motion mode='t_ramp'><t_ramp><t_start>1</t_start><t_end>9</t_end></t_ramp></motion>"


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (simulation(system("<motion mode='minimize'/>")), "not dynamics"),
        (simulation(system(dynamics("obabo", "sc"))), "Suzuki-Chin"),
        (simulation(system(dynamics("obabo", "nvt-cc"))), "nvt-cc"),
        (simulation(system(f"<motion mode='multi'>{dynamics('obabo', dt=0.01)}{RAMP}</motion>")), "t_ramp"),
        (simulation(system(dynamics("obabo")), potential(timestep=0.1)), "keeps time"),
        (simulation(system(dynamics("obabo", "nve"), nbeads=1, temperature=-1)), "not thermal"),
    ],
    ids=lambda value: value[:12],
)
def test_what_it_cannot_tune_is_copied_with_the_reason(text, words, capsys):
    report = tuned(text, capsys)
    assert (report["verdict"], report["force_calls"]) == ("left alone", 0)
    assert words in report["reason"]
    assert Path("new.xml").read_text() == text


@pytest.mark.slow
def test_each_instance_of_a_template_starts_from_its_own_state(capsys):
    text = molecules(count=12, kelvin="KELVIN").replace("<system>", "<system prefix='KELVIN'>")
    labels = "<labels>[KELVIN]</labels><instance>[200]</instance><instance>[800]</instance>"
    text = text.replace("<system ", f"<system_template>{labels}<template><system ")
    text = text.replace("</system>", "</system></template></system_template><smotion mode='remd'/>")
    tuned(text, capsys)
    cold, hot = load(Path("new.xml").read_text()).syslist
    assert cold.motion.dt == hot.motion.dt > 1 / FS
    for subject, kelvin in (cold, 200), (hot, 800):
        found = unit_to_user("temperature", "kelvin", subject.properties["temperature"][0])
        assert found == pytest.approx(kelvin, rel=0.33)  # 4 standard errors of 288 momenta
    assert warnings_in(run_file("new.xml", capsys, 100)[1]) == []


def test_a_checkpoint_keeps_its_masses_and_the_motion_that_it_had_left(capsys):
    deuterium = "<masses mode='manual' units='dalton' index='1'>[2.014]</masses></initialize>"
    Path("old.xml").write_text(
        molecules(steps=440, outputs="<checkpoint stride='40'/>").replace("</initialize>", deuterium)
    )
    run_file("old.xml", capsys, 40)
    text = Path("run.restart").read_text().replace("<total_steps>40<", "<total_steps>440<")
    (found,) = tuned(text, capsys)["systems"]
    loaded, _ = run_file("new.xml", capsys)
    assert loaded.tsteps - 40 == pytest.approx(100 * slowdown_of_hydrogen(found) / found["timestep_fs"], abs=1)
    assert loaded.syslist[0].beads.m[1] / Constants.amu == pytest.approx(2.014)


@needs_ipi(3, 3)
def test_json_in_another_folder(capsys):
    from ipi.utils.io.inputs.io_json import xmlnode_to_json

    Path("elsewhere").mkdir()
    text = json.dumps(xmlnode_to_json(xml_parse_string(molecules())), indent=2)
    tuned(text, capsys, source="input.json", target="elsewhere/new.json")
    assert run_file("elsewhere/new.json", capsys, 3)[0].syslist[0].motion.dt * FS > 2
