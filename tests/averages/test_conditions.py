"""`summary` knows under what conditions each row was written, pools only what is the same, and says what it misses."""

import json
import re
import shutil
from pathlib import Path

import numpy as np
import pytest
from harness import (
    DATA,
    dynamics,
    harmonic,
    load,
    molecules,
    needs_ipi,
    needs_plumed,
    potential,
    properties,
    run,
    run_file,
    run_ipi,
    simulation,
    system,
    with_flag,
)

import ipi_cayley
from benchmarks.common import harmonic_wells as closed
from benchmarks.common.harmonic_wells import wells
from ipi_cayley._files import working_in
from ipi_cayley.cli._summary import main

KELVIN = 315775.0


@pytest.fixture
def ran(capsys):
    """Run an input to its end in this process, in its own folder, and leave a RESTART as `i-pi` does."""

    def ran(text, name="input.xml"):
        (path := Path(name)).parent.mkdir(exist_ok=True)
        path.write_text(text)
        with working_in(path.parent):
            loaded, _ = run_file(path.name, capsys)
            loaded.chk.write()
        return name

    return ran


def quantities(*paths):
    return ipi_cayley.summary(*paths)["quantities"]


def stock(text):
    return text.replace("capped_bcocb", "obabo").replace("<timestep>0.4", "<timestep>0.1")


def going_on(steps, old="", new="", path="RESTART"):
    text = re.sub(r"<total_steps>\d+", f"<total_steps>{steps}", Path(path).read_text(), count=1)
    assert re.search(old, text)
    return re.sub(old, new, text)


HOTTER = r"(?<=<temperature>)[^<]*", "1.5"


def test_a_restart_at_another_temperature_stands_apart_and_has_its_own_heat_capacity(ran):
    """One classical atom in a well has 3 kB. The result is within 4 standard errors."""
    ran(wells("potential, scaledcoords(1e-3)", [1], nbeads=1, steps=60))
    ran(going_on(6000, *HOTTER), "RESTART")
    for path in "input.xml", "RESTART", "run.out":
        early, _, late, capacity = quantities(path)
        assert (early["temperature_k"], early["rows"], early["goes_on"]) == (KELVIN, 31, False)
        assert (late["temperature_k"], late["rows"]) == (pytest.approx(1.5 * KELVIN, rel=1e-5), 2970)
        assert abs(capacity["mean"] - 3) < 4 * capacity["error"] < 1.2


def test_a_restart_that_changes_the_columns_is_read(ran):
    ran(wells("potential", [1], steps=200))
    ran(going_on(400, r"shape='\(2\)'([^>]*> \[ step, )", r"\1kinetic_cv, "), "RESTART")
    assert {each["name"]: each["rows"] for each in quantities("input.xml")} == {"potential": 201, "kinetic_cv": 100}


def test_without_our_flag_an_edited_restart_is_refused(ran, capsys):
    ran(stock(wells("potential", [1], steps=60)))
    assert quantities("input.xml") == quantities("RESTART") == quantities("run.out")
    ran(going_on(200, *HOTTER), "RESTART")
    assert main(["input.xml"]) == 2
    assert "RESTART has temperature 473" in capsys.readouterr().err


def test_a_run_of_0_2_0_that_goes_on_is_one_series(ran):
    ran(wells("potential", [1], steps=100))
    Path("run.out").write_text(re.sub("# ipi-cayley.*\n", "", Path("run.out").read_text()))
    ran(going_on(200), "RESTART")
    assert [each["rows"] for each in quantities("RESTART")] == [101]


def test_a_script_that_changes_the_temperature_between_runs_is_seen():
    loaded = load(wells("potential", [1], steps=20))
    loaded.run()
    loaded.syslist[0].ensemble.temp, loaded.step, loaded.tsteps = 2.0, 20, 50
    loaded.run()
    loaded.outputs[0].force_flush()
    assert [(round(each["temperature_k"] / KELVIN), each["rows"]) for each in quantities("run.out")] == [
        (1, 11),
        (2, 15),
    ]


PISTON = "<barostat mode='{}'><tau>20</tau><thermostat mode='langevin'><tau>1</tau></thermostat>{}</barostat>"
UMBRELLA = "<ffdebye name='u'><hessian shape='(9,9)'>{}</hessian><x_reference>{}</x_reference></ffdebye>"
BASE = simulation(
    system(
        dynamics("capped_bcocb", "npt", extra=PISTON.format("isotropic", "")),
        ensemble="<pressure>0.1</pressure><bias><force forcefield='u'/></bias>",
        modes=" ",
    ),
    potential(stiffness=1) + UMBRELLA.format((np.eye(9) / 3).ravel().tolist(), [0.0] * 9),
    8,
    properties("step", "potential"),
)
UNLIKE = {
    "bias 1.x_reference": ("<x_reference>[0.0", "<x_reference>[0.8"),
    "pressure -": ("<pressure>0.1", "<pressure>-0.1"),
    "timestep": ("<timestep>0.1", "<timestep>0.05"),
    "thermostat.tau": ("<tau>2<", "<tau>3<"),
    "springs pa-cmd": ("> </normal_modes>", "><frequencies style='pa-cmd'>[9]</frequencies></normal_modes>"),
    "force 1.parameters.stiffness 2": ("stiffness: 1", "stiffness: 2"),
    "force 1.pes_path a file": (str(DATA / "soft_well.py"), "other_well.py"),
    "atom 1 He of": ("[1.0, 2.0, 3.5]", "[1.0, 2.5, 3.5]"),
}
ALIKE = {
    "the name of a force field": ("'well'", "'other'"),
    "the spelling of a number": ("stiffness: 1", "stiffness: 1.0e0"),
    "units": ("<timestep>0.1<", f"<timestep units='femtosecond'>{0.1 / 41.341373}<"),
    "a spelled-out default": ("</tau><pile_lambda>", "</tau><ethermo>3</ethermo><pile_lambda>"),
    "the length": ("<total_steps>8", "<total_steps>12"),
    "a copy of the potential": (str(DATA / "soft_well.py"), "same_well.py"),
}


@pytest.mark.parametrize("splitting", ["capped_bcocb", "obabo"])
@pytest.mark.parametrize("change", [*UNLIKE, *ALIKE])
def test_runs_are_pooled_only_if_they_are_the_same_and_the_heading_says_how_they_differ(change, splitting, ran):
    shutil.copy(DATA / "soft_well.py", "same_well.py")
    Path("other_well.py").write_text(Path("same_well.py").read_text().replace("quartic=0.2", "quartic=0.3"))
    first, (old, new) = BASE.replace("capped_bcocb", splitting), (UNLIKE | ALIKE)[change]
    second = first.replace(old, new).replace("'run'", "'second'").replace("<seed>11", "<seed>12")
    assert old in first
    named = [ran(first), ran(second, "second.xml")]
    for paths in [named, ["run.out", "second.out"]] if splitting == "capped_bcocb" else [named]:
        groups = list(dict.fromkeys(each["group"] for each in quantities(*paths)))
        assert len(groups) == (2 if change in UNLIKE else 1)
        assert change in groups[-1] or change in ALIKE


GLE = "<thermostat mode='gle'><A shape='(2,2)'>[1,0.5,-0.5,1]</A>{}</thermostat>"
RAMP = (
    "<motion mode='t_ramp'><t_ramp><t_start>1</t_start><t_end>2</t_end><total_steps>20</total_steps></t_ramp></motion>"
)
WORKFLOWS = {
    "nve": lambda flag: system(dynamics(flag, "nve")),
    "gle": lambda flag: system(dynamics(flag, thermostat=GLE.format(""))),
    "svr with fixed atoms": lambda flag: system(
        dynamics(flag, thermostat="<thermostat mode='svr'><tau>2</tau></thermostat>", fix="<fixatoms>[1]</fixatoms>")
    ),
    "nst": lambda flag: system(
        dynamics(flag, "nst", extra=PISTON.format("anisotropic", "<h0>[4,0,0,0,4,0,0,0,4]</h0><hfix>[xx]</hfix>")),
        ensemble=f"<stress>{(0.1 * np.eye(3)).ravel().tolist()}</stress>",
    ),
    "a ramp": lambda flag: system(f"<motion mode='multi'>{dynamics(flag)}{RAMP}</motion>"),
    "sc": lambda flag: system(dynamics(flag, "sc")),
    "open paths": lambda flag: system(dynamics(flag), modes="<open_paths>[1]</open_paths>"),
}


@pytest.mark.core
@pytest.mark.parametrize("flag", ["capped_bcocb", "obabo"])
@pytest.mark.parametrize("name", WORKFLOWS)
def test_an_input_its_run_and_its_restart_have_the_same_conditions(name, flag, ran):
    """With the nine digits that a checkpoint has by default."""
    text = simulation(WORKFLOWS[name](flag), outputs=properties("step", "potential")).replace("%24.16e", "%16.8e")
    ran(text)
    ran(going_on(20), "RESTART")
    assert [each["rows"] for path in ("input.xml", "RESTART") for each in quantities(path)] == [21, 21]


@needs_plumed
@needs_ipi(3, 2)
@pytest.mark.slow
def test_plumed_windows_stay_apart_and_a_changing_bias_is_not_reweighted():
    plumed = "<ffplumed name='p'><file mode='xyz'>molecules.xyz</file><plumed_dat>plumed.dat</plumed_dat></ffplumed>"
    update = "<smotion mode='metad'><metad><metaff>[p]</metaff></metad></smotion>"
    biases = {"a": "RESTRAINT AT=0.09", "b": "RESTRAINT AT=0.1", "c": "RESTRAINT  AT=0.1", "hills": "METAD PACE=2"}
    for seed, (folder, bias) in enumerate(biases.items()):
        options = {"ensemble": "<bias><force forcefield='p' nbeads='1'/></bias>", "steps": 10}
        text = with_flag(molecules(1, outputs=properties("step", "potential", "ensemble_bias"), **options))
        Path(folder).mkdir()
        shutil.copy("molecules.xyz", folder)
        rest = "SIGMA=0.05 HEIGHT=1" if folder == "hills" else "KAPPA=1000"
        Path(folder, "plumed.dat").write_text(
            f"d: DISTANCE ATOMS=1,2\n{bias} ARG=d {rest}\nPRINT ARG=d FILE={folder}\n"
        )
        run_ipi(text.replace("<system", f"{plumed}{update}<system").replace("<seed>3", f"<seed>{seed}"), folder)
    found = [each for each in quantities(*(f"{folder}/run.out" for folder in "abc")) if "reweighted" in each["name"]]
    assert [each["rows"] for each in found] == [11, 22]
    report = ipi_cayley.summary("hills/run.out")
    assert [each["name"] for each in report["quantities"]] == ["potential", "ensemble_bias"]
    assert "reweight with PLUMED" in report["notes"][0]


def test_a_file_that_does_not_say_how_it_was_made_gives_its_columns_and_nothing_more(ran):
    ran(stock(wells("potential, ensemble_bias, scaledcoords, isotope_zetasc(2)", [1], bias=1.0, steps=20)))
    assert len(quantities("run.out")) > 2  # the RESTART beside it tells
    Path("RESTART").unlink()
    report = ipi_cayley.summary("run.out")
    assert [each["name"] for each in report["quantities"]] == ["potential", "ensemble_bias"]
    assert [note.endswith("Name the input or the RESTART.") for note in report["notes"]] == [True] * 3


@pytest.mark.parametrize("flag", ["capped_bcocb", "obabo"])
def test_the_output_of_another_run_is_never_taken(flag, ran, capsys):
    """The start lies only in the folder above, beside the output of a run with fewer beads."""
    text = molecules(2, nbeads=2, steps=6, outputs=properties("step", "kinetic_cv"))
    ran(text := text.replace("<dynamics ", f"<dynamics splitting='{flag}' "))
    Path("more").mkdir()
    Path("more/input.xml").write_text(text := text.replace("nbeads='2'", "nbeads='4'"))
    assert main(["more/input.xml"]) == 2
    assert "beads 2" in capsys.readouterr().err
    shutil.copy("molecules.xyz", "more")
    ran(text, "more/input.xml")
    Path("more/molecules.xyz").unlink()
    assert quantities("more/input.xml")[0]["mean"] == pytest.approx(np.loadtxt("more/run.out")[:, 1].mean())


@pytest.mark.parametrize("has_flag", [True, False])
def test_files_that_are_joined_or_go_on_in_a_new_folder_keep_all_rows(has_flag, ran):
    edit = str if has_flag else stock
    ran(edit(wells("potential", [1], steps=60, seed=2, prefix="b")), "b.xml")
    ran(edit(wells("potential", [1], steps=100)))
    ran(going_on(300), "later/RESTART")
    assert quantities("later/RESTART")[0]["rows"] == 100
    assert [each["rows"] for each in quantities("input.xml", "later/RESTART")] == [151]
    header = "".join(re.findall("#.*\n", Path("run.out").read_text()))
    Path("both.out").write_text(header + Path("run.out").read_text() + Path("b.out").read_text())
    assert [each["rows"] for each in quantities("both.out")] == [51 + 31]


@pytest.mark.parametrize("edit", [str, stock], ids=["our flag", "stock"])
def test_the_path_of_an_atom_has_a_column_for_each_coordinate(edit, ran):
    ran(edit(wells("atom_x_path(0), potential", [1], nbeads=4, steps=10)))
    *path, energy = quantities("input.xml")
    assert len(path) == 12 and energy["mean"] == pytest.approx(np.loadtxt("run.out")[:, -1].mean())


@needs_ipi(3, 3)
def test_numpy_and_ipi_read_a_file_that_was_killed_and_restarted(ran):
    from ipi.scripting import read_output

    ran(wells("potential", [1], steps=10))
    with open("run.out", "a") as stream:
        stream.write("    1.2000e+01    7.")
    ran(going_on(20), "RESTART")
    assert np.loadtxt("run.out")[:, 0].tolist() == read_output("run.out")[0]["step"].tolist() == list(range(0, 21, 2))


def test_without_a_column_of_steps_the_records_show_which_rows_a_restart_repeats(ran):
    text = wells("potential", [1], steps=30).replace("[step, ", "[")
    ran(text.replace("</output>", "<checkpoint filename='chk' stride='20'/></output>"))
    unbroken = quantities("run.out")[0]
    ran(Path("run.chk").read_text(), "again.xml")
    assert len(np.loadtxt("run.out")) == 21
    assert (quantities("run.out")[0]["rows"], quantities("run.out")[0]["mean"]) == (16, pytest.approx(unbroken["mean"]))


def test_the_stored_properties_file_is_still_read():
    """It is version 1 of the record: a run of two atoms, and a restart at another temperature. Never write it anew."""
    found = [(each["name"], each["temperature_k"], each["rows"]) for each in quantities(DATA / "properties-1.out")]
    names = ["potential", "heat capacity from scaledcoords(1e-3)"]
    assert found == [(name, KELVIN, 6) for name in names] + [(name, 473662.0, 5) for name in names]


@pytest.mark.parametrize(
    ("old", "new", "message"), [('"version":1', '"version":2', "Upgrade"), ('"nbeads":', '"nbeads"', "is damaged")]
)
def test_a_record_that_cannot_be_read_is_refused(old, new, message):
    Path("run.out").write_text((DATA / "properties-1.out").read_text().replace(old, new))
    with pytest.raises(ValueError, match=message):
        quantities("run.out")


@pytest.mark.parametrize(
    ("edit", "reason"),
    [
        (("mode='nvt'", "mode='sc'"), "Suzuki-Chin"),
        (("mode='nvt'", "mode='nvt-cc'"), "fixed centroids"),
        (("<forces>", "<normal_modes><open_paths>[0]</open_paths></normal_modes><forces>"), "open paths"),
        (("</tau>", "</tau><pile_centroid_t>2</pile_centroid_t>"), "without one temperature"),
        (
            ("(?s)capped_(.*)<thermostat.*</thermostat>", r"\1" + GLE.format("<C shape='(2,2)'>[9,0,0,30]</C>")),
            "PIGLET",
        ),
    ],
)
def test_an_estimator_that_does_not_hold_gives_no_figure_and_the_reason(edit, reason, ran, capsys):
    ran(re.sub(*edit, wells("potential, scaledcoords, isotope_zetatd(2;H)", [1], steps=10).replace(">0.4<", ">0.1<")))
    for path in "input.xml", "run.out":
        assert [each["name"] for each in quantities(path)] == ["potential"]
        assert main([path, "--only", "heat capacity"]) == 2
        assert reason in capsys.readouterr().err


def test_one_run_at_constant_energy_gives_no_thermal_average_and_many_do(ran, capsys):
    """The mean of 12 thermal starts of a classical atom is within 4 standard errors of 1.5 kT."""
    for seed in range(12):
        start = np.random.default_rng(seed).normal(size=(2, 1, 9)) / [[[2]], [[1]]]
        subject = system(dynamics("obabo", "nve"), nbeads=1, masses=[1] * 3, state=start)
        text = simulation(subject, harmonic(4.0), 100, properties("step", "potential"))
        ran(text.replace("'run'", f"'{seed}'"), f"{seed}.xml")
    assert main(["0.xml"]) == 2
    out, err = capsys.readouterr()
    assert "not thermal" in out and " K" not in out and "gives no thermal average" in " ".join(err.split())
    (pooled,) = quantities(*(f"{seed}.xml" for seed in range(12)))
    assert pooled["verdict"] == "ok" and abs(pooled["mean"] - 4.5) < 4 * pooled["error"] < 2.5


def rewritten(column, values):
    """Put a series of our own under the header and the record of run.out."""
    header = "".join(re.findall("#.*\n", Path("run.out").read_text()))
    table = np.repeat(np.loadtxt("run.out")[:1], len(values), axis=0)
    table[:, 0], table[:, column] = np.arange(len(values)), values
    Path("run.out").write_text(header + "".join(" ".join(map(str, row)) + "\n" for row in table))


@pytest.mark.parametrize(
    ("column", "offset", "status"), [(1, 0.01, 0), (1, 0.1, 2), (1, -0.1, 2), (2, 0.02, 0), (2, 0.2, 2), (2, -0.2, 2)]
)
def test_a_run_that_misses_its_temperature_or_pressure_is_not_ok(column, offset, status, ran, capsys):
    """The pressure is 0.1, and that of one atom of an ideal gas is 0.016."""
    ran(
        BASE.replace("potential]", "temperature, pressure_cv, volume]").replace(
            "<bias><force forcefield='u'/></bias>", ""
        )
    )
    rewritten(1, np.ones(3000))
    rewritten(2, np.full(3000, 0.1))
    rewritten(column, (1, 0.1)[column - 1] + offset + 0.1 * np.random.default_rng(1).normal(size=3000))
    assert main(["input.xml", "--only", "volume", "--json"]) == status
    report = json.loads(capsys.readouterr().out)
    assert (report["quantities"][0]["verdict"], len(report["failures"])) == (("biased", 1) if status else ("ok", 0))


def test_a_run_that_is_still_warming_up_is_told_to_go_on(ran):
    ran(wells("temperature, volume", [1], steps=4))
    rewritten(1, np.linspace(0.3, 0.6, 3000) + 0.01 * np.random.default_rng(1).normal(size=3000))
    assert main(["input.xml", "--only", "volume"]) == 1


def test_a_stock_run_that_samples_the_wrong_distribution_is_not_ok(ran, capsys):
    modes = "<normal_modes propagator='cayley'><frequencies style='pa-cmd'>[20]</frequencies></normal_modes><forces>"
    ran(stock(wells("potential", [1], steps=10)).replace("<forces>", modes))
    assert main(["input.xml"]) == 2
    assert "ignores the scaled masses" in " ".join(capsys.readouterr().err.split())


@pytest.mark.slow
@pytest.mark.parametrize(("difference", "works"), [("", False), ("(1e-4)", False), ("(0.01)", True)])
def test_energies_in_single_precision_give_the_heat_capacity_or_the_step_that_does(difference, works, ran):
    """With the step that is advised, the closed form holds within 4 standard errors."""
    field = potential(stiffness=4, quartic=0, single=3e4, batch=8)
    ran(re.sub("<ffdirect.*</ffdirect>", field, wells(f"potential, scaledcoords{difference}", [1], steps=3000)))
    report = ipi_cayley.summary("input.xml")
    if works:
        capacity = report["quantities"][1]
        assert abs(capacity["mean"] - closed.heat_capacity(1)) < 4 * capacity["error"] < 1.2
    else:
        assert len(report["quantities"]) == 1 and "Print scaledcoords(0.01)" in report["notes"][0]


def test_an_isotope_estimator_that_cannot_converge_is_named_with_one_that_does(ran):
    ran(wells("potential, isotope_zetatd(2;H)", [1], nbeads=40, steps=10))
    report = ipi_cayley.summary("input.xml", target=1)
    assert len(report["quantities"]) == 1 and "Print isotope_zetasc(2;H) in its place" in report["notes"][0]


@pytest.mark.slow
def test_any_number_of_isotopologues_give_their_ratios(ran):
    """A parent, a heavier atom at either site, and a third mass at one. All are within 4 standard errors."""
    printed, molecules_ = "kinetic_cv(0), kinetic_cv(1)", {"parent": [1, 1], "a": [2, 1], "b": [1, 2], "aa": [3, 1]}
    paths = []
    for seed, (name, masses) in enumerate(molecules_.items()):
        text = wells(printed, masses, steps=1500, seed=seed, prefix=name)
        paths.append(ran(text.replace("<timestep>0.4", f"<timestep>0.4{seed}"), f"{name}.xml"))
    found = {each["name"]: each for each in quantities(*paths) if each["group"] == "Isotope ratios"}
    lead = "1000 ln alpha from 0.0005486 to "
    truths = {
        f"{lead}0.001097 Da in parent.out, against a.out": closed.ln_alpha(1, 2),
        f"{lead}0.001646 Da in parent.out": closed.ln_alpha(1, 3),
        f"{lead}0.001097 Da in parent.out, against b.out": closed.ln_alpha(1, 2),
        "1000 ln alpha, a.out less b.out": 0,
    }
    assert list(found) == list(truths)
    for name, truth in truths.items():
        assert abs(found[name]["mean"] - truth) < 4 * found[name]["error"] < 100


def test_isotopologues_that_do_not_print_the_right_energy_are_told_what_to_print(ran):
    paths = [ran(wells("kinetic_cv", [1, mass], steps=4, prefix=mass), f"{mass}.xml") for mass in (1, 2)]
    assert ipi_cayley.summary(*paths)["notes"][-1].endswith("Print kinetic_cv(1).")


def test_a_start_from_a_checkpoint_of_ipi_2_is_read_and_an_empty_one_is_a_failure(ran):
    text = molecules(2, steps=4, outputs=properties("step", "potential"))
    ran(text)
    old = re.sub("(?s)<state>.*</state>", "<state shape='(624)'>[1, 2]</state>", Path("RESTART").read_text())
    Path("old.chk").write_text(old)
    Path("from_old.xml").write_text(text.replace("'xyz'>molecules.xyz", "'chk'>old.chk"))
    assert quantities("from_old.xml")[0]["rows"] == 5
    Path("molecules.xyz").write_text("")
    _, err = run("i-pi-cayley", "summary", "input.xml", status=2)
    assert "empty or cut short" in err and "Traceback" not in err


def test_a_failure_that_nobody_has_foreseen_has_the_status_2():
    broken = "import sys, ipi_cayley.cli._summary as s; s.summarise = None; from ipi_cayley.cli._main import main"
    _, err = run(None, "-c", f"{broken}; sys.exit(main())", "summary", "run.out", status=2)
    assert "failed unexpectedly" in err and "Traceback" not in err
