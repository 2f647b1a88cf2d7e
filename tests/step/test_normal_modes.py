"""The propagator's mathematics, measured on i-PI's own objects."""

import numpy as np
import pytest
from harness import (
    CAP,
    OURS,
    advance,
    assert_within,
    cayley,
    dynamics,
    harmonic,
    load_system,
    potential,
    ring_generator,
    state,
)
from ipi.engine.normalmodes import NormalModes
from ipi.utils import nmtransform
from ipi.utils.depend import dstrip
from scipy.linalg import expm

from ipi_cayley.step._transform import Transform

pytestmark = pytest.mark.core


def rpmd(propagator, nbeads, dt, forcefields, natoms=1, start=None):
    motion = dynamics("obabo", "nve", dt)
    return load_system(
        forcefields, motion=motion, propagator=propagator, nbeads=nbeads, masses=[1] * natoms, state=start
    )


def step_matrix(propagator, nbeads, dt, stiffness):
    """Every coordinate is a trajectory of its own: start one from each unit vector."""
    basis = np.eye(2 * nbeads, 6 * nbeads).reshape(2, nbeads, -1)
    system = rpmd(propagator, nbeads, dt, harmonic(stiffness), 2 * nbeads, basis)
    return advance(system, 1).reshape(2 * nbeads, -1)[:, : 2 * nbeads]


@pytest.mark.parametrize("nbeads", [1, 2, 5, 8])
def test_two_half_steps_are_the_papers_matrix(nbeads):
    np.testing.assert_allclose(step_matrix(OURS, nbeads, 0.4, 0), cayley(ring_generator(nbeads), 0.4), atol=1e-12)


def test_stock_cayley_is_not_the_papers_matrix():
    assert np.abs(step_matrix("cayley", 8, 0.4, 0) - cayley(ring_generator(8), 0.4)).max() > 0.1


@pytest.mark.parametrize("propagator", [OURS, CAP])
def test_step_is_symplectic(propagator):
    matrix, form = step_matrix(propagator, 6, 0.4, 2.0), np.kron([[0, 1], [-1, 0]], np.eye(6))
    np.testing.assert_allclose(matrix.T @ form @ matrix, form, atol=1e-12)


@pytest.mark.parametrize("propagator", [OURS, CAP])
def test_step_is_reversible_in_an_anharmonic_well(propagator):
    system = rpmd(propagator, 7, 0.2, potential())
    q, p = state(system)
    assert np.abs(advance(system, 30)[0] - q).max() > 0.1
    system.beads.p = -dstrip(system.beads.p)
    np.testing.assert_allclose(advance(system, 30), [q, -p], atol=1e-11)


@pytest.mark.parametrize("propagator", [OURS, CAP])
def test_error_is_of_second_order(propagator):
    errors = []
    for steps in 200, 400, 800:
        system = rpmd(propagator, 4, 1 / steps, harmonic())
        exact = expm(ring_generator(4, 1.0)) @ state(system).reshape(8, -1)
        errors.append(np.abs(advance(system, steps).reshape(8, -1) - exact).max())
    np.testing.assert_allclose(np.log2(np.divide(errors[:-1], errors[1:])), 2, atol=0.02)


@pytest.mark.parametrize(("stock", "dt"), [("exact", 0.1), ("cayley", 0.1273)])
def test_no_resonance_where_a_stock_propagator_has_one(stock, dt):
    """The share of 300 thermal trajectories of 16 beads that keep H within 10% for 100 time units."""
    hessian, rng = -ring_generator(16, 1.0)[16:, :16], np.random.default_rng(1)
    start = (
        rng.multivariate_normal(np.zeros(16), 16 * np.linalg.inv(hessian), 300).T,
        4 * rng.normal(size=(16, 300)),
    )

    def energy(q, p):
        return (p**2 + q * (hessian @ q)).sum(axis=0)

    def stable_share(propagator):
        system = rpmd(propagator, 16, dt, harmonic(), 100, start)
        drift = [np.abs(energy(*advance(system, 1)) / energy(*start) - 1) for _ in range(int(100 / dt))]
        return (np.max(drift, axis=0) < 0.1).mean()

    assert stable_share(OURS) == 1
    assert stable_share(stock) < 0.3


@pytest.mark.parametrize(("dt", "well"), [(0.3, 0.0), (0.3, 1.0), (0.3, 5.0), (1.5, 1.2)])
def test_the_cap_lets_no_mode_turn_further_than_one_bead_or_than_068_rad(dt, well):
    def widest(propagator):
        return np.abs(np.angle(np.linalg.eigvals(step_matrix(propagator, 16, dt, well**2)))).max()

    bound = max(2 * np.arcsin(well * dt / 2), 0.68)
    assert 0.98 * bound < widest(CAP) < bound + 1e-9
    assert widest(OURS) > 2.5


def test_the_papers_map_heats_a_quartic_well_and_the_cap_does_not():
    """300 thermal trajectories of 16 beads, at a step that one bead takes without harm."""

    def heating(propagator):
        well, rng = potential(stiffness=0, quartic=1), np.random.default_rng(1)
        start = rng.normal(size=(2, 16, 300)) * [[[0.3]], [[4]]]
        warm = load_system(well, motion=dynamics("capped_bcocb", dt=0.2), nbeads=16, masses=[1] * 100, state=start)
        system = rpmd(propagator, 16, 0.2, well, 100, advance(warm, 100))
        before = system.ensemble.econs
        try:
            advance(system, 400)
        except ValueError:
            return np.inf
        return system.ensemble.econs / before - 1

    assert abs(heating(CAP)) < 0.002
    assert heating(OURS) > 0.02


def sampled_variances(propagator, splitting, dt, stiffness, steps, modes="", nbeads=4):
    """Mean squares of q and p by mode, in units of 1/β_n: one independent sample per coordinate."""
    thermostat = "<thermostat mode='pile_l'><tau>0.5</tau><pile_lambda>0.3</pile_lambda></thermostat>"
    motion = dynamics(splitting, dt=dt, thermostat=thermostat)
    system = load_system(
        harmonic(stiffness),
        motion=motion,
        propagator=propagator,
        nbeads=nbeads,
        masses=[1] * 100,
        modes=modes,
    )
    advance(system, 100)
    total = 0
    for _ in range(steps):
        advance(system, 1)
        total += np.array([dstrip(system.nm.qnm), dstrip(system.nm.pnm)]) ** 2
    return total / steps / nbeads


@pytest.mark.parametrize("splitting", ["obabo", "baoab"])
def test_harmonic_variances(splitting):
    """Within 4 standard errors of the closed forms. Only BCOCB has the exact positions."""
    dt, stiffness = 0.5, 6.0
    omega = 8 * np.sin(np.pi * np.arange(4) / 4)
    q2, p2 = sampled_variances(OURS, splitting, dt, stiffness, 300)
    softening = 1 - stiffness * dt**2 / 4
    if splitting == "baoab":
        assert_within(q2, 1 / (omega**2 + stiffness))
        assert_within(p2, softening)
    else:
        assert_within(q2, 1 / (omega**2 + stiffness) / softening)
        assert_within(p2, 1)


def test_the_cap_keeps_the_harmonic_positions_exact():
    """Within 4 standard errors. The momenta at the end of a step show each mode's own time scale."""
    dt, stiffness = 0.5, 6.0
    omega = 8 * np.sin(np.pi * np.arange(4) / 4)
    q2, p2 = sampled_variances(CAP, "baoab", dt, stiffness, 300)
    assert_within(q2, 1 / (omega**2 + stiffness))
    assert_within(p2, 1 - stiffness * dt**2 / 4 / (1 + 2 * (omega * dt) ** 2))


def test_a_fixed_centroid_stays_and_the_other_modes_are_exact():
    """Within 4 standard errors."""
    motion = dynamics("capped_bcocb", "nvt-cc", 0.5)
    system = load_system(harmonic(6.0), motion=motion, masses=[1] * 100)
    centroid, total = dstrip(system.beads.qc).copy(), 0
    advance(system, 50)
    for _ in range(200):
        advance(system, 1)
        total += dstrip(system.nm.qnm)[1:] ** 2 / 200 / 4
    np.testing.assert_allclose(dstrip(system.beads.qc), centroid, atol=1e-12)
    assert_within(total, 1 / ((8 * np.sin(np.pi * np.arange(1, 4) / 4)) ** 2 + 6))


def test_pa_cmd_samples_the_right_distribution_and_stock_cayley_does_not():
    modes = "<frequencies style='pa-cmd'>[60]</frequencies>"
    exact = 1 / ((16 * np.sin(np.pi * np.arange(1, 8) / 8)) ** 2 + 64)
    assert_within(sampled_variances(OURS, "baoab", 0.01, 64, 300, modes, 8)[0, 1:], exact)
    assert sampled_variances("cayley", "baoab", 0.01, 64, 300, modes, 8)[0, 1].mean() < 0.3 * exact[0]


def test_open_paths_with_scaled_masses_conserve_energy():
    modes = "<open_paths>[1]</open_paths><frequencies style='pa-cmd'>[6]</frequencies>"
    system = load_system(motion=dynamics("obabo", "nve", 0.002), propagator=OURS, modes=modes)
    before = system.ensemble.econs
    advance(system, 200)
    assert system.ensemble.econs == pytest.approx(before, rel=1e-4)


def test_a_copy_keeps_the_map():
    system = load_system()
    copy = system.nm.copy()
    copy.bind(system.ensemble, system.motion, system.beads.clone())
    assert isinstance(copy, NormalModes)
    generator = np.array([[0, -64.0], [1, 0]])
    np.testing.assert_allclose(dstrip(copy.prop_pq)[2] @ dstrip(copy.prop_pq)[2], cayley(generator, 2 * copy.dt))


@pytest.mark.parametrize("nbeads", [2, 3, 8, 64, 192, 193])
def test_transform_is_that_of_ipi(nbeads):
    values = np.random.default_rng(0).normal(size=(nbeads, 150))
    ours = Transform(nbeads, np.arange(3, 6))
    for stock in nmtransform.nm_trans(nbeads, [1]), nmtransform.nm_fft(nbeads, 50, [1]):
        np.testing.assert_allclose(ours.b2nm(values, 2.0), 2 * stock.b2nm(values), atol=1e-11)
        np.testing.assert_allclose(ours.nm2b(values), stock.nm2b(values), atol=1e-11)
