"""`tune` gives sampled beads to research inputs: replicas, several forces, metadynamics and Suzuki-Chin."""

import re
from pathlib import Path

import numpy as np
import pytest
from harness import (
    DATA,
    calls,
    files,
    load,
    molecules,
    needs_ipi,
    needs_plumed,
    properties,
    rows,
    run_file,
    tuned,
    warnings_in,
)
from ipi.utils.depend import dstrip

pytestmark = pytest.mark.slow


def replicas(*kelvins, **options):
    text = molecules(kelvin="KELVIN", **options).replace("<system>", "<system prefix='KELVIN'>")
    labels = "<labels>[KELVIN]</labels>" + "".join(f"<instance>[{kelvin}]</instance>" for kelvin in kelvins)
    text = text.replace("<system ", f"<system_template>{labels}<template><system ")
    exchanges = "<smotion mode='remd'><remd><stride>10</stride></remd></smotion>"
    return text.replace("</system>", f"</system></template></system_template>{exchanges}")


def test_replicas_exchange_and_the_calls_of_that_are_in_the_gain(capsys):
    outputs = properties("ensemble_temperature{kelvin}", stride=10) + "<checkpoint stride='1000'/>"
    text = replicas(300, 315, count=12, nbeads=8, outputs=outputs, parameters="log: calls")
    report = tuned(text.replace(">10</stride>", ">100</stride>"), capsys)
    assert report["sampled_beads"] and report["needs"] == ["new.start-0.chk", "new.start-1.chk"]
    assert calls() == report["force_calls"]
    assert warnings_in(run_file("new.xml", capsys, 330)[1]) == []
    paid = (calls() - report["force_calls"]) / (0.33 * report["systems"][0]["timestep_fs"])
    assert paid == pytest.approx(report["calls_per_ps_after"], rel=0.15)  # the exchanges come at random
    assert set(rows("300_run.out")[:, 0].round()) == {300, 315}
    assert warnings_in(run_file("run.restart", capsys, 20)[1]) == []
    tuned(Path("new.xml").read_text(), capsys, "--exact", source="old.xml", target="exact.xml")
    assert "sampled beads" not in run_file("exact.xml", capsys, 3)[1]


def test_systems_with_other_forces_and_other_beads_are_all_sampled(capsys):
    text = molecules(count=12, nbeads=8)
    first = re.search("(?s)<system>.*</system>", text)[0]
    second = (
        first.replace("<system>", "<system prefix='soft'>").replace("'f'", "'f' weight='0.7'").replace("'8'", "'6'")
    )
    tuned(text.replace(first, first + second), capsys)
    _, log = run_file("new.xml", capsys, 170)
    assert [float(each) < 2.3 for each in re.findall(r"all 170 steps took (\S+)", log)] == [True, True]
    assert warnings_in(log) == []


def test_alchemical_moves_go_on_beside_the_tuned_dynamics(capsys):
    swaps = "<motion mode='alchemy'><alchemy><names>[H, D]</names><nxc>1</nxc></alchemy></motion>"
    text = re.sub("(?s)<motion.*</motion>", rf"<motion mode='multi'>\g<0>{swaps}</motion>", molecules(12, nbeads=8))
    Path("molecules.xyz").write_text(Path("molecules.xyz").read_text().replace("\nH ", "\nD ", 3))
    report = tuned(text, capsys)
    assert report["sampled_beads"] and report["systems"][0]["sampling_masses"]
    loaded, log = run_file("new.xml", capsys, 208)
    assert warnings_in(log) == []
    assert np.flatnonzero(loaded.syslist[0].beads.names == "D").tolist() != [1, 3, 5]


@pytest.mark.parametrize(
    "cheap",
    [
        "<pes>harmonic</pes><parameters>{k1: 1e-7}</parameters>",
        f"<pes>custom</pes><pes_path>{DATA / 'restraint.py'}</pes_path>",
    ],
    ids=["a simple formula", "a restraint"],
)
def test_a_cheap_force_stays_on_all_beads_keeps_its_number_and_is_not_counted(cheap, capsys):
    outputs = properties("pot_component_raw(0)", "pot_component(1)", stride=20)
    forces = "<force forcefield='cheap'/><force forcefield='f' weight='0.9'/>"
    text = molecules(count=12, nbeads=8, forces=forces, outputs=outputs, parameters="log: calls")
    text = text.replace("<system>", f"<ffdirect name='cheap' pbc='false'>{cheap}</ffdirect><system>")
    report = tuned(text, capsys)
    assert (report["calls_per_ps_before"], report["output_costs"]) == (8 * 4000, [])
    assert 0 <= report["force_calls"] - calls() <= 1  # the probe that has shown it to be a restraint
    loaded, log = run_file("new.xml", capsys, 170)
    assert warnings_in(log) == []
    (ours,), (original,) = loaded.syslist, load(text).syslist
    assert [getattr(part, "sampled_beads", 0) for part in ours.fcomp] == [0, 2]
    original.beads.q = dstrip(ours.beads.q)
    for entry, share in ("pot_component_raw(0)", 1e-9), ("pot_component(1)", 0.01):
        assert ours.properties[entry][0] == pytest.approx(original.properties[entry][0], rel=share)


@needs_ipi(3, 3, 1)
def test_automatic_beads_replace_suzuki_chin_unless_an_output_has_no_counterpart(capsys):
    text = molecules(count=8, nbeads=8, mode="sc", outputs=properties("kinetic_opsc", "potential_tdsc", stride=10))
    assert "--beads auto replaces it" in tuned(text, capsys, target="same.xml")["reason"]
    other = text.replace("</output>", "<trajectory>forces_sc</trajectory></output>")
    assert "Once you remove forces_sc" in tuned(other, capsys, "--beads", "auto", target="other.xml")["reason"]
    report = tuned(text, capsys, "--beads", "auto")
    assert (report["calls_per_ps_before"], report["sampled_beads"]["fewest"]) == (2 * 8 * 4000, 2)
    loaded, log = run_file("new.xml", capsys, 50)
    assert (loaded.syslist[0].motion.enstype, warnings_in(log)) == ("nvt", [])
    assert list(loaded.outtemplate[0].outlist) == ["kinetic_cv", "potential"]


def metadynamics(hills):
    Path("plumed.dat").write_text(f"{hills}\nPRINT ARG=d STRIDE=10 FILE=COLVAR\nFLUSH STRIDE=10\n")
    text = molecules(count=12, nbeads=8, fs=0.5, ensemble="<bias><force forcefield='hills' nbeads='1'/></bias>")
    plumed = (
        "<ffplumed name='hills'><file mode='xyz'>molecules.xyz</file><plumed_dat>plumed.dat</plumed_dat></ffplumed>"
    )
    motion = "<smotion mode='metad'><metad><metaff>[hills]</metaff></metad></smotion>"
    return text.replace("<system>", f"{plumed}<system>").replace("</system>", f"</system>{motion}")


def tuned_metadynamics(hills, capsys):
    text = metadynamics(hills)
    before = files()
    report = tuned(text, capsys)
    assert files() - before == {"input.xml", "new.xml", "new.start.chk"}
    assert (report["systems"][0]["timestep_fs"], report["systems"][0]["sampling_masses"]) == (0.5, None)
    assert report["sampled_beads"]
    assert any("to which the bias may lead" in sentence for sentence in report["untested"])


@needs_plumed
def test_metadynamics_is_sampled_and_keeps_its_clock(capsys):
    tuned_metadynamics("d: DISTANCE ATOMS=1,3\nMETAD ARG=d PACE=20 HEIGHT=1 SIGMA=0.01", capsys)
    _, log = run_file("new.xml", capsys, 810)
    np.testing.assert_allclose(np.loadtxt("HILLS")[:, 0], np.arange(20, 801, 20))
    assert warnings_in(log) == []


@needs_plumed
def test_the_surrogate_follows_hills_that_stretch_a_bond_beyond_what_the_pilot_saw(capsys):
    tuned_metadynamics("d: DISTANCE ATOMS=1,2\nMETAD ARG=d PACE=20 HEIGHT=10 SIGMA=0.005", capsys)
    _, log = run_file("new.xml", capsys, 2000)
    assert np.loadtxt("COLVAR")[:, 1].max() > 0.13  # in nm, for a bond of 0.095
    assert float(re.search(r"all 2000 steps took (\S+)", log)[1]) < 3
