import numpy as np
import pytest
from scipy.linalg import eigh

from ipi_cayley.theory._stiffest import highest_frequencies


@pytest.mark.parametrize(("block", "sets", "noise"), [(1, 1, 0), (4, 4, 0), (16, 4, 0), (4, 4, 0.002)])
def test_fifteen_rounds_find_the_top_of_a_large_disordered_chain(block, sets, noise):
    rng = np.random.default_rng(3)
    stretch = np.diff(np.eye(600), axis=0)
    hessian = stretch.T * rng.uniform(0.8, 1.2, 599) @ stretch
    masses = np.array([np.resize([1 + 5 * share, 16 - 10 * share], 600) for share in (0, 1, 0.6, 0.3)])[:sets]
    found = highest_frequencies(lambda rows: rows @ hessian + noise * rng.normal(size=rows.shape), masses, block, 15)
    exact = [np.sqrt(eigh(hessian, np.diag(each), eigvals_only=True)[-1]) for each in masses]
    np.testing.assert_allclose(found, exact, rtol=0.02)
