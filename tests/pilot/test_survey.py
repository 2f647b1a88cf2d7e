"""A survey finds the error that a contraction has in states which its twins did not reach."""

from pathlib import Path

import numpy as np
import pytest
from harness import molecules, tuned
from twin_runs import long_twins

from ipi_cayley._units import GIGAPASCAL
from ipi_cayley.cli._tune_text import errors_table
from ipi_cayley.pilot import _fitting, _survey
from ipi_cayley.pilot._cell_response import _response
from ipi_cayley.pilot._differences import (
    CellResponse,
    Comparison,
    Difference,
    Quantity,
    Subject,
    gaps_in_contracted_run,
    gaps_in_exact_run,
)
from ipi_cayley.pilot._progress import Attempt, Rung
from ipi_cayley.pilot._readings import Readings
from ipi_cayley.pilot._summary import _attempt

HYDROGEN = Quantity("kinetic_percent", "H", "", "%", 100.0)


def test_the_mean_gap_is_that_of_the_exact_ensemble_although_a_contracted_run_gave_the_frames():
    """400 springs of unit stiffness are sampled at kT = 1 with a reference that is 1% off, half of them either way.

    In the exact ensemble the gaps cancel. The contracted one favours the soft springs, which makes its mean -0.02.
    """
    random, count, errors = np.random.default_rng(1), 20_000, np.resize([0.01, -0.01], 400)
    energies = random.normal(size=(count, 400)) ** 2 / (1 + errors) / 2

    def readings(energies):
        total = energies.sum(axis=1)
        return Readings(np.zeros(count), total[:, None], total, np.zeros(count), np.tile(np.eye(3), (count, 1, 1)))

    subject = Subject(("H",), {"H": np.arange(1)}, (), False)
    kinetic, _ = gaps_in_contracted_run(subject, readings(energies * (1 + errors)), readings(energies), kt=1.0)
    plain = 100 * (energies * errors).sum(axis=1).mean() / energies.sum(axis=1).mean()
    assert abs(kinetic.value) < 4 * kinetic.error
    assert plain < -15 * kinetic.error


def test_under_a_barostat_a_gap_in_the_pressure_counts_as_one_in_the_density():
    """Forces that push 10 MPa too hard expand a liquid with a bulk modulus of 2 GPa by 0.5%."""

    def readings(gigapascal):
        ones = np.ones(4)
        return Readings(ones, ones[:, None], ones, gigapascal * GIGAPASCAL * ones, np.tile(np.eye(3), (4, 1, 1)))

    response = CellResponse(compressibility=1 / (2 * GIGAPASCAL))
    subject = Subject(("H",), {"H": np.arange(1)}, (), True, pressure=0.0, response=response)
    gaps = {each.quantity.key: each.value for each in gaps_in_exact_run(subject, readings(0.01), readings(0.0))}
    assert gaps["density_percent"] == pytest.approx(-0.5)
    assert "pressure_mpa" not in gaps


@pytest.mark.parametrize(("gigapascal", "is_flexible", "flow"), [(100, False, 1), (10, True, 1), (10, False, 4)])
def test_only_a_soft_cell_of_fixed_shape_is_taken_to_flow_beyond_its_probe(gigapascal, is_flexible, flow):
    """The volume yields to 60 MPa with a time constant of 30 steps, of which twins see 75%."""
    shrinkage = 0.06 / gigapascal * (1 - np.exp(-np.arange(1, 281) / 30))
    found = _response(shrinkage, 0.06 * GIGAPASCAL, is_flexible)
    assert found.compressibility * GIGAPASCAL == pytest.approx(flow / gigapascal, rel=0.01)
    assert found.lag == pytest.approx(flow / 0.75, rel=0.02)
    assert found.may_flow == (flow > 1)


@pytest.mark.parametrize(("drift", "verdict"), [(0.45, "within"), (0.55, "undecided")])
def test_a_density_that_may_drift_past_the_tolerance_does_not_pass_whatever_the_twins_show(drift, verdict):
    twins = Comparison((Difference(HYDROGEN, 0.0, 0.01),), 100, 0.005, None, slow_density=drift)
    found = _attempt(Attempt(Rung(1, True), twins.with_changes([], 300)))
    assert (found["verdict"], found["slow_density_percent"]) == (verdict, drift)
    assert list(errors_table(found, 12))[-1].endswith(f"by about {drift}%.")


@pytest.mark.parametrize(("change", "value", "error"), [(0.19, 0.1, 0.1), (-0.4, -0.2, 0.132), (2.0, 2.08, 0.141)])
def test_a_change_counts_as_far_as_it_is_beyond_its_noise(change, value, error):
    twins = Comparison((Difference(HYDROGEN, 0.1, 0.1),), 100, 0.005, None)
    (found,) = twins.with_changes([Difference(HYDROGEN, change, 0.1)], 300).differences
    assert (found.value, found.error) == pytest.approx((value, error), abs=1e-3)
    # Whether or not it counts, a long run is uncertain by the twins' standard error and by the survey's.
    assert found.in_a_long_run().error == pytest.approx(np.hypot(0.1, 0.1))


def test_the_report_prints_the_standard_error_of_a_long_run_and_the_verdict_uses_that_of_the_twins():
    twins = Comparison((Difference(HYDROGEN, 0.3, 0.09),), 100, 0.005, None)
    surveyed = twins.with_changes([Difference(HYDROGEN, 0.1, 0.12)], 300)
    found = _attempt(Attempt(Rung(1, True), surveyed))
    assert (found["verdict"], found["kinetic_percent"]["H"]) == ("within", [0.3, 0.09])
    assert list(errors_table(found, 12))[-1].endswith("+0.30 +- 0.15 %")


def true_error_of_hydrogen():
    truth = long_twins(Path("new.xml"), 3, 120, first_seed=5, steps_between=200)["K H"]
    return 100 * (truth[:, 0] / truth[:, 1] - 1)


@pytest.mark.slow
def test_bonds_that_change_after_the_twins_are_not_written_with_the_old_reference(capsys, monkeypatch):
    """The bonds grow 4% stiffer. Twins alone call the contraction right, and plain twins later find it about 1% off."""
    text = molecules(nbeads=12, parameters="growth: 0.04, onset: 70").replace("bound_pair", "ageing_pair")
    report = tuned(text, capsys, target="surveyed.xml")
    surveyed = next(each for each in report["counts_tried"] if each["survey_steps"])
    assert (surveyed["nbeads"], surveyed["verdict"]) == (1, "outside")
    assert report["contraction"] is None

    monkeypatch.setattr(_survey, "_gaps_in_the_survey", lambda *_: [])
    unsurveyed = tuned(text, capsys)["contraction"]
    assert abs(unsurveyed["kinetic_percent"]["H"][0]) < 0.2
    truth = true_error_of_hydrogen().mean()
    assert truth < -0.6
    # The kinetic energy of a stiff bond goes as the root of its force constant, so its gap is twice its error.
    assert surveyed["kinetic_percent"]["H"][0] / truth == pytest.approx(2, rel=0.35)


@pytest.mark.slow
def test_a_reference_that_fails_its_survey_is_fitted_on_it_and_gets_no_more_beads(capsys, monkeypatch):
    """The first reference is made to seem 2% off in its survey."""
    fit, gaps, surveyed = _fitting.fit, _survey._gaps_in_the_survey, []

    def watched_fit(form, kinds, typical, others, surveys):
        surveyed.append([len(each) for each in surveys])
        return fit(form, kinds, typical, others, surveys)

    def spoilt_gaps(*given):
        return [each if surveyed[-1] else each._replace(value=2.0) for each in gaps(*given)]

    monkeypatch.setattr(_fitting, "fit", watched_fit)
    monkeypatch.setattr(_survey, "_gaps_in_the_survey", spoilt_gaps)
    found = tuned(molecules(nbeads=12), capsys, "--budget", 16000)["contraction"]
    assert surveyed[-1] == [48]
    assert (found["nbeads"], found["survey_steps"]) == (1, 360)
    assert np.abs(true_error_of_hydrogen()).max() < 0.2
    (value, error), (quoted, wider) = (each["kinetic_percent"]["H"] for each in (found, found["long_run"]))
    assert quoted == value
    assert wider > error
