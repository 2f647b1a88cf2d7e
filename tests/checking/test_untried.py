"""`check` tries nothing, so it says and writes only what it can know."""

import re
from pathlib import Path

import pytest
from harness import DATA, dynamics, load, molecules, potential, properties, run_file, simulation, system, water
from hypothesis import given
from hypothesis import strategies as st
from ipi.utils.units import unit_to_user

import ipi_cayley
from ipi_cayley.cli._check import main
from ipi_cayley.inputs._counts import scaled_strides

FS = unit_to_user("time", "femtosecond", 1.0)
BAROSTAT = "<barostat mode='isotropic'><tau units='femtosecond'>{}</tau></barostat></dynamics>"


def entry(text, frequency=None):
    Path("input.xml").write_text(text)
    return ipi_cayley.check("input.xml", frequency)["systems"][0]


def written(text, *arguments):
    Path("input.xml").write_text(text)
    assert main(["input.xml", "--write", "new.xml", *arguments]) == 0
    return load(Path("new.xml").read_text())


def at_pressure(text, gigapascal=0.0, tau=200):
    text = text.replace("</ensemble>", f"<pressure units='gigapascal'>{gigapascal}</pressure></ensemble>")
    return text.replace("'nvt'", "'npt'").replace("</dynamics>", BAROSTAT.format(tau))


def stream(what, stride, more=""):
    return f"<trajectory filename='t{stride}' stride='{stride}' {more}>{what}</trajectory>"


RAMP = "<motion mode='t_ramp'><t_ramp><t_start>1e-3</t_start><t_end units='kelvin'>2000</t_end></t_ramp></motion>"


@pytest.mark.parametrize(
    "text",
    [water(fs=0.25, kelvin=3000), at_pressure(water(fs=0.25), 30), water(fs=0.25, beside=RAMP)],
    ids=["hot", "compressed", "ramp"],
)
def test_the_step_is_not_lengthened_beyond_the_conditions_that_we_ran(text):
    found = entry(text)
    assert found["recommended_timestep_fs"] == pytest.approx(0.25)
    assert "tune" in " ".join(found["notes"])


def test_other_molecules_get_no_more_than_the_step_for_spectra():
    assert entry(molecules())["recommended_timestep_fs"] == 0.5


def test_a_barostat_is_slowed_for_the_new_step_and_a_quick_one_is_a_caution():
    assert entry(at_pressure(water()))["edits"] == []
    quick = entry(at_pressure(water(), tau=25))
    assert "barostat" in quick["cautions"][0]
    assert re.fullmatch(r'in <barostat>: <tau units="femtosecond">7\d</tau>', *quick["edits"])
    unknown = written(at_pressure(molecules(fs=1.0)), "--frequency", "1008").syslist[0].motion
    assert (unknown.dt * FS, unknown.barostat.tau * FS) == pytest.approx((5, 1000))


def test_a_drive_that_counts_steps_keeps_its_frequency():
    drive = (
        "<ffdmd name='d' pbc='false'><dmd_coupling>[0.002]</dmd_coupling><dmd_freq>0.01</dmd_freq>"
        "<dmd_dt units='femtosecond'>0.25</dmd_dt></ffdmd><system>"
    )
    loaded = written(molecules(count=1).replace("<system>", drive), "--frequency", "3600")
    assert loaded.syslist[0].motion.dt == pytest.approx(loaded.fflist["d"].dtdmd)
    assert loaded.syslist[0].nm.propagator == "capped_cayley"


@pytest.mark.parametrize(("plumed", "step"), [("RESTRAINT ARG=d AT=1 # PACE", 1.4), ("METAD ARG=d PACE=50", 0.25)])
def test_plumed_keeps_the_step_if_its_bias_counts_steps(plumed, step):
    Path("plumed.dat").write_text(plumed)
    bias = "<ffplumed name='p'><plumed_dat>plumed.dat</plumed_dat></ffplumed><system>"
    assert entry(water(fs=0.25).replace("<system>", bias))["recommended_timestep_fs"] == pytest.approx(step)


@pytest.mark.parametrize(
    "options",
    [
        {"outputs": stream("extras", 40, "extra_type='polarizability'")},
        {"outputs": stream("extras", 4, "extra_type='my_tensor'")},
        {"outputs": stream("becx", 4)},
        {"thermostat": "pile_g", "tau": 2000},
        {"mode": "nve", "outputs": stream("v_centroid", 4)},
    ],
    ids=["polarizability", "frequent extras", "Born charges", "TRPMD", "RPMD"],
)
def test_no_edit_spoils_a_spectrum(options):
    text = water(fs=0.25, **options)
    assert [edit for edit in entry(text)["edits"] if "timestep" not in edit] == []
    assert entry(text)["recommended_timestep_fs"] == 0.5
    assert written(text, "--for", "statics").syslist[0].motion.dt * FS > 0.99


def test_spectra_can_be_asked_for():
    assert written(water(fs=0.25, mode="nve"), "--for", "spectra").syslist[0].motion.dt * FS == pytest.approx(0.5)


def test_frames_of_dynamics_keep_their_interval_and_other_changes_are_announced(capsys):
    cmd = "<normal_modes><frequencies style='pa-cmd' units='inversecm'>[13000]</frequencies></normal_modes>"
    loaded = written(water(fs=0.025, modes=cmd, outputs=stream("v_centroid", 40) + properties("step", stride=7)))
    assert loaded.syslist[0].motion.dt * FS > 0.1
    assert loaded.outtemplate[0].stride * loaded.syslist[0].motion.dt * FS == pytest.approx(1.0)
    assert "instead of 0.175" in capsys.readouterr().out


@given(st.lists(st.integers(1, 60).map(lambda n: n * 2), min_size=1, max_size=5), st.floats(0.05, 3))
def test_multiples_stay_multiples(strides, ratio):
    new = scaled_strides(strides, ratio)
    assert all(new[a] % new[b] == 0 for a in strides for b in strides if a % b == 0)
    assert new[min(strides)] == max(1, round(min(strides) * ratio))


def test_a_canonical_gle_gets_the_usual_advice_and_piglet_is_told_of_bcocb():
    def with_gle(matrix):
        gle = f"<thermostat mode='gle'><A shape='(2,2)'>[2e-4, 1e-3, -1e-3, 4e-3]</A>{matrix}</thermostat>"
        return re.sub(
            "<thermostat.*</thermostat>", rf"<thermostat mode='multi'>{gle}\g<0></thermostat>", water("obabo", 1.25)
        )

    canonical = entry(with_gle(""))
    assert canonical["hazards"]
    assert (canonical["recommended_timestep_fs"], canonical["beads_needed"]["trotter"]) == (1.4, 61)
    coloured = entry(with_gle("<C shape='(2,2)'>[1e-3, 0, 0, 5e-3]</C>"))
    assert coloured["edits"] == []
    assert "splitting='bcocb'" in coloured["notes"][0]


@pytest.mark.parametrize(
    ("label", "more"),
    [("H", "<masses mode='manual' units='dalton'>[25, 25]</masses>"), ("H2", ""), ("Al", "")],
    ids=["heavy mass", "para-hydrogen", "metal"],
)
def test_no_verdict_rests_on_an_oh_stretch_that_the_atoms_rule_out(label, more):
    text = molecules(count=1, fs=5).replace("</initialize>", f"{more}</initialize>")
    Path("molecules.xyz").write_text(re.sub("(?m)^[OH] ", f"{label} ", Path("molecules.xyz").read_text()))
    found = entry(text)
    assert found["hazards"] == []
    assert found["frequency_cm"] is found["beads_needed"]["trotter"] is None
    assert entry(text, 3000)["hazards"]
    assert "Resonance" in entry(text.replace(">5<", ">10<"))["hazards"][0]  # the free ring polymer's, at any frequency


@pytest.mark.parametrize(("printed", "shown"), [("kinetic_cv", "+1"), ("kinetic_td", "-79"), ("potential", "+1")])
def test_the_headline_names_an_estimator_that_the_input_prints(printed, shown, capsys):
    Path("input.xml").write_text(water("obabo", 1.0, kelvin=298, outputs=properties(printed)))
    main(["input.xml"])
    name = printed.replace("potential", "kinetic_cv")
    assert f"({name}) is off by {shown}" in " ".join(capsys.readouterr().out.split())


@pytest.mark.parametrize("is_there", [True, False])
def test_a_replay_of_several_files_is_refused_only_if_none_matches(is_there, capsys):
    text = molecules(count=1, nbeads=2, steps=1)
    for index in range(2 * is_there):
        Path(f"traj_{index}.xyz").write_text(Path("molecules.xyz").read_text() * 3)
    replay = "<motion mode='replay'><file mode='xyz'>traj_*.xyz</file></motion>"
    Path("input.xml").write_text(re.sub("(?s)<motion.*</motion>", replay, text))
    main(["input.xml"])
    assert ("would refuse" in capsys.readouterr().err) != is_there


def test_a_file_that_ipi_never_opens_need_not_be_there(capsys):
    unused = potential().replace("custom", "dummy").replace(str(DATA), "gone")
    Path("input.xml").write_text(simulation(system(dynamics()), re.sub("<parameters>.*</parameters>", "", unused)))
    main(["input.xml"])
    assert capsys.readouterr().err == ""
    assert run_file("input.xml", capsys)[0].step == 9


def test_a_frequency_of_3600_that_is_given_counts_as_given():
    """Aluminium rules out the OH stretch that is assumed, but not one that the user names. At 4 fs it is unstable."""
    text = molecules(count=1, fs=4)
    Path("molecules.xyz").write_text(Path("molecules.xyz").read_text().replace("O ", "Al ").replace("H ", "Al "))
    assert not any("Unstable" in hazard for hazard in entry(text)["hazards"])
    assert any("Unstable" in hazard for hazard in entry(text, 3600)["hazards"])
