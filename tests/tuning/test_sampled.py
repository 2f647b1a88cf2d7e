"""`tune` writes sampled beads where they hold and pay, with what the pilot has learned, and otherwise all beads."""

import re
import threading
from pathlib import Path

import numpy as np
import pytest
from harness import (
    calls,
    dynamics,
    files,
    marked,
    molecules,
    potential,
    properties,
    rows,
    run_file,
    simulation,
    system,
    tuned,
    warnings_in,
    water,
    with_flag,
)

from ipi_cayley.cli._tune import main
from ipi_cayley.surrogate._equations import Equations
from ipi_cayley.theory._statistics import block_mean

pytestmark = pytest.mark.slow

KINETIC = properties("kinetic_cv(H)", stride=40)


def logged(**options):
    return molecules(**{"count": 12, "nbeads": 12, "parameters": "log: calls"} | options)


def write_exit():
    """Write EXIT, once i-PI's monitor from an earlier test has ended. It would take the file for its own."""
    for thread in threading.enumerate():
        if thread.name == "softexit":
            thread.join(timeout=10)
    Path("EXIT").touch()


def calls_per_ps(report, capsys, steps):
    Path("calls").unlink()
    assert warnings_in(run_file("new.xml", capsys, steps)[1]) == []
    return calls() / steps / report["systems"][0]["timestep_fs"] * 1000


@pytest.mark.core
def test_the_written_input_costs_what_was_promised_and_gives_the_kinetic_energy_of_all_beads(capsys):
    """Within 4 combined standard errors. Its first steps take two calls, since the pilot has done the learning."""
    report = tuned(text := logged(outputs=KINETIC), capsys)
    assert files() == {"input.xml", "molecules.xyz", "calls", "new.xml", "new.start.chk"}
    assert calls() == report["force_calls"] < 3000
    assert report["systems"][0]["inner_steps"] > 1 and report["calls_per_ps_after"] < 300
    assert calls_per_ps(report, capsys, 10) < 1.5 * report["calls_per_ps_after"]
    assert calls_per_ps(report, capsys, 600) == pytest.approx(report["calls_per_ps_after"], rel=0.05)
    ours = block_mean(rows("run.out")[:, 0])
    Path("short.xml").write_text(with_flag(text).replace(">0.25<", ">0.7<").replace("'40'", "'4'"))
    run_file("short.xml", capsys, 1500)
    exact = block_mean(rows("run.out")[40:, 0])
    assert abs(ours[0] - exact[0]) < 4 * np.hypot(ours[1], exact[1]) < 0.04 * exact[0]


def test_a_sampled_input_is_tuned_anew_and_exact_takes_the_sampling_out(capsys):
    text = marked(with_flag(logged(fs=1.0, steps=1000)), inner=3, beads=3)
    again = tuned(text, capsys)
    assert (again["calls_per_ps_before"], again["sampled_beads"]["fewest"]) == (1000, 3)
    report = tuned(Path("new.xml").read_text(), capsys, "--exact", target="exact.xml")
    assert "sampled" not in Path("exact.xml").read_text()
    assert report["not_sampled"] == "--exact was given"
    (loaded, _), before = run_file("exact.xml", capsys, 1), calls()
    loaded.syslist[0].motion.step()
    assert calls() - before == 12


def test_outputs_that_need_all_beads_are_named_first_and_the_advised_stride_keeps_the_gain(capsys):
    def printing(stride):
        forces = f"<trajectory stride='{stride}'>forces</trajectory>"
        return logged(outputs=forces + properties("potential", "isotope_zetasc(alpha=2;atom=1)", stride=stride))

    Path("input.xml").write_text(printing(40))
    write_exit()
    assert main(["input.xml", "--write", "new.xml"]) == 3
    advised = dict(re.findall(r"(?m)^  (\w+).* A stride of about (\d+)", capsys.readouterr().err))
    assert set(advised) == {"forces", "isotope_zetasc"} and not Path("calls").exists()
    Path("EXIT").unlink()
    report = tuned(printing(max(map(int, advised.values()))), capsys)
    of_the_steps = 1000 * report["sampled_beads"]["mean"] / report["systems"][0]["timestep_fs"]
    assert 1.05 < report["calls_per_ps_after"] / of_the_steps < 1.3
    steps = 5 * report["output_costs"][0]["stride"]
    assert calls_per_ps(report, capsys, steps) == pytest.approx(report["calls_per_ps_after"], rel=0.06)


def test_a_force_of_weight_zero_and_an_open_path_are_no_obstacle(capsys):
    forces = "<force forcefield='f'/><force forcefield='f' weight='0'/>"
    modes = "<normal_modes><open_paths>[1]</open_paths></normal_modes>"
    report = tuned(logged(forces=forces, modes=modes, outputs=properties("pot_component_raw(1)", stride=400)), capsys)
    (cost,) = report["output_costs"]
    assert calls_per_ps(report, capsys, 8 * cost["stride"]) == pytest.approx(report["calls_per_ps_after"], rel=0.06)


def test_all_obstacles_are_named_at_once_and_before_the_first_call(capsys):
    text = logged(mode="nve")
    Path("input.xml").write_text(text.replace("<force forcefield='f'", "<force nbeads='6' forcefield='f'"))
    write_exit()
    main(["input.xml", "--write", "new.xml"])
    assert re.search("no sampled beads.*'nve'.*contracts the force", capsys.readouterr().err)


def test_forces_that_the_surrogate_cannot_follow_keep_all_beads(capsys):
    """An external well is no sum of pairs and triplets."""
    subject = system(dynamics("obabo", dt=0.01), nbeads=8, masses=[1] * 20)
    report = tuned(simulation(subject, potential(stiffness=100)), capsys)
    assert report["sampled_beads"] is None and report["force_calls"] <= report["budget"]
    assert "sampled" not in Path("new.xml").read_text()
    assert warnings_in(run_file("new.xml", capsys, 208)[1]) == []


def test_kicks_that_resonate_with_a_vibration_fail_their_trial(capsys, monkeypatch):
    """The rule is made too bold: the trial's step is half a period of the springs, which `conserved` does not show."""
    monkeypatch.setattr("ipi_cayley.checking._rules.SAMPLED_STEP", 4.06)
    monkeypatch.setattr("ipi_cayley.tuning._search._QUIET_SHARE", 1e3)
    solve = Equations.solve
    monkeypatch.setattr(Equations, "solve", lambda self: 0.95 * solve(self))
    text = molecules(48, 8, bond=0.2, parameters="stiffness: 0.025").replace("bound_pair", "spring_pair")
    report = tuned(text, capsys, "--for", "spectra")
    assert any("kicks of the sampled beads" in (trial["failure"] or "") for trial in report["trials"]), report["trials"]
    assert "kicks of the sampled beads" in report["step_cut"]


def test_a_start_from_a_checkpoint_inherits_the_surrogate_only_for_the_same_atoms(capsys):
    Path("first.xml").write_text(marked(water(nbeads=8, steps=40), forcefield="water"))
    run_file("first.xml", capsys)[0].chk.write()
    heir = marked(water(nbeads=16, start="<file mode='chk'>RESTART</file>"), forcefield="water")
    paid = []
    for text in heir, re.sub("(?<=</file>)", "<labels mode='manual' index='1'>[F]</labels>", heir):
        Path("next.xml").write_text(
            text.replace("<pes>qtip4pf</pes>", "<pes>qtip4pf</pes>" if text is heir else "<pes>dummy</pes>")
        )
        paid.append(run_file("next.xml", capsys, 6)[0].syslist[0]._cayley_sampler.calls)
    assert paid[0] < 30 and paid[1] == 6 * 16


def test_saving_time_samples_costly_forces(capsys):
    """Each call sleeps for 3 ms, which is more than a whole step of the surrogate takes."""
    report = tuned(logged(count=30, nbeads=16, parameters="sleep: 0.003"), capsys, "--save", "time", "--budget", 1400)
    assert report["sampled_beads"]["gain_in_time"] > 1.15
