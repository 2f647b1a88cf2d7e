"""What contraction changes in the estimators of one ring polymer: the value with all beads less the contracted one.

Both are taken on the same frame, so the thermal noise cancels. The fit and the audit of a run use the same gaps. A mean
gap is not the error of a contracted run, which also visits other frames. Only twin runs measure that error.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

# The rows of a vector of gaps. All are energies of the whole system. The stress is multiplied by the volume, and has
# the components xx, yy, zz, xy, xz and yz less the pressure. The kinetic energy of each kind of atom comes last.
POTENTIAL, PRESSURE, SHEAR, KINETIC = 0, 1, slice(2, 8), slice(8, None)
_COMPONENTS = (0, 1, 2, 0, 0, 1), (0, 1, 2, 1, 2, 2)
# A strain of the tolerance changes the stress times the volume by at least this many times the tolerance on the
# kinetic energy. So the stress may be off by that much. In water, 0.5% then means 20 MPa.
_STRESS_OVER_KINETIC = 2.0


class Ring(NamedTuple):
    """The results of a potential for a whole ring polymer."""

    energy: np.ndarray  # the mean over the beads
    forces: np.ndarray  # (beads, atoms, 3)
    virial: np.ndarray  # (3, 3): the mean over the beads

    def less(self, other: Ring) -> Ring:
        return Ring(*(own - others for own, others in zip(self, other, strict=True)))


def gaps_of(displacements: np.ndarray, kinds: np.ndarray, difference: Ring) -> np.ndarray:
    """Return what a difference between two potentials changes in the estimators.

    `displacements` are those of the beads from their centroids.
    """
    nkinds, nbeads = kinds.max() + 1, len(displacements)
    by_atom = np.einsum("bax,bay->axy", displacements, difference.forces) / nbeads
    by_kind = np.array([by_atom[kinds == kind].sum(axis=0) for kind in range(nkinds)])
    kinetic = -np.trace(by_kind, axis1=1, axis2=2) / 2
    return gaps_from(difference.energy, difference.virial - by_kind.sum(axis=0), kinetic)


def gaps_from(energy: np.ndarray, stress: np.ndarray, kinetic: np.ndarray) -> np.ndarray:
    """Arrange an energy, a stress (3, 3) times the volume, and the kinetic energy of each kind as a vector of gaps."""
    stress = (stress + stress.swapaxes(0, 1)) / 2
    pressure, shear = np.trace(stress) / 3, stress[_COMPONENTS]
    shear[:3] -= pressure
    return np.concatenate([[energy, pressure], shear, kinetic])


def weights_of_exact_states(excesses: np.ndarray, kt: float) -> np.ndarray:
    """Return weights for the frames of a contracted run, with which a mean gap is that of a run with all beads.

    A contracted run prefers frames whose energy it underrates. `excesses` are its energies less the true ones, with the
    frames along the first axis, and the weights undo that preference to first order. For a kinetic energy its own gap
    serves as the excess: by the virial theorem that is the share of its atoms, and it is far less noisy than the whole.
    """
    count = len(excesses)
    return 1 + (excesses - excesses.mean(axis=0)) / kt * count / max(count - 1, 1)


def weights_of_gaps(gaps: np.ndarray, kt: float) -> np.ndarray:
    """Return those weights for each entry of the gaps (frames, rows). The stress is weighted as the potential is."""
    excesses = -gaps
    excesses[:, : KINETIC.start] = excesses[:, [POTENTIAL]]
    return weights_of_exact_states(excesses, kt)


def kinetic_energies(displacements: np.ndarray, kinds: np.ndarray, forces: np.ndarray, kt: float) -> np.ndarray:
    """Return the centroid-virial kinetic energy of each kind of atom."""
    return np.bincount(kinds, 1.5 * kt - np.einsum("bax,bax->a", displacements, forces) / (2 * len(displacements)))


def force_sizes(kinds: np.ndarray, forces: np.ndarray) -> np.ndarray:
    """Return, for each kind of atom, the root mean square of the components of forces (beads, atoms, 3)."""
    return np.sqrt(np.bincount(kinds, (forces**2).mean(axis=(0, 2))) / np.bincount(kinds))


def scales_of(kinetic: np.ndarray) -> np.ndarray:
    """Return, for each row of the gaps, the energy of which the tolerance is a share."""
    total = kinetic.sum()
    return np.concatenate([[total], np.full(SHEAR.stop - PRESSURE, _STRESS_OVER_KINETIC * total), kinetic])
