"""The potential of `_potential.py` as loops that Numba compiles. It is optional, and gives the same numbers."""

from __future__ import annotations

import numpy as np
from numba import njit

from ._form import POWERS, SWITCH_FROM, SWITCH_TO

_compile = njit(cache=True, fastmath={"contract", "arcp", "nsz"}, error_model="numpy")


@_compile
def evaluate(
    beads: np.ndarray,
    kinds: np.ndarray,
    first: np.ndarray,
    second: np.ndarray,
    shifts: np.ndarray,
    splines: tuple,
    angles: tuple,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the energies, forces and virials of all beads. The two tuples hold the arrays of the form."""
    cutoff, spacing, intervals, polynomials = splines
    arm_lengths = angles[1]
    nbeads, natoms = beads.shape[:2]
    energies, forces, virials = np.zeros(nbeads), np.zeros(beads.shape), np.zeros((nbeads, 3, 3))
    # The arms of each central atom form a linked list: `latest` is its last arm, and `earlier` leads to the one before.
    latest, earlier = np.empty(natoms, np.int64), np.empty(2 * len(first), np.int64)
    ends, arms = np.empty(2 * len(first), np.int64), np.empty((2 * len(first), 4))
    near, vectors = np.empty(len(first) + 1, np.int64), np.empty((len(first) + 1, 4))
    for bead in range(nbeads):
        q, f = beads[bead], forces[bead]
        count = 0
        for pair in range(len(first)):  # without a branch, which the processor could not predict
            i, j = first[pair], second[pair]
            x = q[j, 0] - q[i, 0] + shifts[pair, 0]
            y = q[j, 1] - q[i, 1] + shifts[pair, 1]
            z = q[j, 2] - q[i, 2] + shifts[pair, 2]
            square = x * x + y * y + z * z
            near[count], vectors[count, 0], vectors[count, 1], vectors[count, 2], vectors[count, 3] = (
                pair,
                x,
                y,
                z,
                square,
            )
            count += square < cutoff * cutoff
        latest[:] = -1
        narms, energy = 0, 0.0
        xx = xy = xz = yy = yz = zz = 0.0
        for edge in range(count):
            i, j = first[near[edge]], second[near[edge]]
            x, y, z, r = vectors[edge, 0], vectors[edge, 1], vectors[edge, 2], np.sqrt(vectors[edge, 3])
            one, other, depth = kinds[i], kinds[j], (cutoff - r) / spacing
            interval = min(int(depth), intervals[one, other])
            t, p = depth - interval, polynomials[one, other, interval]
            energy += p[0] + t * (p[1] + t * (p[2] + t * p[3]))
            push = (p[1] + t * (2 * p[2] + 3 * t * p[3])) / (spacing * r)
            _add(f, j, push * x, push * y, push * z)
            _add(f, i, -push * x, -push * y, -push * z)
            xx, xy, xz = xx + push * x * x, xy + push * x * y, xz + push * x * z
            yy, yz, zz = yy + push * y * y, yz + push * y * z, zz + push * z * z
            for centre, end, sign in (i, j, 1.0), (j, i, -1.0):
                if r < arm_lengths[kinds[centre], kinds[end]]:
                    earlier[narms], latest[centre], ends[narms] = latest[centre], narms, end
                    arms[narms, 0], arms[narms, 1], arms[narms, 2], arms[narms, 3] = sign * x, sign * y, sign * z, r
                    narms += 1
        virials[bead] = np.array(((xx, xy, xz), (xy, yy, yz), (xz, yz, zz)))
        for centre in range(natoms):
            a = latest[centre]
            while a >= 0:
                b = earlier[a]
                while b >= 0:
                    energy += _angle(centre, ends[a], ends[b], arms[a], arms[b], kinds, angles, f, virials[bead])
                    b = earlier[b]
                a = earlier[a]
        energies[bead] = energy
    return energies, forces, virials


@njit(inline="always")
def _add(forces: np.ndarray, atom: int, x: float, y: float, z: float) -> None:
    forces[atom, 0] += x
    forces[atom, 1] += y
    forces[atom, 2] += z


@_compile
def _switch(excess: float) -> tuple[float, float]:
    x = min(max((excess - SWITCH_FROM) / (SWITCH_TO - SWITCH_FROM), 0.0), 1.0)
    return 1 - x**3 * (10 - 15 * x + 6 * x * x), -30 * (x * (1 - x)) ** 2 / (SWITCH_TO - SWITCH_FROM)


@_compile
def _angle(
    centre: int,
    one: int,
    other: int,
    u: np.ndarray,
    v: np.ndarray,
    kinds: np.ndarray,
    angles: tuple,
    forces: np.ndarray,
    virial: np.ndarray,
) -> float:
    """Add the forces and the virial of one angle, and return its energy. Each arm is a vector and then its length."""
    radii, _, index, coefficients = angles
    kind = index[kinds[centre], kinds[one], kinds[other]]
    if kind < 0:
        return 0.0
    cosine = (u[0] * v[0] + u[1] * v[1] + u[2] * v[2]) / (u[3] * v[3])
    s1, s2 = u[3] - radii[kinds[centre]] - radii[kinds[one]], v[3] - radii[kinds[centre]] - radii[kinds[other]]
    (w1, dw1), (w2, dw2) = _switch(s1), _switch(s2)
    x, value, by_cosine, by_sum, by_product = cosine + 1 / 3, 0.0, 0.0, 0.0, 0.0
    for power in range(POWERS - 1, -1, -1):  # Horner's scheme
        c = coefficients[kind, power]
        by_cosine, value = by_cosine * x + value, value * x + c[0] + c[1] * (s1 + s2) + c[2] * s1 * s2
        by_sum, by_product = by_sum * x + c[1], by_product * x + c[2]
    by_cosine *= w1 * w2
    by_u = w2 * (dw1 * value + w1 * (by_sum + by_product * s2))
    by_v = w1 * (dw2 * value + w2 * (by_sum + by_product * s1))
    for axis in range(3):
        on_one = -(by_u * u[axis] + by_cosine * (v[axis] / v[3] - cosine * u[axis] / u[3])) / u[3]
        on_other = -(by_v * v[axis] + by_cosine * (u[axis] / u[3] - cosine * v[axis] / v[3])) / v[3]
        forces[one, axis] += on_one
        forces[other, axis] += on_other
        forces[centre, axis] -= on_one + on_other
        for second in range(3):
            virial[second, axis] += u[second] * on_one + v[second] * on_other
    return w1 * w2 * value
