"""The temperatures and pressures that i-PI prints."""

import numpy as np
import pytest
from harness import (
    CAP,
    OURS,
    PILE,
    advance,
    assert_within,
    dynamics,
    harmonic,
    load,
    load_system,
    properties,
    rows,
    sampling_masses,
    simulation,
    state,
    system,
)
from ipi.utils.depend import dstrip

pytestmark = pytest.mark.core

LANGEVIN = "<thermostat mode='langevin'><tau>1</tau></thermostat>"
MTS = "<force forcefield='well'><mts_weights>[0,1]</mts_weights></force>"
TEMPERATURES = ["temperature", "temperature(H)", "temperature(nm=0)", "temperature(bead=1)", "temperature(O;nm=2)"]


def printed(text, name="run.out"):
    loaded = load(text)
    loaded.safe_stride = 1000
    loaded.run()
    for output in loaded.outputs:
        output.force_flush()
    return rows(name)


def blocks(values):
    """Twenty, after the first hundred steps."""
    return values[101:].T.reshape(values.shape[1], 20, -1).mean(axis=2)


@pytest.mark.slow
@pytest.mark.parametrize(
    "options",
    [
        {"motion": dynamics(dt=0.5)},
        {"motion": dynamics("capped_bcocb", dt=0.5, thermostat=LANGEVIN, fix="")},
        {"motion": dynamics(dt=1.0, extra="<nmts>[1,3]</nmts>"), "forces": MTS},
        {"motion": dynamics(dt=1.0, extra="<nmts>[1,2]</nmts>"), "forces": MTS},
        {"motion": dynamics("capped_bcocb", dt=0.8, fix=""), "modes": sampling_masses(H=4, He=3, O=2)},
    ],
    ids=["pile", "langevin", "odd mts", "even mts", "sampling masses"],
)
def test_every_temperature_is_the_target_at_a_long_step(options):
    """Within 4 standard errors of 20 blocks. At the end of these steps the momenta are up to 37% cold."""
    names = [*TEMPERATURES, "thermostat_temperature", "thermostat_temperature(H)", "kinetic_md"]
    values = printed(simulation(system(masses=[1] * 30, **options), harmonic(6.0), 700, properties(*names)))
    np.testing.assert_array_equal(values[:, 5:7], values[:, :2])
    constrained = 3 * ("<fixcom>" not in options["motion"])
    assert_within(blocks(values), [1] * 7 + [(4 * 90 - constrained) / 2])


def test_pressures_and_stresses_of_bound_atoms_vanish():
    """Within 4 standard errors. The momenta at the end of the step would give -0.18."""
    names = ["pressure_cv", "stress_cv", "kstress_cv"]
    values = printed(simulation(system(dynamics(dt=0.5), masses=[1] * 30), harmonic(6.0), 700, properties(*names)))
    assert_within(blocks(values)[:7], 0)
    assert values[101:, 7].mean() > 30 / 64


@pytest.mark.parametrize("name", ["temperature(H)", "kinetic_md(nm=1)", "pressure_cv", "pressure_md", "stress_md"])
@pytest.mark.parametrize("propagator", [OURS, CAP])
def test_a_property_reads_the_momenta_that_the_next_thermostat_step_meets(name, propagator):
    subject = load_system(motion=dynamics("baoab", dt=0.3, thermostat=LANGEVIN), propagator=propagator)
    q, end = advance(subject, 3)
    value, met = subject.properties[name][0], []
    np.testing.assert_array_equal(state(subject), [q, end])
    subject.motion.thermostat.step = lambda: met.append(dstrip(subject.beads.p).copy())
    advance(subject, 1)
    stock = load_system(motion=dynamics("obabo"), state=(q, met[0]))
    np.testing.assert_allclose(value, stock.properties[name][0], rtol=1e-10)


def test_obabo_prints_what_stock_prints():
    ours = load_system(motion=dynamics("obabo", fix=""), propagator=OURS)
    stock = load_system(motion=dynamics("obabo", fix=""), state=advance(ours, 3))
    for name in *TEMPERATURES, "kinetic_md", "pressure_cv", "stress_md":
        np.testing.assert_allclose(ours.properties[name][0], stock.properties[name][0], rtol=1e-10)


@pytest.mark.slow
def test_replicas_have_the_temperature_of_the_ensemble_that_they_are_in():
    """Within 4 standard errors, also just after a swap."""
    replicas = "".join(
        system(dynamics(dt=0.5), nbeads=1, masses=[1] * 2, temperature=t, prefix=f"r{t}") for t in (1.0, 1.5)
    )
    exchange = "<smotion mode='remd'><remd><stride>1</stride></remd></smotion>"
    outputs = properties("ensemble_temperature", "thermostat_temperature")
    values = printed(simulation(replicas, harmonic(6.0), 1200, outputs, exchange), "r1.0_run.out")
    assert np.count_nonzero(np.diff(values[:, 0])) > 150
    for target in 1.0, 1.5:
        own = values[values[:, 0] == target, 1]
        assert_within(own[: len(own) // 20 * 20].reshape(20, -1).mean(axis=1), target)


@pytest.mark.slow
@pytest.mark.parametrize("propagator", ["exact", "cayley"])
def test_stock_systems_keep_their_temperature_and_can_print_ours(propagator):
    """Within 4 standard errors."""
    subject = system(dynamics("baoab", dt=0.25, thermostat=PILE), propagator, masses=[1] * 30)
    outputs = properties("thermostat_temperature(H)", "temperature(nm=0)")
    assert_within(blocks(printed(simulation(subject, harmonic(16.0), 700, outputs))), [1, 0.75])
