"""The cap on the friction."""

import numpy as np
import pytest
from dense_reference import make_reference
from harness import (
    CAPPED,
    OURS,
    advance,
    cayley,
    dynamics,
    load_system,
)
from ipi.utils.depend import dstrip
from scipy.optimize import brentq

pytestmark = pytest.mark.core


def critical_by_search(omega, well, dt):
    kick = np.array([[1, 0], [-(well**2) * dt / 2, 1]])
    step = kick @ cayley(np.array([[0, 1], [-(omega**2), 0]]), dt) @ kick

    def discriminant(friction):
        damped = np.diag([1, np.exp(-friction * dt)]) @ step
        return np.trace(damped) ** 2 - 4 * np.linalg.det(damped)

    return brentq(discriminant, 0, 100 / dt, xtol=1e-13)


@pytest.mark.parametrize("splitting", ["obabo", "baoab"])
@pytest.mark.parametrize("modes", ["", "<frequencies style='wmax-cmd'>[12, 2.2]</frequencies>"])
def test_cap_follows_temperature_and_time_step(splitting, modes):
    options = {"nbeads": 9, "modes": modes, "temperature": 0.3}
    ours = load_system(motion=dynamics(splitting, dt=0.5, thermostat=CAPPED), propagator=OURS, **options)
    reference = load_system(motion=dynamics(splitting, dt=0.5), **options)
    make_reference(reference)
    for temperature, dt in (0.3, 0.5), (1.3, 0.5), (1.3, 0.3):
        for each in ours, reference:
            each.ensemble.temp, each.motion.dt = temperature, dt
        omega, wells = dstrip(reference.nm.dynomegak)[1:], 3 / np.sqrt(dstrip(reference.nm.nm_factor)[1:])
        critical = [min(critical_by_search(w, x, dt) for x in (0, well)) for w, well in zip(omega, wells, strict=True)]
        friction = np.minimum(omega, 0.9 * np.array(critical))
        assert (friction < omega).any() or dt == 0.3
        reference.motion.thermostat._tauk._func = lambda friction=friction: 1 / friction
        reference.motion.thermostat._tauk.taint()
        np.testing.assert_allclose(advance(ours, 3), advance(reference, 3), atol=1e-8)
