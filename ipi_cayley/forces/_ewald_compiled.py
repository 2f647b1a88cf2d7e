"""The Ewald sum, as loops that Numba compiles."""

from __future__ import annotations

import numpy as np
from numpy.polynomial import Chebyshev, chebyshev
from scipy.special import hyp1f1

from .._jit import compiled
from ._ewald import REACH, Lattice, Terms

_compile = compiled(fastmath={"reassoc", "contract", "arcp", "nsz"})


def _series(a: float, scale: float) -> np.ndarray:
    """Return scale · 1F1(a; a + 1; -u) for u up to REACH², as a polynomial in 2u/REACH² - 1, highest power first."""
    fit = Chebyshev.interpolate(lambda t: scale * hyp1f1(a, a + 1, -(t + 1) * REACH**2 / 2), 23)
    return chebyshev.cheb2poly(fit.coef)[::-1].copy()


# erf(x)/x and minus twice its derivative by u = x². Unlike a call of erfc, a polynomial is vectorised.
_SCREEN, _SCREEN_SLOPE = _series(0.5, 2 / np.pi**0.5), _series(1.5, 4 / 3 / np.pi**0.5)


def ewald(lattice: Lattice, r: np.ndarray, charges: np.ndarray) -> Terms:
    """Return the Coulomb energy, forces and virial of a neutral set of point charges."""
    waves, count = lattice.waves, r.shape[1]
    fractional = np.ascontiguousarray(lattice.fractional(r).swapaxes(0, 1))
    energy = np.full(count, -lattice.alpha / np.sqrt(np.pi) * (charges @ charges))
    near, gradient = np.zeros((2, *fractional.shape))
    virial, by_wave = np.zeros((count, 3, 3)), np.empty((count, *waves.weight.shape))
    for i, sites in enumerate(fractional):
        energy[i] += _real_space(sites, charges, lattice.cell, lattice.alpha, near[i], virial[i])
        _reciprocal(sites, charges, waves.h, waves.k, waves.limits, waves.weight, by_wave[i], gradient[i])
    by_wave = by_wave.reshape(count, -1)
    forces = near - 2 * np.pi * lattice.inverse @ gradient
    return Terms(
        energy + by_wave.sum(axis=1), forces.swapaxes(0, 1), virial + (by_wave @ waves.strain).reshape(count, 3, 3)
    )


@_compile
def _polynomial(c: np.ndarray, t: float) -> float:
    """Evaluate a polynomial of 24 terms as six interleaved Horner chains, which the processor works on side by side."""
    t2 = t * t
    t6 = t2 * t2 * t2
    a0 = a1 = a2 = a3 = a4 = a5 = 0.0
    for k in range(0, 24, 6):
        a5, a4, a3 = a5 * t6 + c[k], a4 * t6 + c[k + 1], a3 * t6 + c[k + 2]
        a2, a1, a0 = a2 * t6 + c[k + 3], a1 * t6 + c[k + 4], a0 * t6 + c[k + 5]
    return a0 + t * a1 + t2 * (a2 + t * a3 + t2 * (a4 + t * a5))


@_compile
def _real_space(
    sites: np.ndarray, charges: np.ndarray, cell: np.ndarray, alpha: float, forces: np.ndarray, virial: np.ndarray
) -> float:
    """Add the real-space forces and virial in place, and return the energy.

    Site i meets site i + s (mod n) for s up to n/2, so that every inner loop runs over all sites.
    """
    n, cubed = len(charges), alpha**3
    ring, ring_charges = np.concatenate((sites, sites), axis=1), np.concatenate((charges, charges))
    pushed, d, push = np.zeros((3, 2 * n)), np.empty((3, n)), np.empty((3, n))
    r2, slope, energy = np.empty(n), np.empty(n), np.zeros(n)
    moments = np.zeros((3, 3, n))
    for shift in range(1, n // 2 + 1):
        for axis in range(3):
            own, other, wrapped = sites[axis], ring[axis, shift:], push[axis]
            for i in range(n):
                wrapped[i] = other[i] - own[i] - np.rint(other[i] - own[i])
        for axis in range(3):
            a, b, c = cell[0, axis], cell[1, axis], cell[2, axis]
            for i in range(n):
                d[axis, i] = a * push[0, i] + b * push[1, i] + c * push[2, i]
        for i in range(n):
            r2[i] = d[0, i] ** 2 + d[1, i] ** 2 + d[2, i] ** 2
        share = 0.5 if 2 * shift == n else 1.0
        partners = ring_charges[shift:]
        for i in range(n):
            t = 2 * (alpha / REACH) ** 2 * r2[i] - 1
            inverse = 1 / np.sqrt(r2[i])
            product = share * charges[i] * partners[i] * (1.0 if t < 1 else 0.0)
            energy[i] += product * (inverse - alpha * _polynomial(_SCREEN, t))
            slope[i] = product * (inverse * inverse * inverse - cubed * _polynomial(_SCREEN_SLOPE, t))
        for axis in range(3):
            partner = pushed[axis, shift:]
            for i in range(n):
                push[axis, i] = slope[i] * d[axis, i]
                forces[axis, i] -= push[axis, i]
            for i in range(n):
                partner[i] += push[axis, i]
            for second in range(axis + 1):
                for i in range(n):
                    moments[axis, second, i] += push[axis, i] * d[second, i]
    forces += pushed[:, :n] + pushed[:, n:]
    for axis in range(3):
        for second in range(axis + 1):
            virial[axis, second] = virial[second, axis] = moments[axis, second].sum()
    return energy.sum()


@_compile
def _reciprocal(
    sites: np.ndarray,
    charges: np.ndarray,
    hs: np.ndarray,
    ks: np.ndarray,
    limits: np.ndarray,
    weight: np.ndarray,
    energies: np.ndarray,
    gradient: np.ndarray,
) -> None:
    """Fill in the energy of each wave, and the gradient by the sites' phase angles. Waves ±l share their products."""
    n, columns, top, lines = len(charges), len(hs), limits.max(), limits[2] + 1
    cos, sin = np.ones((3, top + 2, n)), np.zeros((3, top + 2, n))
    for axis in range(3):
        c, s = np.cos(2 * np.pi * sites[axis]), np.sin(2 * np.pi * sites[axis])
        for power in range(top):
            _turn(cos[axis, power], sin[axis, power], c, s, 1.0, cos[axis, power + 1], sin[axis, power + 1])
    cos[0] *= charges
    sin[0] *= charges
    plane, line = np.empty((2 * columns, n)), np.concatenate((cos[2, :lines], sin[2, :lines]))
    for column in range(columns):
        h, k, sign = hs[column], abs(ks[column]), float(np.sign(ks[column]))
        _turn(cos[0, h], sin[0, h], cos[1, k], sin[1, k], sign, plane[column], plane[columns + column])

    sums = plane @ np.ascontiguousarray(line.T)
    slopes = np.empty_like(sums)
    for column in range(columns):
        for m in range(lines):
            rc, rs = sums[column, m], sums[column, lines + m]
            ic, is_ = sums[columns + column, m], sums[columns + column, lines + m]
            up = weight[column, lines - 1 + m]
            down = weight[column, lines - 1 - m] if m > 0 else 0.0
            energies[column, lines - 1 - m] = down * ((rc + is_) ** 2 + (ic - rs) ** 2)
            energies[column, lines - 1 + m] = up * ((rc - is_) ** 2 + (ic + rs) ** 2)
            both, excess = 2 * (up + down), 2 * (up - down)
            slopes[column, m], slopes[columns + column, lines + m] = both * rc - excess * is_, both * is_ - excess * rc
            slopes[columns + column, m], slopes[column, lines + m] = both * ic + excess * rs, both * rs + excess * ic

    by_plane, by_line = slopes @ line, slopes.T @ plane
    for column in range(columns):
        _add_torque(gradient[0], hs[column], plane, by_plane, column)
        _add_torque(gradient[1], ks[column], plane, by_plane, column)
    for m in range(lines):
        _add_torque(gradient[2], m, line, by_line, m)


@_compile
def _turn(
    a: np.ndarray, b: np.ndarray, c: np.ndarray, d: np.ndarray, sign: float, x: np.ndarray, y: np.ndarray
) -> None:
    """Set x + iy to (a + ib)(c + i·sign·d)."""
    for i in range(len(a)):
        x[i] = a[i] * c[i] - sign * b[i] * d[i]
    for i in range(len(a)):
        y[i] = b[i] * c[i] + sign * a[i] * d[i]


@_compile
def _add_torque(total: np.ndarray, factor: int, phases: np.ndarray, slopes: np.ndarray, row: int) -> None:
    """Add the derivative by the angle of a row of phases, whose imaginary parts are in the array's second half."""
    other = row + len(phases) // 2
    for i in range(len(total)):
        total[i] += factor * (slopes[other, i] * phases[row, i] - slopes[row, i] * phases[other, i])
