"""Each output is right under contraction, or makes `tune` leave contraction out."""

import re
from pathlib import Path

import numpy as np
import pytest
from harness import advance, load, molecules, properties
from ipi.engine.properties import Properties, Trajectories
from ipi.utils.depend import dstrip

from ipi_cayley.advice._contractible import TRUE_PROPERTIES, TRUE_TRAJECTORIES, why_not_contracted
from ipi_cayley.inputs._read import read_input
from ipi_cayley.step._mid_step import mid_step_momenta
from ipi_cayley.theory._statistics import block_mean

ARGUMENTS = {"isotope_zetatd": "(2;H)", "isotope_tdfep": "(2;H)"}
ARGUMENTS |= dict.fromkeys(("atom_x", "atom_x_path", "atom_v", "atom_p"), "(1)")


@pytest.mark.slow
def test_every_output_that_is_allowed_has_the_value_that_all_beads_give(contracted):
    """On the same state, with a bias beside the forces, and within 0.5% of each output's largest entry."""
    text = Path("new.xml").read_text()
    bias = "<ffdirect name='b'><pes>harmonic</pes><parameters>{k1: 1e-6}</parameters></ffdirect><system>"
    text = text.replace("<system>", bias).replace("</ensemble>", "<bias><force forcefield='b'/></bias></ensemble>")
    text = text.replace("</ensemble>", "<pressure>0</pressure></ensemble>")
    exact_text = re.sub(" nbeads=.3.|<force forcefield=.cayley_reference.*?/>", "", text)
    (ours,), (exact,) = load(text).syslist, load(exact_text.replace("'run'", "'all'")).syslist
    exact.beads.q, exact.beads.p = advance(ours, 20)
    exact.ensemble.time, exact.ensemble.eens = ours.ensemble.time, ours.ensemble.eens + ours.motion.thermostat.ethermo
    kinetic_pressure = exact.properties["kinetic_cv"][0] / exact.cell.V
    for kind, names in ("properties", TRUE_PROPERTIES), ("trajs", TRUE_TRAJECTORIES):
        for name in names:
            key = name + ARGUMENTS.get(name, "")
            found, expected = (np.array(getattr(each, kind)[key][0], float) for each in (ours, exact))
            scale = 2 * kinetic_pressure if name in ("pressure_cv", "stress_cv") else np.abs(expected).max()
            np.testing.assert_allclose(found, expected, atol=0.005 * scale + 1e-12, err_msg=name)


def reason(text):
    Path("input.xml").write_text(text)
    return why_not_contracted([system[0] for system in read_input(Path("input.xml")).systems])


def test_every_other_output_of_ipi_keeps_all_beads():
    assert reason(molecules(count=1, nbeads=12, outputs=properties(*TRUE_PROPERTIES))) == ""
    others = [properties(name) for name in set(Properties().property_dict) - TRUE_PROPERTIES]
    others += [f"<trajectory>{name}</trajectory>" for name in set(Trajectories().traj_dict) - TRUE_TRAJECTORIES]
    for output in [*others, properties("potential{electronvolt}(3)"), properties("potential (bead = 3)")]:
        assert reason(molecules(count=1, nbeads=12, outputs=output)), output


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"modes": "<normal_modes><open_paths>[1]</open_paths></normal_modes>"}, "open paths"),
        ({"forces": "<force forcefield='f' nbeads='4'/>"}, "already"),
        ({"ensemble": "<hamiltonian_weights>[0.9]</hamiltonian_weights>"}, "weighs"),
        ({"outputs": "<trajectory extra_type='dipole'>extras</trajectory>"}, "dipoles"),
    ],
)
def test_what_else_keeps_all_beads(options, words):
    assert words in reason(molecules(count=1, nbeads=12, **options))


def test_replicas_keep_all_beads():
    text = molecules(count=1, nbeads=12)
    assert "replicas" in reason(re.sub("(?s)<system>.*</system>", r"\g<0>\g<0><smotion mode='remd'/>", text))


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
