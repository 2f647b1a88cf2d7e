"""The Ewald sum in NumPy, against which the compiled one is tested."""

import numpy as np
from scipy.special import erfc

from ipi_cayley.forces._ewald import Terms, pair_sum


def ewald(lattice, r, charges):
    """Return the Coulomb energy, forces and virial of a neutral set of point charges."""
    alpha = lattice.alpha

    def screened(r2):
        distance = np.sqrt(r2)
        energy = erfc(alpha * distance) / distance
        return energy, (energy + 2 * alpha / np.sqrt(np.pi) * np.exp(-(alpha**2) * r2)) / r2

    near = pair_sum(lattice, r, charges, screened, lattice.inradius)
    far = _reciprocal(lattice, r, charges)
    self_energy = alpha / np.sqrt(np.pi) * (charges @ charges)
    return Terms(near.energy + far.energy - self_energy, near.forces + far.forces, near.virial + far.virial)


def _reciprocal(lattice, r, charges):
    """Return the reciprocal part of the Ewald sum.

    exp(ik·r) is a product over the three axes, so the sums over sites and over l are matrix products.
    """
    waves = lattice.waves
    _, count, n = r.shape
    top = waves.limits.max()
    phase = np.empty((3, count, 2 * top + 1, n), complex)  # index `top` is the zeroth power
    phase[:, :, top] = 1
    unit = np.exp(2j * np.pi * lattice.fractional(r))
    for power in range(top, 2 * top):
        np.multiply(phase[:, :, power], unit, out=phase[:, :, power + 1])
    np.conjugate(phase[:, :, :top:-1], out=phase[:, :, :top])
    plane = (phase[0] * charges).take(top + waves.h, axis=1)
    plane *= phase[1].take(top + waves.k, axis=1)
    line = phase[2].take(top + waves.l, axis=1)

    structure = plane @ line.transpose(0, 2, 1)
    field = waves.weight * structure.conj()
    energies = (field * structure).real.reshape(count, -1)
    field = field.transpose(0, 2, 1)
    moments = np.concatenate([field * waves.h, field * waves.k, field * waves.l[:, None]], axis=1)
    gradient = ((moments @ plane).reshape(count, 3, -1, n) * line[:, None]).imag.sum(axis=2)
    forces = np.einsum("xy,sya->xsa", 4 * np.pi * lattice.inverse, gradient)
    return Terms(energies.sum(axis=1), forces, (energies @ waves.strain).reshape(count, 3, 3))
