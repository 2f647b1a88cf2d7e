"""`tune` contracts the layouts of research inputs: replicas, several forces, metadynamics and Suzuki-Chin."""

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
from twin_runs import with_all_beads

pytestmark = pytest.mark.slow


def replicas(*kelvins, **options):
    text = molecules(kelvin="KELVIN", **options).replace("<system>", "<system prefix='KELVIN'>")
    labels = "<labels>[KELVIN]</labels>" + "".join(f"<instance>[{kelvin}]</instance>" for kelvin in kelvins)
    text = text.replace("<system ", f"<system_template>{labels}<template><system ")
    exchanges = "<smotion mode='remd'><remd><stride>10</stride></remd></smotion>"
    return text.replace("</system>", f"</system></template></system_template>{exchanges}")


def log_of_an_exchange(simulation):
    """The logarithm of the ratio of probabilities that i-PI's exchange tests, without the rescaled momenta."""
    cold, hot = sorted(simulation.syslist, key=lambda each: each.ensemble.temp)
    return (1 / cold.ensemble.temp - 1 / hot.ensemble.temp) * (cold.forces.pot - hot.forces.pot) / cold.beads.nbeads


def test_replicas_share_one_reference_and_exchange_as_with_all_beads(capsys):
    outputs = properties("ensemble_temperature{kelvin}", stride=10) + "<checkpoint stride='1000'/>"
    report = tuned(replicas(300, 315, count=12, nbeads=8, outputs=outputs, parameters="log: calls"), capsys)
    assert report["contraction"]["nbeads"] == 1
    assert sorted(report["needs"]) == ["new.reference.json", "new.start-0.chk", "new.start-1.chk"]
    assert calls() == report["force_calls"]
    ours, log = run_file("new.xml", capsys, 330)
    assert warnings_in(log) == []
    assert set(rows("300_run.out")[:, 0].round()) == {300, 315}
    text = Path("new.xml").read_text()
    exact = load(re.sub("<force forcefield=.%reference%.*?(/>|</force>)", "", with_all_beads(text), flags=re.S))
    assert [len(each.forces.mforces) for each in exact.syslist] == [1, 1]
    for own, other in zip(ours.syslist, exact.syslist, strict=True):
        other.beads.q, other.ensemble.temp = dstrip(own.beads.q), own.ensemble.temp
    assert log_of_an_exchange(ours) == pytest.approx(log_of_an_exchange(exact), abs=0.02)
    assert warnings_in(run_file("run.restart", capsys, 20)[1]) == []

    tuned(text, capsys, "--exact", source="old.xml", target="exact.xml")
    assert "reference" not in Path("exact.xml").read_text()
    assert [len(each.forces.mforces) for each in run_file("exact.xml", capsys, 3)[0].syslist] == [1, 1]


def test_systems_with_other_forces_get_references_of_their_own(capsys):
    text = molecules(count=12, nbeads=8)
    first = re.search("(?s)<system>.*</system>", text)[0]
    second = first.replace("<system>", "<system prefix='soft'>").replace(
        "forcefield='f'", "forcefield='f' weight='0.7'"
    )
    report = tuned(text.replace(first, first + second), capsys)
    assert {"new.reference-0.json", "new.reference-1.json"} <= set(report["needs"])
    loaded, log = run_file("new.xml", capsys, 170)
    assert log.count("tripwire, in 1 audit") == 2
    assert warnings_in(log) == []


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
    assert [part.nbeads for part in ours.forces.mforces] == [8, 1, 1, 8]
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
    assert (report["calls_per_ps_before"], report["contraction"]["nbeads"]) == (2 * 8 * 4000, 1)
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
    assert files() - before == {"input.xml", "new.xml", "new.start.chk", "new.reference.json"}
    assert (report["systems"][0]["timestep_fs"], report["systems"][0]["sampling_masses"]) == (0.5, None)
    assert report["contraction"]["nbeads"] == 1
    assert any("to which the bias will lead" in sentence for sentence in report["untested"])


@needs_plumed
def test_metadynamics_is_contracted_and_keeps_its_clock(capsys):
    tuned_metadynamics("d: DISTANCE ATOMS=1,3\nMETAD ARG=d PACE=20 HEIGHT=1 SIGMA=0.01", capsys)
    _, log = run_file("new.xml", capsys, 810)
    np.testing.assert_allclose(np.loadtxt("HILLS")[:, 0], np.arange(20, 801, 20))
    assert "tripwire, in 5 audits" in log
    assert warnings_in(log) == []


@needs_plumed
def test_the_audit_notices_hills_that_stretch_a_bond_beyond_the_fit(capsys):
    tuned_metadynamics("d: DISTANCE ATOMS=1,2\nMETAD ARG=d PACE=20 HEIGHT=10 SIGMA=0.005", capsys)
    with pytest.raises(ValueError, match="(?s)the contraction has failed.*tune. on the latest checkpoint"):
        run_file("new.xml", capsys, 3000)
