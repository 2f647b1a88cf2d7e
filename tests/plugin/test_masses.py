"""`<sampling_masses>`: how it reads, and that averages do not notice it. test_workflows.py has its trajectories."""

import json

import numpy as np
import pytest
from harness import (
    advance,
    assert_within,
    dynamics,
    harmonic,
    load,
    load_system,
    sampling_masses,
    simulation,
    system,
    warnings_in,
)
from ipi.utils.depend import dstrip
from ipi.utils.io.inputs.io_xml import xml_parse_string

pytestmark = pytest.mark.core


def tag(text):
    return f"<sampling_masses>{text}</sampling_masses>"


@pytest.mark.parametrize(
    "text",
    ["{H: 6, O: 6.5}", "{'H':6,'O':6.5,}", ' { "H" : 6e0 ,\n "O" : "6.5" } ', "H=6 O=6.5", "[H: 6; O: 6.5]"],
)
def test_reads_as_people_type_it(text):
    assert load_system(modes=tag(text)).nm.sampling_masses == {"H": 6, "O": 6.5}


@pytest.mark.parametrize("value", [{"H": 6, "O": 6.5}, "{H: 6, O: 6.5}"])
def test_reads_from_json(value):
    io_json = pytest.importorskip("ipi.utils.io.inputs.io_json")
    text = json.dumps(io_json.xmlnode_to_json(xml_parse_string(simulation(system(modes=tag("MASSES"))))))
    text = text.replace('{"value": "MASSES"}', '"MASSES"').replace('"MASSES"', json.dumps(value))
    assert load(text).syslist[0].nm.sampling_masses == {"H": 6, "O": 6.5}


@pytest.mark.parametrize("text", ["{H: 0}", "{H: -1}", "{H: nan}", "{H: inf}", "{H: six}", "{H: }", "6", "{H: 6,5}"])
def test_what_is_not_a_mass_is_refused(text):
    with pytest.raises(ValueError, match=r"<sampling_masses> .*Write it as \{H: 6, O: 6\}"):
        load_system(modes=tag(text))


def test_a_label_is_given_once():
    with pytest.raises(ValueError, match="twice"):
        load_system(modes=tag("{H: 2, H: 3}"))


def test_writing_velocities_draws_a_warning(capsys):
    load(simulation(system(modes=tag("{H: 2}")), outputs="<trajectory filename='v'>v_centroid</trajectory>"))
    (warning,) = warnings_in(capsys.readouterr().out)
    assert "v_centroid" in warning


ESTIMATORS = [
    "kinetic_cv(H)",
    "kinetic_td(He)",
    "isotope_zetatd(2;H)",
    "isotope_zetasc(2;H)",
    "isotope_scfep(2;H)",
    "isotope_tdfep(2;H)",
    "scaledcoords",
]


def test_the_estimators_read_only_the_physical_masses():
    heavy = load_system(motion=dynamics("capped_bcocb"), modes=sampling_masses(H=5, O=2))
    stock = load_system(motion=dynamics("obabo"), state=advance(heavy, 5))
    for name in ESTIMATORS:
        np.testing.assert_allclose(heavy.properties[name][0], stock.properties[name][0], rtol=1e-6)


def test_a_mixture_of_isotopes_keeps_its_kinetic_energies():
    """Masses 1 and 2 both move with 6, at a step that neither could take. Within 4 standard errors."""
    masses, stiffness = np.array([1.0, 2.0, 1.0] * 30), 36.0
    modes = sampling_masses(H=6, He=6, O=6)
    subject = load_system(harmonic(stiffness), motion=dynamics("capped_bcocb", dt=0.5), masses=masses, modes=modes)
    advance(subject, 100)
    virial = 0
    for _ in range(300):
        q, _ = advance(subject, 1)
        virial += (1 + stiffness * ((q - q.mean(axis=0)) * q).mean(axis=0)).reshape(30, 3, 3) / 2 / 300
    for kind, mass in enumerate(masses[:2]):
        exact = (stiffness / (stiffness + mass * (8 * np.sin(np.pi * np.arange(4) / 4)) ** 2)).sum() / 2
        own = virial[:, kind].ravel()
        assert abs(own.mean() - exact) < 4 * own.std(ddof=1) / np.sqrt(90)


def test_fixcom_holds_the_physical_centre_so_that_no_static_average_changes():
    """Two atoms share a well, and their centre of mass is at its bottom. The tolerance is 4 standard errors."""
    masses, start = np.array([1.0, 16.0]), np.zeros((2, 1, 6))
    modes = sampling_masses(H=8.5, He=8.5)
    subject = load_system(
        harmonic(), motion=dynamics(dt=1.0, fix=""), modes=modes, masses=masses, nbeads=1, state=start
    )
    before = subject.ensemble.econs
    squares = np.array([(advance(subject, 2)[0].reshape(2, 3) ** 2).mean(axis=1) for _ in range(1000)])
    assert_within(squares.T.reshape(2, 20, -1).mean(axis=2), masses[::-1] ** 2 / (masses**2).sum())
    np.testing.assert_allclose(masses @ dstrip(subject.beads.qc).reshape(2, 3), 0, atol=1e-10)
    assert abs(subject.ensemble.econs - before) < 5  # booking the well's push on the centre would give hundreds
