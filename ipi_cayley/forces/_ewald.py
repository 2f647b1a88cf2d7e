"""Pair sums and the waves of the Ewald sum in any periodic cell, for a batch of structures, in atomic units.

Coordinates and forces have the shape (3, structures, sites), which keeps NumPy's inner loops long.
The virial is the sum of r ⊗ f, i-PI's convention: minus the volume times the stress.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property
from itertools import product
from typing import NamedTuple

import numpy as np
from ase.geometry import minkowski_reduce
from numpy.lib.stride_tricks import as_strided

# Both Ewald series are cut where their Gaussian factor is exp(-REACH²).
REACH = 3.5
# Pairs held at a time. This bounds the memory, and keeps the work in the cache.
PAIRS_PER_BLOCK = 40_000

# From squared distances to the pair energies and -(dE/dr)/r.
Radial = Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]]


class Terms(NamedTuple):
    """Energies (structures,), forces (3, structures, sites) and virials (structures, 3, 3)."""

    energy: np.ndarray
    forces: np.ndarray
    virial: np.ndarray


def outer_sum(r: np.ndarray, f: np.ndarray) -> np.ndarray:
    """Sum r ⊗ f within each structure."""
    count = r.shape[1]
    return r.reshape(3, count, -1).transpose(1, 0, 2) @ f.reshape(3, count, -1).transpose(1, 2, 0)


def _apply(matrix: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    return (matrix @ vectors.reshape(3, -1)).reshape(vectors.shape)


class Lattice:
    """A periodic cell, given by its row vectors and held in its most compact basis."""

    def __init__(self, cell: np.ndarray) -> None:
        metric = cell @ cell.T
        self.orthogonal = np.abs(np.triu(metric, 1)).max() < 1e-12 * metric.diagonal().min()
        self.cell = cell if self.orthogonal else np.array(minkowski_reduce(cell)[0])
        self.inverse = np.linalg.inv(self.cell)
        self.volume = abs(np.linalg.det(self.cell))
        # Up to this distance, rounding fractional coordinates finds the one image that is so near.
        self.inradius = 0.5 / np.linalg.norm(self.inverse, axis=0).max()
        self.alpha = REACH / self.inradius

    def fractional(self, r: np.ndarray) -> np.ndarray:
        return _apply(self.inverse.T, r)

    def nearest(self, fractional: np.ndarray, reach: float = np.inf) -> np.ndarray:
        """Return the Cartesian minimum images of fractional differences. Those shorter than `reach` are exact."""
        wrapped = np.rint(fractional)
        d = _apply(self.cell.T, np.subtract(fractional, wrapped, out=wrapped))
        if not self.orthogonal and reach > self.inradius:
            flat = d.reshape(3, -1)
            far = np.flatnonzero(np.einsum("xp,xp->p", flat, flat) > self.inradius**2)
            shifts = np.array(list(product((-1, 0, 1), repeat=3))) @ self.cell
            growth = 2 * flat[:, far].T @ shifts.T + (shifts**2).sum(axis=1)
            flat[:, far] += shifts[growth.argmin(axis=1)].T
        return d

    @cached_property
    def waves(self) -> _Waves:
        return _Waves(self)


class _Waves:
    """Half of the reciprocal lattice, as a list of (h, k) columns times a common range of l."""

    def __init__(self, lattice: Lattice) -> None:
        k_max = 2 * REACH * lattice.alpha
        self.limits = (k_max * np.linalg.norm(lattice.cell, axis=1) / (2 * np.pi)).astype(int)
        nh, nk, nl = self.limits
        index = np.mgrid[0 : nh + 1, -nk : nk + 1, -nl : nl + 1].reshape(3, -1, 2 * nl + 1)
        k = _apply(2 * np.pi * lattice.inverse, index)
        k2 = (k**2).sum(axis=0)
        first_nonzero = np.where(index[0], index[0], np.where(index[1], index[1], index[2]))
        kept = (first_nonzero > 0) & (k2 < k_max**2)
        columns = kept.any(axis=1)
        k = k[:, columns]
        k2 = np.where(kept, k2, 1.0)[columns]
        kept = kept[columns]
        self.h = index[0, columns, 0]
        self.k = index[1, columns, 0]
        self.l = index[2, 0]
        width = 0.25 / lattice.alpha**2
        self.weight = kept * 4 * np.pi / lattice.volume * np.exp(-width * k2) / k2
        strain = np.eye(3)[:, :, None, None] - 2 * (1 / k2 + width) * k[:, None] * k[None, :]
        self.strain = strain.reshape(9, -1).T


def pair_sum(lattice: Lattice, r: np.ndarray, strength: np.ndarray, radial: Radial, cutoff: float) -> Terms:
    """Sum strength[i] strength[j] radial(r_ij) over the minimum images within `cutoff`.

    Site i meets site i + s (mod n) for s up to n/2, so strided views replace lists of pairs.
    """
    _, count, n = r.shape
    own = lattice.fractional(r)
    ring = np.concatenate([own, own], axis=2)
    ring_strength = np.tile(strength, 2)
    energy = np.zeros(count)
    forces = np.zeros((3, count, 2 * n))
    virial = np.zeros((count, 3, 3))
    block = max(1, PAIRS_PER_BLOCK // (count * n))
    for first in range(1, n // 2 + 1, block):
        shifts = min(block, n // 2 + 1 - first)
        d = lattice.nearest(_windows(ring, first, shifts, n) - own[:, :, None], cutoff)
        product_ij = _windows(ring_strength, first, shifts, n) * strength
        if 2 * (first + shifts - 1) == n:
            product_ij[-1] *= 0.5  # the opposite site is met from both ends
        r2 = np.einsum("x...,x...->...", d, d).reshape(-1)
        near = np.flatnonzero(r2 < cutoff**2)
        pair_energy, slope = np.zeros((2, r2.size))
        pair_energy[near], slope[near] = radial(r2[near])
        energy += pair_energy.reshape(count, -1) @ product_ij.reshape(-1)
        push = d * (slope.reshape(count, shifts, n) * product_ij)
        virial += outer_sum(d, push)
        # Rows of length n + shifts, read back one shorter, move row s on by s: each push onto its partner.
        skewed = np.zeros((3, count, shifts, n + shifts))
        skewed[..., :n] = push
        skewed = skewed.reshape(3, count, -1)[..., :-shifts].reshape(3, count, shifts, -1)
        forces[..., first : first + n + shifts - 1] += np.ones(shifts) @ skewed
        forces[..., :n] -= np.ones(shifts) @ push
    return Terms(energy, forces[..., :n] + forces[..., n:], virial)


def _windows(ring: np.ndarray, first: int, shifts: int, n: int) -> np.ndarray:
    """Return the view of `ring` whose element [..., s, i] is ring[..., first + s + i]."""
    return as_strided(ring[..., first:], (*ring.shape[:-1], shifts, n), (*ring.strides, ring.strides[-1]))
