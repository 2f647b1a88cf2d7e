"""Every output of i-PI is right under contraction, and costs the force calls that we say."""

import re
from pathlib import Path

import numpy as np
import pytest
from all_outputs import entries, numbers
from harness import advance, calls, load, molecules, properties, rows, run_file, tuned, warnings_in
from ipi.engine.properties import Properties, Trajectories
from ipi.utils.depend import dstrip
from twin_runs import with_all_beads

from ipi_cayley.advice._contractible import why_not_contracted
from ipi_cayley.advice._cost import calls_per_ps, output_costs
from ipi_cayley.inputs._read import read_input
from ipi_cayley.step._mid_step import mid_step_momenta
from ipi_cayley.theory._statistics import block_mean

# The run's own forces give these, so they have the error of the contraction.
APPROXIMATE = re.compile(
    r"(conserved|ensemble_lp|potential|temperature|(kinetic|pressure|k?stress|virial)_(md|cv))$"
    r"|pot_component.*\(0\)|isotope_tdfep"
)


@pytest.mark.slow
def test_every_output_has_the_value_that_all_beads_give_and_the_cost_that_we_count(contracted):
    """On one state, with a bias. Those that read the run's own forces agree within 0.5%, the others to round-off."""
    text = re.sub("<nmts>.*?</nmts>|<mts_weights>.*?</mts_weights>", "", Path("new.xml").read_text())
    text = re.sub(r"[\d.]+</timestep>", "1</timestep>", text)
    bias = "<ffdirect name='b'><pes>harmonic</pes><parameters>{k1: 1e-6}</parameters></ffdirect><system>"
    text = text.replace("<system>", bias).replace("</ensemble>", "<bias><force forcefield='b'/></bias></ensemble>")
    text = text.replace("</ensemble>", "<pressure>0</pressure></ensemble>")
    (ours,), (exact,) = load(text).syslist, load(with_all_beads(text).replace("'run'", "'all'")).syslist
    wanted = {"properties": entries(Properties().property_dict), "trajs": entries(Trajectories().traj_dict)}
    printed = properties(*wanted["properties"]) + "".join(
        f"<trajectory>{each}</trajectory>" for each in wanted["trajs"]
    )
    Path("all.xml").write_text(re.sub("(?s)(?<=<output prefix='run'>).*(?=</output>)", printed, text))
    costs = output_costs(read_input(Path("all.xml")).systems[0][0])
    counted = {(each.printed.is_trajectory, each.printed.entry): each.calls_per_ps / 1000 for each in costs}
    for kind, own in wanted.items():
        for entry in own:
            exact.beads.q, exact.beads.p = advance(ours, 1)
            exact.ensemble.time = ours.ensemble.time
            exact.ensemble.eens = ours.ensemble.eens + ours.motion.thermostat.ethermo
            expected, before = numbers(getattr(exact, kind)[entry][0]), calls()
            found = numbers(getattr(ours, kind)[entry][0])
            assert calls() - before == pytest.approx(counted.get((kind == "trajs", entry), 0)), entry
            share, scale = 1e-6, np.abs(expected).max(initial=0)
            if kind == "properties" and APPROXIMATE.match(entry):
                share = 0.005
                if re.match("pressure|k?stress|virial", entry):
                    scale = max(scale, 2 * exact.properties["kinetic_cv"][0] / exact.cell.V)
            np.testing.assert_allclose(found, expected, atol=share * scale + 1e-12, err_msg=entry)


@pytest.mark.slow
@pytest.mark.parametrize("bead", ["", "bead='2'"], ids=["all beads", "one bead"])
def test_forces_that_are_added_after_tuning_are_those_of_the_printed_positions(bead, contracted, capsys):
    frames = "".join(
        f"<trajectory filename='{what}' stride='6' {bead}>{what}</trajectory>" for what in ("positions", "forces")
    )
    text = Path("new.xml").read_text().replace("</output>", f"{frames}</output>")
    Path("new.xml").write_text(text)
    Path("calls").unlink()
    loaded, log = run_file("new.xml", capsys, 240)
    assert warnings_in(log) == []
    (settings,) = read_input(Path("new.xml")).systems[0]
    assert calls() == pytest.approx(calls_per_ps(settings) * 240 * settings.step_fs / 1000, abs=14)
    positions, forces = (
        np.loadtxt(next(Path().glob(f"run.{what}_*2.xyz")).read_text().splitlines()[-60:], usecols=(1, 2, 3))
        for what in ("positions", "forces")
    )
    np.testing.assert_allclose(positions.ravel(), dstrip(loaded.syslist[0].beads.q)[2], atol=2e-3)
    expected = loaded.fflist["f"].driver(np.eye(3), dstrip(loaded.syslist[0].beads.q)[2].reshape(-1, 3))[1]
    np.testing.assert_allclose(forces, expected, atol=1e-6)


@pytest.mark.slow
def test_a_costly_output_is_counted_and_the_stride_that_we_name_keeps_the_gain(capsys):
    outputs = properties("kinetic_cv", "scaledcoords", stride=40)
    report = tuned(molecules(nbeads=8, outputs=outputs, parameters="log: calls"), capsys)
    assert set(report["contraction"]["output_percent"]) == {"scaledcoords, column 1", "scaledcoords, column 2"}
    (cost,) = report["output_costs"]
    assert (cost["output"], cost["stride"] < cost["stride_for_gain"]) == ("scaledcoords", True)
    step_ps = report["systems"][0]["timestep_fs"] / 1000
    Path("calls").unlink()
    run_file("new.xml", capsys, 40 * cost["stride"])
    assert calls() / (40 * cost["stride"] * step_ps) == pytest.approx(report["calls_per_ps_after"], rel=0.05)
    assert np.isfinite(rows("run.out")).all()
    text = Path("new.xml").read_text().replace(f"stride='{cost['stride']}'", f"stride='{cost['stride_for_gain']}'")
    Path("new.xml").write_text(text)
    Path("calls").unlink()
    steps = 3 * cost["stride_for_gain"]
    run_file("new.xml", capsys, steps)
    assert calls() - 3 * 8 - 1 <= 1.25 * steps * report["contraction"]["nbeads"]  # less the row of step 0


def test_an_output_that_would_leave_no_gain_is_named_with_a_stride(capsys):
    report = tuned(molecules(count=8, nbeads=8, outputs="<trajectory stride='1'>forces</trajectory>"), capsys)
    assert re.search(r"the output forces needs .* stride of \d+ or more", report["not_contracted"])


def test_all_that_keeps_an_input_on_all_beads_is_named_at_once():
    modes, forces = "<normal_modes><open_paths>[1]</open_paths></normal_modes>", "<force forcefield='f' nbeads='4'/>"
    weights = "<hamiltonian_weights>[0.9]</hamiltonian_weights>"
    Path("input.xml").write_text(molecules(count=1, nbeads=12, modes=modes, forces=forces, ensemble=weights))
    reason = why_not_contracted(read_input(Path("input.xml")).systems[0])
    assert re.search("open paths.*contracts the force 'f' already.*hamiltonian_weights", reason)


@pytest.mark.slow
@pytest.mark.parametrize("inner", [2, 3])
def test_the_printed_pressure_of_an_outer_step_is_the_mean_that_a_barostat_would_feel(inner, contracted):
    """The outer force is made to pull hard on the bonds. Uncorrected, the pressure is off by over ten times as much."""
    text = re.sub("<sampling_masses>.*</sampling_masses>", "", Path("new.xml").read_text())
    text = re.sub(r"[\d.]+</timestep>", "1.5</timestep>", text).replace("[1, 2]", f"[1, {inner}]")
    levels = iter(["[1,0]", "[0.9,0]", "[0,0.9]"])
    text = re.sub("(?<=<mts_weights>)[^<]*", lambda _: next(levels), text)
    loaded = load(text.replace("depth: 0.18", "depth: 0.18, pull: 0.01"))
    (subject,), operators = loaded.syslist, loaded._cayley_guard.watches[0].operators
    forces, kick, felt, errors = subject.forces, operators.kick, [], []

    def virial(*indices):
        spread = dstrip(subject.beads.q) - dstrip(subject.beads.qc)
        own = [(forces.mforces[i], forces.virs_component(i), forces.forces_component(i)) for i in indices]
        return sum(part.mts_weights.sum() * (np.trace(w.sum(axis=0)) - np.vdot(spread, f)) for part, w, f in own) / 12

    operators.kick = lambda letter: (kick(letter), felt.append(virial(2)) if letter[1] else None)
    for _ in range(160):
        felt.clear()
        advance(subject, 1)
        printed = 3 * subject.cell.V * subject.properties["pressure_cv"][0]
        kinetic = (mid_step_momenta(operators, for_stress=True)[0] ** 2 / subject.beads.m3[0]).sum() / 12
        errors.append(np.array([printed - kinetic, virial(0, 1, 2)]) - np.mean(felt) - virial(0, 1))
    (corrected, error), (plain, _) = map(block_mean, np.transpose(errors[40:]))
    assert abs(corrected) < 0.1 * abs(plain) + 4 * error < 0.5 * abs(plain)
