import numpy as np
import pytest
from harness import cayley
from hypothesis import given
from hypothesis import strategies as st

from ipi_cayley.theory._friction import critical_friction, friction_cap
from ipi_cayley.theory._maps import cayley_root, rotation
from ipi_cayley.theory._splitting import word
from ipi_cayley.theory._statistics import block_mean

positive = st.floats(0.05, 20)


@given(st.floats(0, 50), positive, st.floats(0.01, 2))
def test_root_squares_to_the_cayley_map(omega, factor, dt):
    root = cayley_root(omega, factor, dt / 2)
    expected = cayley(np.array([[0, -(omega**2)], [1 / factor, 0]]), dt)
    np.testing.assert_allclose(root @ root, expected, rtol=1e-9, atol=1e-9)


@given(positive, st.floats(0.01, 2))
def test_rotation_is_the_angle_of_the_map(omega, dt):
    generator = np.array([[0, 1], [-(omega**2), 0]])
    maps = {
        "strong_cayley": cayley(generator, dt),
        "cayley": np.linalg.matrix_power(cayley(generator, dt / 2), 2),
    }
    for name, matrix in maps.items():
        assert np.cos(rotation(name, omega * dt)) == pytest.approx(np.trace(matrix) / 2, abs=1e-9)


@given(st.floats(0.2, 30), st.floats(0, 1.9))
def test_eigenvalues_turn_real_at_the_critical_friction(omega, well):
    kick = np.array([[1, 0], [-(well**2) / 2, 1]])
    step = kick @ cayley(np.array([[0, 1], [-(omega**2), 0]]), 1.0) @ kick
    critical = critical_friction(np.array(omega), well, 1.0)
    if critical < 15:
        for share, oscillates in (0.99, True), (1.01, False):
            eigenvalues = np.linalg.eigvals(np.diag([1, np.exp(-share * critical)]) @ step)
            assert np.iscomplex(eigenvalues).all() == oscillates
        assert friction_cap(np.array(omega), well, 1.0) <= 0.9 * critical


@pytest.mark.parametrize(
    ("splitting", "nmts", "expected"),
    [
        (None, [1], "BCCB"),
        ("obabo", [1], "OBCCBO"),
        ("baoab", [1], "BCOCB"),
        ("baoab", [1, 2], "BBCCBOBCCBB"),
    ],
)
def test_words(splitting, nmts, expected):
    assert "".join(letter for letter, _ in word(splitting, nmts)) == expected


def test_block_error_allows_for_correlation():
    """Each value stands 50 times, so there are 400 independent ones. Forty blocks fix the error to 11%."""
    _, error = block_mean(np.repeat(np.random.default_rng(0).normal(size=400), 50), blocks=40)
    assert error == pytest.approx(1 / np.sqrt(400), rel=3 * 0.11)
