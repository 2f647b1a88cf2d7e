"""`tune` contracts where that is right, says why where it does not, and the run audits itself."""

import json
import re
import shutil
from pathlib import Path

import numpy as np
import pytest
from harness import (
    DATA,
    WATER,
    advance,
    dynamics,
    files,
    load,
    molecules,
    potential,
    rows,
    run_file,
    simulation,
    state,
    system,
    tuned,
    warnings_in,
    water,
)
from ipi.utils.depend import dstrip
from twin_runs import with_all_beads

from ipi_cayley._units import GIGAPASCAL
from ipi_cayley.cli._check import main as check
from ipi_cayley.cli._tune_text import report as report_text
from ipi_cayley.cli._twins import main as twins
from ipi_cayley.pilot import _cell_response
from ipi_cayley.theory._statistics import block_mean


def edited(old, new, name="new.xml"):
    text = Path(name).read_text()
    assert old in text
    Path(name).write_text(text.replace(old, new))


@pytest.fixture
def frequent_audits(monkeypatch):
    """Audit the molecules once in 80 steps."""
    monkeypatch.setattr("ipi_cayley.watch._audit.AUDIT_SHARE", 0.15)


@pytest.mark.slow
def test_one_bead_gives_the_kinetic_energies_of_all_for_the_calls_that_were_promised(contracted, capsys):
    """Within the tolerance of 0.5% and 4 combined standard errors. Without the reference, H is over 30% low."""
    assert (contracted["contraction"]["nbeads"], contracted["contraction"]["outer_step"]) == (1, True)
    assert Path("calls").stat().st_size == contracted["force_calls"] <= 600 * 12
    Path("calls").unlink()
    _, log = run_file("new.xml", capsys, 1000)
    assert warnings_in(log) == []
    picoseconds = contracted["systems"][0]["timestep_fs"]
    assert Path("calls").stat().st_size / picoseconds == pytest.approx(contracted["calls_per_ps_after"], rel=0.01)
    assert Path("calls").stat().st_size < 1.1 * 1000
    assert re.search(r"tripwire, in 4 audits.* kinetic energy of H \S+ \+- .*potential energy .*pressure .* MPa", log)
    ours = rows("run.out")
    Path("all.xml").write_text(with_all_beads(Path("new.xml").read_text()))
    Path("bare.xml").write_text(Path("all.xml").read_text().replace("<force ", "<force nbeads='1' "))
    run_file("all.xml", capsys, 1000)
    for found, expected in zip(ours.T, rows("run.out").T, strict=True):
        (mean, error), (exact, its_error) = block_mean(found), block_mean(expected)
        assert abs(mean - exact) < 0.005 * exact + 4 * np.hypot(error, its_error)
    run_file("bare.xml", capsys, 100)
    assert rows("run.out")[5:, 0].mean() < 0.7 * ours[:, 0].mean()


def test_the_audit_leaves_the_trajectory_alone_and_a_restart_follows_it(
    contracted, frequent_audits, capsys, monkeypatch
):
    edited("verbosity='low'", "verbosity='low' floatformat='%24.16e'")
    steps = 97  # a prime, so that the last checkpoint comes before the end
    whole, log = run_file("new.xml", capsys, steps)
    assert "tripwire, in 1 audit," in log
    text = re.sub(r"<total_steps>\d+", f"<total_steps>{steps}", Path("run.restart").read_text())
    assert 0 < int(re.search(r"<step>(\d+)", text)[1]) < steps
    resumed = load(text)
    resumed.run()
    np.testing.assert_allclose(state(resumed.syslist[0]), state(whole.syslist[0]), atol=1e-7)
    monkeypatch.setattr("ipi_cayley.watch._audit.AUDIT_SHARE", 1e-9)
    unaudited, log = run_file("new.xml", capsys, steps)
    assert "has none yet" in log
    np.testing.assert_array_equal(state(unaudited.syslist[0]), state(whole.syslist[0]))


def test_forces_that_have_changed_draw_a_warning_with_the_gap_that_there_is(contracted, frequent_audits, capsys):
    """Bonds that are 4% stiffer than the reference's. The printed gap is the kinetic energy that they add."""
    edited("depth: 0.18", "depth: 0.1872")
    _, log = run_file("new.xml", capsys, 330)
    (warning,) = warnings_in(log)
    assert re.search("tripwire .* has tripped.*has fallen.*tolerance of 0.5%.*twins.*tune.*--exact", warning)
    assert -4 < float(re.findall(r"kinetic energy of H (\S+) \+-", log)[-1]) < -1.5


@pytest.mark.slow
def test_a_second_change_of_the_forces_draws_a_second_warning(contracted, capsys):
    loaded, found = load(Path("new.xml").read_text()), []
    (watch,) = loaded._cayley_guard.watches
    for depth in 0.1872, 0.18, 0.1872:
        loaded.fflist["f"].driver.depth = depth
        for step in range(1, 21):
            advance(loaded.syslist[0], 3)
            watch.audit.take_frame(100 * step)
        found.append(len(warnings_in(capsys.readouterr().out)))
    assert found[0] >= 1 and found[1] == 0 and found[2] >= 1


@pytest.mark.core
@pytest.mark.parametrize("scale", [1.0, 1.06])
def test_a_reference_of_version_1_keeps_a_working_audit(scale, capsys):
    """It stays silent for the forces of its fit, and warns of forces that are 6% stronger."""
    shutil.copy(DATA / "reference-1.json", ".")
    loaded = load((DATA / "checkpoint-contracted.xml").read_text())
    (subject,), (watch,) = loaded.syslist, loaded._cayley_guard.watches
    subject.forces.mforces[0].weight = scale
    for step in range(1, 9):
        advance(subject, 4)
        watch.audit.take_frame(100 * step)
    assert "in 8 audits, shows these changes since the fit" in watch.audit.sentence()
    assert bool(warnings_in(capsys.readouterr().out)) == (scale != 1)


def test_atoms_outside_the_range_of_the_fit_draw_a_warning(contracted, capsys):
    """The molecules of the fit never met. Here two of the 30 lie side by side."""
    loaded = load(Path("new.xml").read_text())
    beads = loaded.syslist[0].beads
    sideways = np.cross(dstrip(beads.qc)[3:6] - dstrip(beads.qc)[:3], [0, 0, 1])
    beads.q[:, 6:12] = dstrip(beads.q)[:, :6] + np.tile(4.2 * sideways / np.linalg.norm(sideways), 2)
    for _ in range(4):
        assert warnings_in(capsys.readouterr().out) == []
        loaded._cayley_guard.watches[0].audit.take_frame(0)
    assert any(re.search("has tripped.* has left the range", line) for line in warnings_in(capsys.readouterr().out))


def test_one_broken_bond_draws_a_warning_that_names_its_atom(contracted, capsys):
    """One bond of 30 loses its strength. The contracted bead alone feels nothing of that while the bond is at rest."""
    loaded = load(Path("new.xml").read_text())
    loaded.fflist["f"].driver.first, (watch,) = 0.0, loaded._cayley_guard.watches
    watch.audit.take_frame(240)
    assert warnings_in(capsys.readouterr().out) == []
    assert watch.audit.is_due(250)
    watch.audit.take_frame(250)
    (warning,) = warnings_in(capsys.readouterr().out)
    assert re.search(r"At atom [01] \([OH]\).*A bond may have broken", warning)


def test_another_temperature_draws_a_warning_at_once(contracted, capsys):
    edited("'kelvin'>300</temperature", "'kelvin'>400</temperature")
    (warning,) = warnings_in(run_file("new.xml", capsys, 1)[1])
    assert "contraction was fitted at 300 K" in warning


@pytest.mark.slow
def test_a_reference_that_has_failed_stops_the_run_and_its_restart_can_be_tuned(contracted, frequent_audits, capsys):
    loaded = load(Path("new.xml").read_text())
    loaded.tsteps = 100
    loaded.run()
    loaded.fflist["f"].driver.depth = 0.12
    loaded.step, loaded.tsteps = 100, 400
    with pytest.raises(ValueError, match="(?s)step 171: the contraction has failed.*--exact.*that of step 80"):
        loaded.run()
    report = tuned(Path("RESTART").read_text(), capsys, "--exact", source="RESTART", target="exact.xml")
    assert report["contraction"] is None
    assert [part.nbeads for part in run_file("exact.xml", capsys, 2)[0].syslist[0].forces.mforces] == [12]


@pytest.mark.slow
def test_an_explosion_between_two_audits_blames_the_reference_and_its_restart_can_be_tuned(contracted, capsys):
    """The true bonds become 90 times softer than the reference's, which no shorter step would cure."""
    loaded = run_file("new.xml", capsys, 60)[0]
    loaded.fflist["f"].driver.depth = 0.002
    loaded.step, loaded.tsteps = 60, 200
    with pytest.raises(ValueError, match="(?s)exploded.*likely cause is a structure that the contraction's.*RESTART"):
        loaded.run()
    assert tuned(Path("RESTART").read_text(), capsys, source="RESTART", target="again.xml")["contraction"]
    assert warnings_in(run_file("again.xml", capsys, 250)[1]) == []


def test_one_frame_that_fails_is_counted_but_neither_warns_nor_stops(contracted, frequent_audits, capsys):
    """In malonaldehyde a stray bead has done that once in 140 audits."""
    loaded = load(Path("new.xml").read_text())
    driver = loaded.fflist["f"].driver
    for last_step, depth in (80, driver.depth), (81, 0.12), (100, driver.depth):
        driver.depth, loaded.step, loaded.tsteps = depth, loaded.tsteps * (last_step > 80), last_step
        loaded.run()
    (watch,) = loaded._cayley_guard.watches
    assert "in 1 audit," in watch.audit.sentence()
    assert warnings_in(capsys.readouterr().out) == []
    assert loaded._cayley_guard._audited.step.fetch() == 90


@pytest.mark.slow
def test_tuning_a_contracted_checkpoint_fits_again_and_needs_no_old_reference(contracted, capsys):
    run_file("new.xml", capsys, 50)
    Path("new.reference.json").unlink()
    text = re.sub(r"<total_steps>\d+", "<total_steps>900", Path("run.restart").read_text())
    text = re.sub(r"depth\s*:\s*0.18", "depth: 0.15", text)
    assert tuned(text, capsys, source="old.chk", target="again.xml")["contraction"]["nbeads"] == 1
    loaded, log = run_file("again.xml", capsys, 250)
    assert [part.nbeads for part in loaded.syslist[0].forces.mforces] == [1, 1, 12]
    assert warnings_in(log) == []


def test_check_finds_nothing_wrong_with_a_contracted_input_and_measures_it_at_the_contracted_cost(contracted, capsys):
    Path("calls").unlink()
    capsys.readouterr()
    assert check(["new.xml", "--measure", "--json"]) == 0
    (found,) = json.loads(capsys.readouterr().out)["systems"]
    assert found["frequency_cm"] == pytest.approx(contracted["systems"][0]["frequency_cm"], rel=0.3)
    assert found["force_calls"] == Path("calls").stat().st_size <= 47


DAMAGES = {
    "missing": (lambda path: path.unlink(), "cannot read the reference .*new.reference.json"),
    "cut short": (lambda path: path.write_text(path.read_text()[:900]), "new.reference.json is damaged"),
    "one digit": (
        lambda path: edited('"tolerance": 0.005', '"tolerance": 0.006', path),
        "new.reference.json is damaged",
    ),
    "another file": (lambda path: path.write_text("[1]"), "new.reference.json is not a reference"),
    "newer": (lambda path: edited('"version": 2', '"version": 3', path), "new.reference.json has version 3"),
    "other elements": (lambda _: edited(" O,", " S,", "new.start.chk"), "new.reference.json was fitted for H, O, but"),
    "no flag": (
        lambda _: Path("new.xml").write_text(
            re.sub(" splitting='capped_bcocb'|<sampling_masses>.*</sampling_masses>", "", Path("new.xml").read_text())
        ),
        "audited only under our step",
    ),
}


@pytest.mark.parametrize("damage", DAMAGES)
def test_a_reference_that_cannot_serve_is_refused_by_name(damage, contracted, capsys):
    spoil, words = DAMAGES[damage]
    spoil(Path("new.reference.json"))
    with pytest.raises(ValueError, match=words):
        load(Path("new.xml").read_text())
    check(["new.xml"])
    assert re.search(words, capsys.readouterr().err)


@pytest.mark.core
def test_the_stored_reference_and_its_checkpoint_still_open_and_give_the_same_forces():
    """Never write these fixtures anew. The third holds the energy, forces and virial that they gave when stored."""
    shutil.copy(DATA / "reference-1.json", ".")
    loaded = load((DATA / "checkpoint-contracted.xml").read_text())
    forces, stored = loaded.syslist[0].forces, json.loads((DATA / "checkpoint-contracted-forces.json").read_text())
    for name, expected in stored.items():
        np.testing.assert_allclose(getattr(forces, name), expected, atol=1e-6)
    loaded.tsteps = loaded.step + 3
    loaded.run()


@pytest.mark.slow
def test_forces_that_the_form_cannot_follow_are_left_uncontracted(capsys):
    """An external well is no sum of pairs and triplets."""
    subject = system(dynamics("obabo", dt=0.01), nbeads=8, masses=[1] * 20)
    report = tuned(simulation(subject, potential(stiffness=100)), capsys)
    assert report["contraction"] is None
    assert re.search(r"with 3 beads .*(off by|exploded)", report["not_contracted"])
    assert "cayley_reference" not in Path("new.xml").read_text()
    assert "new.reference.json" not in files()


@pytest.mark.slow
def test_a_tighter_tolerance_takes_more_beads_or_none(capsys):
    text = water(nbeads=9, steps=1000)
    assert tuned(text, capsys, "--tolerance", 2, target="loose.xml")["contraction"]["nbeads"] == 1
    report = tuned(text, capsys, "--tolerance", 0.003)
    assert "within 0.003%: with 1 bead" in report["not_contracted"]
    assert report["force_calls"] <= report["budget"] == 1000 * 9


def water_under_a_barostat(**settings):
    barostat = "<barostat mode='isotropic'><tau units='femtosecond'>200</tau></barostat></dynamics>"
    text = water(mode="npt", **settings).replace("</dynamics>", barostat)
    return text.replace("</ensemble>", "<pressure>0</pressure></ensemble>")


@pytest.mark.slow
def test_a_cell_whose_response_cannot_be_measured_is_not_contracted(capsys, monkeypatch):
    """The probe of the cell gets a pressure that crushes it. Without a response, the density cannot be judged."""
    monkeypatch.setattr(_cell_response, "_PROBING_PRESSURE", 1e4)
    report = tuned(water_under_a_barostat(nbeads=8), capsys, "--budget", 12_000)
    assert "even after 6 fits" in report["not_contracted"]
    assert report["counts_tried"] == []
    assert report["force_calls"] <= report["budget"]
    assert "cayley_reference" not in Path("new.xml").read_text()


@pytest.mark.slow
def test_constant_pressure_is_contracted_and_holds(capsys, monkeypatch):
    """It takes 32 molecules. The density of 8 is too noisy for twins to judge within the default budget."""
    start = f"<file mode='xyz'>{WATER}</file><velocities mode='thermal' units='kelvin'>300</velocities>"
    text = water_under_a_barostat(nbeads=16, start=start)
    response, responses = _cell_response._response, []
    monkeypatch.setattr(_cell_response, "_response", lambda *given: responses.append(response(*given)) or responses[-1])
    report = tuned(text, capsys)
    found, on_one_bead = report["contraction"], report["counts_tried"][0]
    # Water's compressibility is 0.45 per GPa. Without the allowance for flow a pilot finds about a quarter of that.
    assert 0.3 < responses[-1].compressibility * GIGAPASCAL < 0.8
    value, error = found["pressure_mpa"]
    assert abs(value) + error < 25
    value, error = found["density_percent"]
    assert 0 < abs(value) + 2 * error <= 0.5
    assert found["long_run"]["density_percent"][1] > error
    # Long runs of this water on one bead have a density that is 0.8% too low, though short twins show no error.
    assert on_one_bead["nbeads"] == 1 < found["nbeads"]
    assert 0.6 < on_one_bead["slow_density_percent"] < 1.3
    assert 0 < found["slow_density_percent"] <= 0.5
    assert on_one_bead["twin_steps"] == 50  # one pair, since longer twins could not have made it pass
    drift = f"With 1 bead a liquid's density may slowly drift off by {on_one_bead['slow_density_percent']:.2f}%"
    assert drift in " ".join(report_text(report).split())
    assert warnings_in(run_file("new.xml", capsys, 600)[1]) == []
    assert twins(["new.xml", "--tolerance", "0.2", "--budget", "9000"]) == 1
    text = " ".join(capsys.readouterr().out.split())
    assert text.startswith("The contraction may be outside")
    assert float(re.search(r"slowly, by about ([\d.]+)%", text)[1]) > 0.2
    # With only 16 beads no contraction meets that tolerance, so the advice leads to all beads.
    advice = re.search(r"Tune this checkpoint with (--tolerance) ([\d.]+),", text).groups()
    again = tuned(Path("new.xml").read_text(), capsys, *advice, source="again.xml", target="advised.xml")
    assert "within 0.2%: with 1 bead the density may slowly drift off by" in again["not_contracted"]
    assert "cayley_reference" not in Path("advised.xml").read_text()


@pytest.mark.slow
@pytest.mark.parametrize(("stride", "outer"), [(6, 1.5), (2, None)])
def test_spectra_get_an_outer_step_where_the_frames_allow(stride, outer, capsys):
    frames = f"<trajectory filename='v' stride='{stride}' flush='0'>v_centroid</trajectory>"
    report = tuned(molecules(count=12, nbeads=8, outputs=frames, parameters="depth: 0.16"), capsys)
    assert report["contraction"]["nbeads"] == 1
    loaded, log = run_file("new.xml", capsys, 120)
    assert list(loaded.syslist[0].motion.nmts) == ([1, 3] if outer else [1])
    assert report["systems"][0]["timestep_fs"] == (outer or 0.5)
    assert warnings_in(log) == []
