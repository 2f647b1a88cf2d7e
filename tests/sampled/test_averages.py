"""A surrogate that is wrong on purpose changes the noise, and no average. The system is harmonic, with closed forms."""

from dataclasses import replace

import numpy as np
import pytest
from harness import advance, assert_within, load, marked, molecules, with_flag
from ipi.utils.depend import dstrip
from ipi.utils.units import unit_to_internal

from ipi_cayley.surrogate._equations import Equations

pytestmark = pytest.mark.slow

# The springs vibrate at 4 kT/ħ. The surrogate has this share of their stiffness.
KT, BEADS, MOLECULES, SHARE = unit_to_internal("temperature", "kelvin", 300), 8, 48, 0.7
OMEGA, REDUCED_MASS = 4 * KT, unit_to_internal("mass", "dalton", 1 / (1 / 1.00794 + 1 / 15.9994))
PILE = "<thermostat mode='pile_l'><tau units='femtosecond'>{}</tau></thermostat>"
PISTON = "<barostat mode='isotropic'><tau units='femtosecond'>60</tau>{}</barostat>"


@pytest.fixture(autouse=True)
def wrong_surrogate(monkeypatch):
    solve = Equations.solve
    monkeypatch.setattr(Equations, "solve", lambda self: SHARE * solve(self))


def springs(**options):
    options = {"fs": 2.5, "thermostat": PILE.format(50), "nbeads": BEADS} | options
    text = molecules(MOLECULES, bond=0.2, parameters=f"stiffness: {REDUCED_MASS * OMEGA**2}", **options)
    return with_flag(text).replace("bound_pair", "spring_pair")


def closed_form():
    """The potential energy of one spring, which is also its kinetic energy."""
    modes = 2 * BEADS * KT * np.sin(np.pi * np.arange(BEADS) / BEADS)
    return 1.5 * KT * (OMEGA**2 / (OMEGA**2 + modes**2)).sum()


def blocks(text, steps):
    """The potential, the kinetic energy and the centroids' temperature over their closed forms, in 12 blocks."""
    (system,), rows = load(text).syslist, []
    advance(system, 200)
    calls = system._cayley_sampler.calls if "sampled" in text else 0
    for _ in range(steps // 4):
        advance(system, 4)
        rows.append([system.properties[name][0] for name in ("potential", "kinetic_cv", "temperature(nm=0)")])
    if calls:
        assert (system._cayley_sampler.calls - calls) / steps < 3.5
    expected = MOLECULES * closed_form(), MOLECULES * (closed_form() + 1.5 * KT), KT
    return (np.array(rows) / expected).reshape(12, -1, 3).mean(axis=1).T


@pytest.mark.parametrize(
    ("inner", "options"),
    [
        (0, {}),
        (2, {"modes": "<normal_modes><sampling_masses>{H: 4}</sampling_masses></normal_modes>"}),
        (0, {"thermostat": PILE.format(50).replace("pile_l", "langevin")}),
    ],
    ids=["plain", "inner steps and the thermostat on the bonds", "langevin"],
)
def test_a_harmonic_system_meets_its_closed_form(inner, options):
    """Within 4 standard errors, which for the kinetic energy are under 1.2%."""
    found = blocks(marked(springs(**options), inner), 2400)
    assert_within(found, 1.0)
    assert 4 * found[1].std(ddof=1) / np.sqrt(12) < 0.012


def test_a_contraction_with_the_same_surrogate_does_not():
    forces = f"<force forcefield='f' weight='{SHARE}'/><force forcefield='f' nbeads='1' weight='{1 - SHARE}'/>"
    kinetic = blocks(springs(forces=forces), 480)[1]
    assert abs(kinetic.mean() - 1) > 0.05 > 10 * kinetic.std(ddof=1) / np.sqrt(12)


def test_under_a_weak_thermostat_it_is_the_friction_that_holds_the_temperature(monkeypatch):
    """With it, the closed forms hold within 4 standard errors."""
    text = marked(springs(thermostat=PILE.format(1000)))
    assert_within(blocks(text, 4800)[:, 2:], 1.0)
    monkeypatch.setattr("ipi_cayley.sampled._operators.SampledOperators.damp", lambda self: None)
    assert blocks(text, 1200)[2, 4:].mean() > 1.15


def test_a_gas_of_molecules_has_the_volume_of_an_ideal_gas():
    """Within 4 standard errors, which are under 6%. Only the virial of the springs tells it from a gas of atoms."""
    pressure = MOLECULES * KT / unit_to_internal("length", "angstrom", 100) ** 3
    baths = PILE.format(50) + PISTON.format(PILE.format(100).replace("pile_l", "langevin"))
    text = springs(fs=1.5, mode="npt", thermostat=baths, ensemble=f"<pressure>{pressure}</pressure>")
    text = marked(text.replace("<dynamics", "<fixcom>false</fixcom><dynamics"), 2)
    (system,), rows = load(text).syslist, []
    for _ in range(3300):
        advance(system, 1)
        rows.append([system.cell.V * pressure / ((MOLECULES + 1) * KT), system.properties["pressure_cv"][0] / pressure])
    found = np.reshape(rows[300:], (12, -1, 2)).mean(axis=1).T
    assert_within(found, 1.0)
    assert 4 * found[0].std(ddof=1) / np.sqrt(12) < 0.06


def test_a_stress_that_the_surrogate_misses_shows_no_heat():
    """The cell is stiff, as in a crystal under pressure. The surrogate sees only part of the pull of the springs."""
    baths = PILE.format(50) + PISTON.replace("60", "20").format("")
    text = marked(springs(fs=1.5, mode="npt", thermostat=baths, ensemble="<pressure>0</pressure>"), 2)
    (system,) = load(text).syslist
    advance(system, 40)
    sampler = system._cayley_sampler
    sampler.course = replace(sampler.course, mean_push=(3000 * KT * np.eye(3)).ravel().tolist())
    before = system.properties["conserved"][0]
    advance(system, 10)
    assert abs(system.properties["conserved"][0] - before) < KT


@pytest.mark.parametrize(
    "modes", ["", "<frequencies style='pa-cmd' units='inversecm'>[4000]</frequencies>"], ids=["TRPMD", "CMD"]
)
def test_the_centroids_vibrate_at_the_true_frequency(modes):
    """Their correlation follows cos(ωt) within 0.15 for three periods. The surrogate's own would be off by 2."""
    weak = PILE.format(1e6).replace("pile_l", "pile_g")
    (system,) = load(marked(springs(fs=0.4, thermostat=weak, modes=f"<normal_modes>{modes}</normal_modes>"), 2)).syslist
    advance(system, 200)
    calls, bonds = system._cayley_sampler.calls, []
    for _ in range(1000):
        advance(system, 1)
        bonds.append(np.diff(dstrip(system.beads.qc).reshape(-1, 2, 3), axis=1).ravel())
    bonds, lags = np.array(bonds), np.arange(1, 150)
    correlation = np.array([(bonds[lag:] * bonds[:-lag]).mean() for lag in lags]) / (bonds**2).mean()
    np.testing.assert_allclose(correlation, np.cos(OMEGA * system.motion.dt * lags), atol=0.15)
    assert (system._cayley_sampler.calls - calls) / 1000 < 4
