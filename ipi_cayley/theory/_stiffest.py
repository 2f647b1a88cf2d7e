"""The highest frequency of a Hessian that is known only by what it does to a few displacements."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from scipy.linalg import eigh

# The search ends early once no frequency has moved by this share in so many rounds.
_STEADY, _ROUNDS = 0.001, 4


def highest_frequencies(
    apply: Callable[[np.ndarray], np.ndarray], masses: np.ndarray, block: int, rounds: int
) -> np.ndarray:
    """Return the highest frequency for each row of masses, by a block Lanczos search whose probes serve them all.

    `apply` takes at most `block` rows of displacements, and gives the Hessian times each; it may be noisy. The probes
    are kept orthogonal, so that the noise is not amplified.
    """
    size, rng = masses.shape[1], np.random.default_rng(0)
    probes, images = np.empty((0, size)), np.empty((0, size))
    wanted = rng.normal(size=(block, size)) / np.resize(masses, (block, size))
    history = []
    for _ in range(rounds):
        new = _orthonormal(wanted, probes, rng)
        probes, images = np.vstack([probes, new]), np.vstack([images, apply(new)])
        stiffness = probes @ images.T
        solutions = [eigh((stiffness + stiffness.T) / 2, probes * each @ probes.T) for each in masses]
        history.append(np.sqrt([np.abs(values).max() for values, _ in solutions]))
        recent = np.array(history[-_ROUNDS:])
        is_steady = len(history) > 2 * _ROUNDS and (np.ptp(recent, axis=0) < _STEADY * recent[-1]).all()
        if is_steady or len(probes) == size:
            break
        # The sets of masses take turns: each wants the acceleration of its stiffest motions so far.
        turns = (divmod(index, len(masses)) for index in range(min(block, size - len(probes))))
        wanted = np.array([solutions[each][1][:, -1 - rank] @ images / masses[each] for rank, each in turns])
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
