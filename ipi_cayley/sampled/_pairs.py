"""The close pairs of centroids: those that share their noise, and the bonds, which have a thermostat of their own."""

from __future__ import annotations

import numpy as np
from scipy.sparse import csr_array

from .._jit import compiled
from ..surrogate import Neighbours

# An atom with at most this many bonds is the centre of bond angles. More belong to a metal or a salt.
_MOST_BONDS = 4


@compiled(nogil=True)
def close_pairs(
    cell: np.ndarray, centroids: np.ndarray, neighbours: Neighbours, radii: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the atoms (pairs, 2) that are closer than the sum of their `radii`, and the vectors between them."""
    starts, ends, images, is_once = neighbours
    pairs = np.empty((len(ends), 2), np.intp)
    vectors = np.empty((len(ends), 3))
    count = 0
    for atom in range(len(centroids)):
        for entry in range(starts[atom], starts[atom + 1]):
            other = ends[entry]
            square = 0.0
            if not is_once[entry] or other == atom:
                continue
            for axis in range(3):
                shift = cell[axis, 0] * images[entry, 0] + cell[axis, 1] * images[entry, 1]
                apart = centroids[other, axis] - centroids[atom, axis] + shift + cell[axis, 2] * images[entry, 2]
                vectors[count, axis] = apart
                square = square + apart * apart
            if square < (radii[atom] + radii[other]) ** 2:
                pairs[count, 0] = atom
                pairs[count, 1] = other
                count += 1
    return pairs[:count], vectors[:count]


def near_matrix(pairs: np.ndarray, natoms: int) -> csr_array:
    """Return a symmetric matrix with a one for each of these pairs, and for each atom with itself."""
    first, second = pairs.T
    places = np.unique(
        np.concatenate([first * natoms + second, second * natoms + first, np.arange(natoms) * (natoms + 1)])
    )
    starts = np.searchsorted(places, natoms * np.arange(natoms + 1))
    return csr_array((np.ones(len(places)), places % natoms, starts), shape=(natoms, natoms))


@compiled(nogil=True)
def with_angles(bonds: np.ndarray, vectors: np.ndarray, natoms: int) -> tuple[np.ndarray, np.ndarray]:
    """Add to these bonds the pairs of atoms at the two ends of each bond angle."""
    counts = np.zeros(natoms, np.intp)  # of each atom's bonds
    arms = np.empty((natoms, _MOST_BONDS, 2), np.intp)  # for each of those, its index and the atom's side in it
    for bond in range(len(bonds)):
        for side in range(2):
            atom = bonds[bond, side]
            if counts[atom] < _MOST_BONDS:
                arms[atom, counts[atom], 0] = bond
                arms[atom, counts[atom], 1] = side
            counts[atom] += 1
    count = len(bonds)
    most = len(bonds) + natoms * _MOST_BONDS * (_MOST_BONDS - 1) // 2
    pairs = np.empty((most, 2), np.intp)
    apart = np.empty((most, 3))
    for bond in range(count):
        pairs[bond, 0], pairs[bond, 1] = bonds[bond, 0], bonds[bond, 1]
        for axis in range(3):
            apart[bond, axis] = vectors[bond, axis]
    for atom in range(natoms):
        for later in range(counts[atom] if counts[atom] <= _MOST_BONDS else 0):
            for earlier in range(later):
                one = arms[atom, earlier, 0]
                side = arms[atom, earlier, 1]
                other = arms[atom, later, 0]
                other_side = arms[atom, later, 1]
                pairs[count, 0], pairs[count, 1] = bonds[one, 1 - side], bonds[other, 1 - other_side]
                for axis in range(3):
                    # A bond's vector points away from its first atom.
                    to_one = (1 - 2 * side) * vectors[one, axis]
                    to_other = (1 - 2 * other_side) * vectors[other, axis]
                    apart[count, axis] = to_other - to_one
                if pairs[count, 0] != pairs[count, 1]:  # in a small cell, both ends may be images of one atom
                    count += 1
    return pairs[:count], apart[:count]


@compiled(nogil=True)
def thermalise_pairs(
    momenta: np.ndarray, mobilities: np.ndarray, pairs: np.ndarray, vectors: np.ndarray, rate: float, noise: np.ndarray
) -> float:
    """Give the relative velocity along each pair an exact Langevin step, in place. Return the energy taken out.

    `noise` has a normal number for each pair, with kT as its variance. A velocity decays by exp(-`rate`) if its atoms
    are in two pairs each. In more pairs it decays less, so that no atom is damped harder than one of water.

    The step conserves momentum and angular momentum. See Peters, Europhys. Lett. 66, 311 (2004).
    """
    counts = np.zeros(len(momenta))
    taken = 0.0
    for pair in range(len(pairs)):
        counts[pairs[pair, 0]] += 1
        counts[pairs[pair, 1]] += 1
    for pair in range(len(pairs)):
        one = pairs[pair, 0]
        other = pairs[pair, 1]
        velocity = 0.0  # the relative one along the pair, times its length
        mobility = 0.0  # the inverse of the reduced mass, times its length squared
        for axis in range(3):
            along = vectors[pair, axis]
            of_one = mobilities[one, axis]
            of_other = mobilities[other, axis]
            velocity += along * (of_other * momenta[other, axis] - of_one * momenta[one, axis])
            mobility += along * along * (of_one + of_other)
        if mobility > 0:
            decay = np.exp(-2 * rate / max(2.0, counts[one], counts[other]))
            after = decay * velocity + np.sqrt((1 - decay * decay) * mobility) * noise[pair]
            taken += (velocity * velocity - after * after) / (2 * mobility)
            for axis in range(3):
                push = (after - velocity) / mobility * vectors[pair, axis]
                momenta[other, axis] += push
                momenta[one, axis] -= push
    return taken
