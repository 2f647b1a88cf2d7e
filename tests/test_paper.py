"""Small, seeded versions of the paper's central claims, on the code that draws the figures."""

from pathlib import Path

import numpy as np
import pytest
import reproduce
from harness import OURS, assert_within
from trajectories import Swarm, autocorrelation, mode_samples, stability

pytestmark = pytest.mark.slow


def test_starting_points_are_thermal():
    """Equipartition, mode by mode summed: <q · ∇U> is nbeads² in i-PI's units. Within 4 standard errors."""
    q, p = Swarm("quartic", OURS, 6, 0.1, 9000).start()
    springs = 36 * (q - np.roll(q, 1, axis=0)) ** 2
    assert_within(np.array([(springs + q**4).sum(axis=0), (p**2).sum(axis=0)]), 36)


@pytest.mark.parametrize(("stock", "dt"), [("exact", np.pi / 16), ("cayley", 4 / 16)])
def test_anharmonic_resonance_and_its_cure(stock, dt):
    assert stability(Swarm("anharmonic", stock, 8, dt, 150))["share"] < 0.8
    assert stability(Swarm("anharmonic", OURS, 8, dt, 150))["share"] >= 0.98


def test_diverging_trajectories_do_not_end_a_run():
    assert 0 < stability(Swarm("quartic", OURS, 4, 0.9, 150))["share"] < 0.5


def test_autocorrelation_is_that_of_the_small_exact_step():
    """From the same starting points, the two differ by less than one standard error of either."""
    small, large = (
        autocorrelation(Swarm("quartic", name, 16, dt, 300)) for name, dt in (("exact", 0.01), (OURS, 0.05))
    )
    assert (np.abs(small["mean"] - large["mean"]) < small["error"]).all()


@pytest.mark.parametrize(
    ("stock", "splitting", "dt", "mode"),
    [
        ("exact", "obabo", 0.26, 5),
        ("exact", "obabo", 0.3, 3),
        ("exact", "baoab", 0.3, 3),
        ("cayley", "obabo", 1 / 3, 5),
    ],
)
def test_trpmd_is_not_ergodic_at_a_resonance_and_ours_is(stock, splitting, dt, mode):
    """Ergodic trajectories agree on a time average, within about √(2τ/770); trapped ones keep their own."""
    trapped, free = (
        mode_samples(Swarm("harmonic", name, 6, dt, 60, splitting))["mean_square"][mode] for name in (stock, OURS)
    )
    assert trapped.std() > 0.5 * trapped.mean()
    assert free.std() < 0.15
    softening = 1 - dt**2 / 4
    assert_within(free, softening if splitting == "baoab" else 1 / softening)


def test_figures_come_with_numbers_and_a_scan_resumes():
    study = reproduce.Study(Path(), quick=True)
    reproduce.figure_1(study)
    moduli = np.loadtxt("figure-1.csv", delimiter=",", skiprows=1, usecols=4)
    np.testing.assert_allclose(np.sort(moduli)[[0, 1, -2, -1]], [0.854, 1, 1, 1.170], atol=1e-3)
    reproduce.histograms(study, "six", "obabo", 0.26)
    first = Path("six.csv").read_text(), {path: path.stat().st_mtime_ns for path in Path().rglob("*.npz")}
    reproduce.histograms(study, "six", "obabo", 0.26)
    assert first == (
        Path("six.csv").read_text(),
        {path: path.stat().st_mtime_ns for path in Path().rglob("*.npz")},
    )
    assert len(first[1]) == 3
