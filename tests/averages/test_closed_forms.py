"""Each cell of the table of tested estimators, on a real run of two atoms in harmonic wells.

A result must meet its closed form within 4 of its standard errors, and that error must be small enough to mean
something. Whatever the table leaves out must give no figure, and a reason.
"""

from pathlib import Path

import numpy as np
import pytest
from harness import DATA, harmonic, needs_ipi, potential, properties, run_file, sampling_masses, simulation
from harness import dynamics as any_dynamics
from harness import system as any_system
from ipi.utils.units import unit_to_user

import ipi_cayley
from benchmarks.common import harmonic_wells as closed
from ipi_cayley._units import GIGAPASCAL
from ipi_cayley.averages._runs import runs_in
from ipi_cayley.averages._tested import COMPRESSIBILITY, HEAT_CAPACITY, ISOTOPE_RATIO, REWEIGHTING, TESTED
from ipi_cayley.host._conditions import Feature

MEV = unit_to_user("energy", "millielectronvolt", 1.0)
EDGE, CELL_STIFFNESS, ALPHA = 4.0, 100.0, 1.3
ESTIMATORS = [f"isotope_{kind}({ALPHA};0)" for kind in ("zetatd", "zetasc", "tdfep", "scfep")]
PRINTED = ["step", "pot_component(0)", "volume", "ensemble_bias", "scaledcoords(1e-3)", *ESTIMATORS]
CELL = (
    f"<ffdirect name='cell'><pes>custom</pes><pes_path>{DATA / 'elastic_cell.py'}</pes_path>"
    f"<parameters>{{stiffness: {CELL_STIFFNESS}, edge: {EDGE}}}</parameters></ffdirect>"
)
BIAS = "<bias><force forcefield='bias' nbeads='1'/></bias>"
LOAD = f"<pressure>0</pressure><stress>{[0.0] * 9}</stress>"
FREE, CENTRE = "<fixcom>false</fixcom>", "<fixcom>true</fixcom>"
PILE = "<thermostat mode='pile_l'><tau>0.7</tau></thermostat>"


def barostat(mode, inside=""):
    bath = "<thermostat mode='langevin'><tau>0.5</tau></thermostat>"
    return f"<barostat mode='{mode}'><tau>14</tau>{bath}{inside}</barostat>"


def case(
    splitting="capped_bcocb", mode="nvt", extra="", fix=FREE, bias="", modes="", first="", thermostat=PILE, steps=6000
):
    is_split = "nmts" in extra
    levels = "<mts_weights>[0,1]</mts_weights>" * is_split
    forces = f"<force forcefield='well' {first}>{levels}</force><force forcefield='cell' nbeads='1'>{levels}</force>"
    motion = any_dynamics(splitting, mode, 0.25 if "bcocb" in splitting or is_split else 0.1, thermostat, extra, fix)
    start = 0.3 * np.random.default_rng(3).normal(size=(2, 8, 6))
    start[0] -= np.tile(start[0].reshape(-1, 3).mean(axis=0), 2)
    subject = any_system(motion, nbeads=8, masses=[1, 1], modes=modes, ensemble=LOAD + bias, forces=forces, state=start)
    fields = harmonic(4.0) + CELL + potential("bias", stiffness=1.2, quartic=0)
    return simulation(
        subject, fields, steps, properties(*PRINTED, stride=4), attributes="threading='false' safe_stride='9999'"
    )


MASSES, INNER = sampling_masses(H=1.5, He=1.2), "<nmts>[1,3]</nmts>"
REFERENCE = f"<h0>{(EDGE * np.eye(3)).ravel().tolist()}</h0>"
CASES = {
    "stock": case("obabo"),
    "stock baoab with inner steps and a bias": case("baoab", extra=INNER, bias=BIAS),
    "stock baoab with inner steps and a barostat": case("baoab", "npt", INNER + barostat("isotropic")),
    "masses, a fixed centre and a bias": case(fix=CENTRE, modes=MASSES, bias=BIAS),
    "those and a barostat": case(mode="npt", extra=barostat("isotropic"), fix=CENTRE, modes=MASSES, bias=BIAS),
    "a flexible cell": case(mode="npt", extra=barostat("flexible")),
    "a held cell and a bias": case(mode="npt", extra=barostat("flexible", "<hfix>[xx, offdiagonal]</hfix>"), bias=BIAS),
    "constant stress and a bias": case(mode="nst", extra=barostat("anisotropic", REFERENCE), bias=BIAS),
    "a fixed atom and a bias": case(fix=FREE + "<fixatoms>[1]</fixatoms>", bias=BIAS, steps=12_000),
    "sampled beads under langevin": case(first="sampled_beads='2'", thermostat=PILE.replace("pile_l", "langevin")),
}


def features_of(text):
    """Read them from the input alone, beside a properties file that has one row."""
    Path("input.xml").write_text(text)
    Path("run.out").write_text(" ".join(["1"] * 26) + "\n")
    return runs_in(Path("input.xml"))[0].conditions.features


def test_every_cell_of_the_table_has_a_case():
    cases = list(map(features_of, CASES.values()))
    needs = {REWEIGHTING: {Feature.BIAS}, COMPRESSIBILITY: {Feature.BAROSTAT}}
    for estimator, allowed in TESTED.items():
        checked = [features for features in cases if needs.get(estimator, set()) <= features <= allowed]
        assert set().union(*checked) == allowed, estimator


def assert_meets(found, truth, precision):
    assert abs(found["mean"] - truth) < 4 * found["error"] < 4 * precision * abs(truth), (found, truth)


@pytest.mark.slow
@pytest.mark.parametrize("name", CASES)
def test_the_estimators_meet_their_closed_forms_or_give_no_figure(name, capsys):
    features = features_of(CASES[name])
    run_file("input.xml", capsys)
    report = ipi_cayley.summary("input.xml")
    found, ending = {each["name"]: each for each in report["quantities"]}, " reweighted" * (Feature.BIAS in features)
    notes, holds = " ".join(report["notes"]), {key for key, allowed in TESTED.items() if features <= allowed}
    has_fixed_centre = Feature.FIXED_CENTRE in features  # which then has no potential energy
    assert ISOTOPE_RATIO in holds and report["failures"] == []
    for entry, precision in zip(ESTIMATORS, (0.9, 0.04, 0.9, 0.04), strict=True):
        if "scfep" in entry and Feature.BAROSTAT in features and Feature.OUR_STEP not in features:
            assert f"no figure for {entry}: i-PI has evaluated it in the starting cell" in notes
            assert not any(entry in each for each in found)
            continue
        assert_meets(found[f"1000 ln alpha from {entry}{ending}"], closed.ln_alpha(1, ALPHA), precision)
        if "fep" in entry:
            assert_meets(found[f"kinetic energy from {entry}{ending}"], MEV * closed.kinetic(ALPHA), 0.08)
    if HEAT_CAPACITY in holds:
        truth = 2 * closed.heat_capacity(1) - 1.5 * has_fixed_centre
        assert_meets(found[f"heat capacity from scaledcoords(1e-3){ending}"], truth, 0.25)
    else:
        assert "no figure for the heat capacity" in notes and not any("heat" in each for each in found)
    if COMPRESSIBILITY in holds and Feature.BAROSTAT in features:
        assert_meets(found[f"compressibility{ending}"], GIGAPASCAL * 3 * EDGE / CELL_STIFFNESS, 0.15)
    else:
        assert not any("compressibility" in each for each in found)
    if ending:
        assert not any(each.startswith(("1000", "heat", "compress")) and not each.endswith(ending) for each in found)
        if Feature.FIXED_ATOMS in features:  # that atom stays at the centroid that it has started with
            start = np.array(CASES[name].split("<q shape='(8, 6)'>[")[1].split("]")[0].split(","), float)
            truth = closed.kinetic(1) + 2 * (start.reshape(8, 6)[:, 3:].mean(axis=0) ** 2).sum()
        else:
            truth = 2 * closed.kinetic(1) - 1.5 * has_fixed_centre
        assert_meets(found[f"pot_component(0){ending}"], truth, 0.04)


@pytest.mark.slow
@needs_ipi(3, 3)
def test_the_compressibility_under_stochastic_rescaling(capsys):
    """i-PI offers that barostat only for one bead."""
    rescaling = "<barostat mode='stochastic-rescaling'><tau>2</tau><compressibility>0.12</compressibility></barostat>"
    motion = any_dynamics("capped_bcocb", "npt", 0.1, PILE, rescaling)
    subject = any_system(motion, nbeads=1, ensemble=LOAD, forces="<force forcefield='cell'/>")
    Path("input.xml").write_text(simulation(subject, CELL, 8000, properties("step", "volume", stride=4)))
    run_file("input.xml", capsys)
    assert_meets(ipi_cayley.summary("input.xml")["quantities"][1], GIGAPASCAL * 3 * EDGE / CELL_STIFFNESS, 0.15)
