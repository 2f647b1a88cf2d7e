"""The highest frequency of a Hessian that is known only by what it does to a few displacements.

The frequencies in the space that the displacements span are lower bounds, which rise as the space grows. This is the
Rayleigh-Ritz method in a block Krylov space; see Golub and Van Loan, Matrix Computations, 4th edition, chapter 10.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from scipy.linalg import eigh

# The search ends early once no frequency has moved by this share in the last rounds.
_STEADY = 0.001
# That is judged over this many rounds.
_ROUNDS = 4


def highest_frequencies(
    apply: Callable[[np.ndarray], np.ndarray], masses: np.ndarray, block: int, rounds: int
) -> np.ndarray:
    """Return the highest frequency for each row of masses, by a block Lanczos search whose probes serve them all.

    `apply` takes at most `block` rows of displacements, and gives the Hessian times each; it may be noisy. The probes
    are kept orthogonal, so that the noise is not amplified.
    """
    size = masses.shape[1]
    rng = np.random.default_rng(0)
    probes = np.empty((0, size))  # the displacements so far
    images = np.empty((0, size))  # the Hessian times each of them
    wanted = rng.normal(size=(block, size)) / np.resize(masses, (block, size))
    history = []
    for _ in range(rounds):
        new = _orthonormal(wanted, probes, rng)
        probes = np.vstack([probes, new])
        images = np.vstack([images, apply(new)])
        stiffness = probes @ images.T
        solutions = [eigh((stiffness + stiffness.T) / 2, probes * mass_row @ probes.T) for mass_row in masses]
        history.append(np.sqrt([np.abs(squared_frequencies).max() for squared_frequencies, _ in solutions]))
        recent = np.array(history[-_ROUNDS:])
        is_steady = len(history) > 2 * _ROUNDS and (np.ptp(recent, axis=0) < _STEADY * recent[-1]).all()
        if is_steady or len(probes) == size:
            break
        # The sets of masses take turns: each wants the acceleration of its stiffest motions so far.
        accelerations = []
        for index in range(min(block, size - len(probes))):
            rank, mass_set = divmod(index, len(masses))
            motion = solutions[mass_set][1][:, -1 - rank]
            accelerations.append(motion @ images / masses[mass_set])
        wanted = np.array(accelerations)
    return history[-1]


def _orthonormal(rows: np.ndarray, known: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Return the part of each row that is orthogonal to `known` and to the rows before it, normalised.

    A row with no such part gives way to a random one. Rows beyond the dimension of the space are dropped.
    """
    basis = known
    for row in rows[: known.shape[1] - len(known)]:
        for candidate in row, rng.normal(size=len(row)):
            rest = candidate - basis @ candidate @ basis
            rest -= basis @ rest @ basis
            if np.linalg.norm(rest) > 1e-8 * np.linalg.norm(candidate):
                break
        basis = np.vstack([basis, rest / np.linalg.norm(rest)])
    return basis[len(known) :]
