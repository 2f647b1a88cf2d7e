"""Constant pressure with the kinetic stress at mid-step. test_workflows.py holds it against i-PI's barostats."""

import numpy as np
import pytest
from harness import advance, array, assert_within, dynamics, load_system, needs_ipi, potential, sampling_masses, state
from ipi.utils.depend import dstrip

from benchmarks.step import ensembles

pytestmark = pytest.mark.core

PAIRS = potential().replace("soft_well", "pair_well")
NOISE = "<thermostat mode='langevin'><tau>3</tau></thermostat>"
STILL = "<thermostat mode=''/>"
LEVELS = "".join(f"<force forcefield='well'><mts_weights>{each}</mts_weights></force>" for each in ("[1,0]", "[0,1]"))
LOAD = f"<pressure>0.02</pressure><stress shape='(3,3)'>{array(np.diag([0.02, 0.03, 0.01]))}</stress>"
CELLS = {
    "isotropic": ("npt", "isotropic", ""),
    "flexible": ("npt", "flexible", ""),
    "fixed edges": ("npt", "flexible", "<hfix>[xx, xy]</hfix>"),
    "fixed volume": ("npt", "flexible", "<vol_constraint>true</vol_constraint>"),
    "anisotropic": ("nst", "anisotropic", "<h0 shape='(3,3)'>[4,0,0,0,4,0,0,0,4]</h0>"),
    "anisotropic, fixed edges": ("nst", "anisotropic", "<h0 shape='(3,3)'>[4,0,0,0,4,0,0,0,4]</h0><hfix>[zz]</hfix>"),
}
NAMES = [pytest.param(name, marks=needs_ipi(3, 2 if name == "fixed volume" else 1)) for name in CELLS]
VARIANTS = {
    "plain": {},
    "mts": {"forces": LEVELS, "nmts": "<nmts>[1,3]</nmts>"},
    "masses": {"modes": sampling_masses(H=3)},
}


def build(name, dt, thermostat=STILL, nmts="", **options):
    mode, kind, more = CELLS[name]
    barostat = f"<barostat mode='{kind}'><tau>2</tau>{thermostat}{more}</barostat>"
    motion = dynamics("capped_bcocb", mode, dt, thermostat, barostat + nmts)
    return load_system(PAIRS, motion=motion, ensemble=LOAD, **options)


@pytest.mark.parametrize("variant", VARIANTS)
@pytest.mark.parametrize("name", NAMES)
def test_the_step_is_reversible(name, variant):
    subject = build(name, 0.1, **VARIANTS[variant])
    (q, p), cell = state(subject), dstrip(subject.cell.h).copy()
    advance(subject, 15)
    assert np.abs(dstrip(subject.cell.h) - cell).max() > 0.02
    subject.beads.p, subject.motion.barostat.p = -dstrip(subject.beads.p), -dstrip(subject.motion.barostat.p)
    np.testing.assert_allclose(advance(subject, 15), [q, -p], atol=1e-9)
    np.testing.assert_allclose(dstrip(subject.cell.h), cell, atol=1e-9)


@pytest.mark.slow
@pytest.mark.parametrize("variant", VARIANTS)
@pytest.mark.parametrize("name", NAMES)
def test_the_error_in_the_conserved_quantity_is_of_second_order(name, variant):
    errors = []
    for steps in 30, 60:
        subject = build(name, 0.3 / steps, **VARIANTS[variant])
        before = subject.ensemble.econs
        advance(subject, steps)
        errors.append(subject.ensemble.econs - before)
    assert errors[0] / errors[1] == pytest.approx(4, rel=0.05)


@pytest.mark.parametrize("name", [each for each in NAMES if "fixed" in each.values[0]])
def test_constraints_on_the_cell_hold_exactly_under_noise(name):
    subject = build(name, 0.02, NOISE)
    before = subject.ensemble.econs
    advance(subject, 60)
    cell = dstrip(subject.cell.h)
    held = {"fixed edges": [cell[0, 0] - 4, cell[0, 1]], "fixed volume": subject.cell.V - 64}
    np.testing.assert_allclose(held.get(name, cell[2, 2] - 4), 0, atol=1e-11)
    assert abs(cell[1, 1] - 4) > 0.02
    assert subject.ensemble.econs == pytest.approx(before, abs=0.02)


@pytest.mark.slow
@pytest.mark.parametrize("cell", ["isotropic", "flexible", "sc-isotropic"])
def test_the_volume_of_a_stiff_gas_is_exact_at_the_long_step(cell):
    """Within 4 standard errors of 10 blocks, which are under 1%. Stock barostats give 0.92 or less."""
    series = ensembles.sample(ensembles.Run(cell, "capped", 1.4, 1000))["series"]
    means = series.reshape(10, -1).mean(axis=1)
    assert_within(means, 1)
    assert means.std(ddof=1) / np.sqrt(10) < 0.01
