"""The surrogate as loops that Numba compiles, with one bead in each lane of the processor's vectors.

The work is linear in the neighbours. By the addition theorem, the Legendre polynomial of the angle between two arms
is a sum of products of their spherical harmonics. So the sum over all pairs of an atom's arms is a quadratic form in
moments, which are sums over single arms. That form also pairs each arm with itself, which is taken off again. This
is the density trick of the atomic cluster expansion; see Drautz, Phys. Rev. B 99, 014104 (2019).

A real spherical harmonic of the direction (x, y, z) is Q(z) times the real or the imaginary part of (x + iy)^m, where
Q is the m-th derivative of the Legendre polynomial of degree l.

All values that differ between beads are rows of one scratch array, in single precision. It holds a bead's position
less its centroid's, so the precision does not depend on how far an atom is from the origin.

Numba keeps only plain variables in registers. So the four bumps, and the three axes, are written out side by side.
"""

from __future__ import annotations

from math import factorial
from typing import Any, NamedTuple

import numpy as np
from numba import njit

from .._jit import compiled
from ._form import DEGREES, MOST_BUMPS
from ._kept_pairs import Neighbours
from ._lanes import WIDTH, any_below, filled, floor, load, look_up, maximum, minimum, sqrt, store

# The harmonics are ordered by l. Within one l, m = 0 comes first, then the real and the imaginary part of each m.
_HARMONICS = DEGREES**2
HARMONIC_WEIGHTS = np.array(
    [
        (2 if m else 1) * factorial(n - m) / factorial(n + m)
        for n in range(DEGREES)
        for m in np.arange(1, 2 * n + 2) // 2
    ]
)
# The rows of one arm begin with the three of its direction. These are the places of the others.
_LENGTH = 3
_INVERSE = 4  # of the length
_BUMPS = 5
_SLOPES = _BUMPS + MOST_BUMPS  # of the bumps
_ANGULAR = _SLOPES + MOST_BUMPS  # the harmonics
_PER_ARM = _ANGULAR + _HARMONICS
# The moments of one kind of neighbour, by harmonic and then by bump.
_PER_KIND = _HARMONICS * MOST_BUMPS
# The first rows hold the energy, the virial's xx, xy, xz, yy, yz and zz, and the crowding. Positions and forces follow.
_CROWDING = 7
_SUMS = 8
# Atoms that do not feel each other may coincide. Their squared distance, in bohr², then counts as this.
_LEAST_SQUARE = 1e-12

_inline = njit(forceinline=True, error_model="numpy")
Vector = tuple[Any, Any, Any]


class Splines(NamedTuple):
    cutoff: float
    spacing: float
    intervals: np.ndarray  # (kinds, kinds)
    polynomials: np.ndarray  # those of the form, flattened to (rows, 4)
    first_rows: np.ndarray  # (kinds, kinds): where each spline begins in those
    closest: np.ndarray  # (kinds, kinds): the distances that the crowding is measured by


class Triplets(NamedTuple):
    reach: float
    bumps: np.ndarray  # (kinds, kinds), as are the next two
    shortest: np.ndarray
    widths: np.ndarray
    couplings: np.ndarray  # (kinds, degrees, channels, channels)
    at_no_angle: np.ndarray  # their sum over the degrees, which is what an arm makes with itself
    weights: np.ndarray  # of each harmonic in the addition theorem


def scratch_rows(natoms: int, nkinds: int, most_arms: int) -> int:
    return _SUMS + 6 * natoms + (nkinds + 1) * _PER_KIND + most_arms * _PER_ARM


@_inline
def _load3(rows: np.ndarray, first: int) -> Vector:
    return load(rows, first), load(rows, first + 1), load(rows, first + 2)


@_inline
def _load4(rows: np.ndarray, first: int) -> tuple[Any, Any, Any, Any]:
    return load(rows, first), load(rows, first + 1), load(rows, first + 2), load(rows, first + 3)


@_inline
def _add(rows: np.ndarray, row: int, value: Any) -> None:
    store(rows, row, load(rows, row) + value)


@_inline
def _apply(rows: np.ndarray, centre: int, end: int, vector: Vector, gradient: Vector, energy: Any) -> None:
    """Add a term's energy, virial and forces, given its gradient by the vector between two atoms' rows of forces."""
    x, y, z = vector
    gx, gy, gz = gradient
    for row, value in enumerate((energy, gx * x, gx * y, gx * z, gy * y, gy * z, gz * z)):
        _add(rows, row, value)
    for axis, value in enumerate(gradient):
        _add(rows, centre + axis, value)
        store(rows, end + axis, load(rows, end + axis) - value)


@_inline
def _bump(rows: np.ndarray, arm: int, bump: int, position: Any, fade: Any, by_offset: Any, by_fade: Any) -> None:
    """Store one bump of an arm, and its slope. `_columns._bumps` has the formula."""
    offset = position - bump
    core = maximum(1.0 - offset * offset * (1 / 16), 0.0)
    third = core * core * core
    seventh = third * third * core
    store(rows, arm + _BUMPS + bump, seventh * core * fade)
    store(rows, arm + _SLOPES + bump, seventh * (offset * by_offset + core * by_fade))


@_inline
def _in_plane(x: Any, y: Any) -> tuple[Any, ...]:
    """Return the real and the imaginary part of (x + iy)^m, for m from 2 to 4."""
    c2 = x * x - y * y
    s2 = 2.0 * x * y
    return c2, s2, c2 * x - s2 * y, s2 * x + c2 * y, c2 * c2 - s2 * s2, 2.0 * c2 * s2


@_inline
def _along_z(z: Any) -> tuple[Any, ...]:
    """Return the functions Q that are not constant, but for Q of l = 1."""
    zz = z * z
    q2 = 1.5 * zz - 0.5, 3.0 * z
    q3 = (2.5 * zz - 1.5) * z, 7.5 * zz - 1.5, 15.0 * z
    q4 = (4.375 * zz - 3.75) * zz + 0.375, (17.5 * zz - 7.5) * z, 52.5 * zz - 7.5, 105.0 * z
    return q2 + q3 + q4


@_inline
def _new_arm(rows: np.ndarray, arm: int, vector: Vector, r: Any, inverse: Any, bumps: tuple[float, ...]) -> None:
    """Fill the rows of an arm. `bumps` holds the reach, and the shortest distance and the width for its two kinds."""
    reach, shortest, width = bumps
    x = vector[0] * inverse
    y = vector[1] * inverse
    z = vector[2] * inverse
    for row, value in enumerate((x, y, z, r, inverse)):
        store(rows, arm + row, value)
    over_sum = 1.0 / (r + shortest)
    fade = maximum(1.0 - r * r * (1 / (reach * reach)), 0.0)
    position = (r - shortest) * over_sum * (2 / width)
    cube = fade * fade * fade
    by_offset = cube * over_sum * over_sum * (-4 * shortest / width)
    by_fade = fade * fade * r * (-6 / (reach * reach))
    for bump in range(MOST_BUMPS):
        _bump(rows, arm, bump, position, cube, by_offset, by_fade)
    c2, s2, c3, s3, c4, s4 = _in_plane(x, y)
    q20, q21, q30, q31, q32, q40, q41, q42, q43 = _along_z(z)
    low = filled(1.0), z, x, y, q20, q21 * x, q21 * y, 3.0 * c2, 3.0 * s2
    third = q30, q31 * x, q31 * y, q32 * c2, q32 * s2, 15.0 * c3, 15.0 * s3
    fourth = q40, q41 * x, q41 * y, q42 * c2, q42 * s2, q43 * c3, q43 * s3, 105.0 * c4, 105.0 * s4
    for harmonic, value in enumerate(low + third + fourth):
        store(rows, arm + _ANGULAR + harmonic, value)


@_inline
def _sum_moments(rows: np.ndarray, moments: int, first_arm: int, last_arm: int) -> None:
    """Sum the moments of the arms of one kind, two harmonics at a time so that the sums stay in registers."""
    for pair in range((_HARMONICS + 1) // 2):
        one = 2 * pair
        other = min(2 * pair + 1, _HARMONICS - 1)
        a0 = a1 = a2 = a3 = b0 = b1 = b2 = b3 = filled(0.0)
        for arm in range(first_arm, last_arm, _PER_ARM):
            r0, r1, r2, r3 = _load4(rows, arm + _BUMPS)
            a = load(rows, arm + _ANGULAR + one)
            b = load(rows, arm + _ANGULAR + other)
            a0, a1, a2, a3 = a0 + a * r0, a1 + a * r1, a2 + a * r2, a3 + a * r3
            b0, b1, b2, b3 = b0 + b * r0, b1 + b * r1, b2 + b * r2, b3 + b * r3
        for bump, value in enumerate((a0, a1, a2, a3)):
            store(rows, moments + MOST_BUMPS * one + bump, value)
        for bump, value in enumerate((b0, b1, b2, b3)):
            store(rows, moments + MOST_BUMPS * other + bump, value)


@_inline
def _couple(
    rows: np.ndarray, moments: int, fields: int, triplets: Triplets, centre: int, kind: int, bounds: np.ndarray
) -> None:
    """Find the derivatives of the quadratic form by the moments of one kind of neighbour. They are called fields."""
    couplings = triplets.couplings
    own = MOST_BUMPS * kind
    for degree in range(DEGREES):
        for harmonic in range(degree * degree, (degree + 1) * (degree + 1)):
            f0 = f1 = f2 = f3 = filled(0.0)
            for other in range(len(bounds) - 1):
                for bump in range(triplets.bumps[centre, other] if bounds[other] < bounds[other + 1] else 0):
                    moment = load(rows, moments + other * _PER_KIND + MOST_BUMPS * harmonic + bump)
                    channel = MOST_BUMPS * other + bump
                    f0 += moment * couplings[centre, degree, channel, own]
                    f1 += moment * couplings[centre, degree, channel, own + 1]
                    f2 += moment * couplings[centre, degree, channel, own + 2]
                    f3 += moment * couplings[centre, degree, channel, own + 3]
            for bump, value in enumerate((f0, f1, f2, f3)):
                store(rows, fields + MOST_BUMPS * harmonic + bump, value * triplets.weights[harmonic])


@_inline
def _field(rows: np.ndarray, fields: int, harmonic: int, bumps: tuple[Any, ...]) -> Any:
    """Return the factor of one harmonic in the energy of an arm."""
    f0, f1, f2, f3 = _load4(rows, fields + MOST_BUMPS * harmonic)
    return f0 * bumps[0] + f1 * bumps[1] + f2 * bumps[2] + f3 * bumps[3]


@_inline
def _by_direction(rows: np.ndarray, arm: int, fields: int) -> Vector:
    """Return the gradient of an arm's energy by its direction, before that is confined to the unit sphere."""
    x, y, z = _load3(rows, arm)
    bumps = _load4(rows, arm + _BUMPS)
    c2, s2, c3, s3, _, _ = _in_plane(x, y)
    _, q21, _, q31, q32, _, q41, q42, q43 = _along_z(z)
    # For each m, the factors of the real and the imaginary part, and their derivatives by z.
    gz = _field(rows, fields, 1, bumps) + q21 * _field(rows, fields, 4, bumps)
    gz += q31 * _field(rows, fields, 9, bumps) + q41 * _field(rows, fields, 16, bumps)
    gx = gy = filled(0.0)
    for part in range(2):
        t1 = _field(rows, fields, 2 + part, bumps)
        t2 = _field(rows, fields, 5 + part, bumps)
        t3 = _field(rows, fields, 10 + part, bumps)
        t4 = _field(rows, fields, 17 + part, bumps)
        first = t1 + q21 * t2 + q31 * t3 + q41 * t4
        first_z = 3.0 * t2 + q32 * t3 + q42 * t4
        t2 = _field(rows, fields, 7 + part, bumps)
        t3 = _field(rows, fields, 12 + part, bumps)
        t4 = _field(rows, fields, 19 + part, bumps)
        second = 2.0 * (3.0 * t2 + q32 * t3 + q42 * t4)
        second_z = 15.0 * t3 + q43 * t4
        t3 = _field(rows, fields, 14 + part, bumps)
        t4 = _field(rows, fields, 21 + part, bumps)
        third = 3.0 * (15.0 * t3 + q43 * t4)
        third_z = 105.0 * t4
        fourth = 420.0 * _field(rows, fields, 23 + part, bumps)
        real = first + second * x + third * c2 + fourth * c3
        imaginary = second * y + third * s2 + fourth * s3
        if part == 0:
            gx, gy, gz = gx + real, gy - imaginary, gz + first_z * x + second_z * c2 + third_z * c3
        else:
            gx, gy, gz = gx + imaginary, gy + real, gz + first_z * y + second_z * s2 + third_z * s3
    return gx, gy, gz


@_inline
def _by_bumps(
    rows: np.ndarray, arm: int, fields: int, with_itself: np.ndarray, centre: int, kind: int
) -> tuple[Any, Any]:
    """Return an arm's share of the energy, and the derivative of the whole energy by its length."""
    s0 = s1 = s2 = s3 = filled(0.0)
    for harmonic in range(_HARMONICS):
        f0, f1, f2, f3 = _load4(rows, fields + MOST_BUMPS * harmonic)
        angular = load(rows, arm + _ANGULAR + harmonic)
        s0, s1, s2, s3 = s0 + angular * f0, s1 + angular * f1, s2 + angular * f2, s3 + angular * f3
    own = MOST_BUMPS * kind
    for bump in range(MOST_BUMPS):
        value = load(rows, arm + _BUMPS + bump)
        s0 -= value * with_itself[centre, own + bump, own]
        s1 -= value * with_itself[centre, own + bump, own + 1]
        s2 -= value * with_itself[centre, own + bump, own + 2]
        s3 -= value * with_itself[centre, own + bump, own + 3]
    r0, r1, r2, r3 = _load4(rows, arm + _BUMPS)
    d0, d1, d2, d3 = _load4(rows, arm + _SLOPES)
    return 0.5 * (r0 * s0 + r1 * s1 + r2 * s2 + r3 * s3), d0 * s0 + d1 * s1 + d2 * s2 + d3 * s3


@_inline
def _spline(splines: Splines, one: int, other: int, r: Any) -> tuple[Any, Any]:
    """Return the energy of a pair and its derivative. Beyond the cutoff both are exactly zero."""
    depth = maximum((splines.cutoff - r) * (1 / splines.spacing), 0.0)
    interval = minimum(floor(depth), splines.intervals[one, other])
    a, b, c, d = look_up(splines.polynomials, interval + splines.first_rows[one, other])
    t = depth - interval
    return a + t * (b + t * (c + t * d)), (b + t * (2.0 * c + 3.0 * t * d)) * (-1 / splines.spacing)


@_inline
def _between(cell: np.ndarray, centroids: np.ndarray, one: int, other: int, axis: int, image: Vector) -> float:
    """Return one component of the vector from an atom's centroid to a periodic image of another's."""
    shift = cell[axis, 0] * image[0] + cell[axis, 1] * image[1] + cell[axis, 2] * image[2]
    return centroids[3 * other + axis] - centroids[3 * one + axis] + shift


@_inline
def _carry_over(rows: np.ndarray, totals: np.ndarray) -> None:
    """Move the energy and the virial so far into `totals`, which has double precision."""
    for row in range(_CROWDING):
        for lane in range(WIDTH):
            totals[row, lane] += rows[row, lane]
        store(rows, row, filled(0.0))


@compiled(nogil=True)
def evaluate(
    cell: np.ndarray,
    centroids: np.ndarray,
    beads: np.ndarray,
    kinds: np.ndarray,
    neighbours: Neighbours,
    splines: Splines,
    triplets: Triplets,
    rows: np.ndarray,
    energies: np.ndarray,
    forces: np.ndarray,
    virials: np.ndarray,
    crowding: np.ndarray,
) -> None:
    """Fill in the `energies`, `forces` and `virials` of `beads`. `rows` is scratch of the size of `scratch_rows`.

    A bead's `crowding` is the largest ratio, over its pairs, of `splines.closest` to their distance.
    """
    nbeads = len(beads)
    natoms = len(kinds)
    nkinds = len(triplets.bumps)
    # These are the first rows of the positions, the forces, the moments, the fields and the arms.
    q = _SUMS
    f = _SUMS + 3 * natoms
    moments = _SUMS + 6 * natoms
    fields = moments + nkinds * _PER_KIND
    arms = moments + (nkinds + 1) * _PER_KIND
    flat_beads = beads.reshape(nbeads, -1)
    flat_forces = forces.reshape(nbeads, -1)
    # The arms of one atom: the rows at which those of each kind begin, and the row of each one's force.
    bounds = np.empty(nkinds + 1, np.intp)
    ends = np.empty((len(rows) - arms) // _PER_ARM, np.intp)
    starts, others, images, has_spline = neighbours
    totals = np.empty((_CROWDING, WIDTH))  # the energy and the virial are summed over the atoms in double precision
    for first_bead in range(0, nbeads, WIDTH):
        rows[:moments] = 0.0
        totals[:] = 0.0
        for row in range(3 * natoms):
            for lane in range(WIDTH):  # spare lanes repeat the last bead
                rows[q + row, lane] = flat_beads[min(first_bead + lane, nbeads - 1), row] - centroids[row]
        for atom in range(natoms):
            centre = kinds[atom]
            x0, y0, z0 = _load3(rows, q + 3 * atom)
            count = 0
            kind = 0
            bounds[0] = arms
            _carry_over(rows, totals)
            # First add the pairs of this atom, and collect its arms.
            for entry in range(starts[atom], starts[atom + 1]):
                other = others[entry]
                image = (images[entry, 0], images[entry, 1], images[entry, 2])
                x, y, z = _load3(rows, q + 3 * other)
                x = x - x0 + _between(cell, centroids, atom, other, 0, image)
                y = y - y0 + _between(cell, centroids, atom, other, 1, image)
                z = z - z0 + _between(cell, centroids, atom, other, 2, image)
                square = x * x + y * y + z * z
                end = kinds[other]
                is_pair = has_spline[entry] & any_below(square, splines.cutoff**2)
                is_arm = (triplets.bumps[centre, end] > 0) & any_below(square, triplets.reach**2)
                if not (is_pair | is_arm):
                    continue
                r = sqrt(maximum(square, _LEAST_SQUARE))
                inverse = 1.0 / r
                if is_pair:
                    energy, slope = _spline(splines, centre, end, r)
                    store(rows, _CROWDING, maximum(inverse * splines.closest[centre, end], load(rows, _CROWDING)))
                    slope *= inverse
                    _apply(rows, f + 3 * atom, f + 3 * other, (x, y, z), (slope * x, slope * y, slope * z), energy)
                if is_arm:
                    while kind < end:
                        kind += 1
                        bounds[kind] = arms + count * _PER_ARM
                    bumps = triplets.reach, triplets.shortest[centre, end], triplets.widths[centre, end]
                    _new_arm(rows, arms + count * _PER_ARM, (x, y, z), r, inverse, bumps)
                    ends[count] = f + 3 * other
                    count += 1
            # Then add its triplets, which need two arms.
            if count < 2:
                continue
            for later in range(kind + 1, nkinds + 1):
                bounds[later] = arms + count * _PER_ARM
            for kind in range(nkinds):
                if bounds[kind] < bounds[kind + 1]:
                    _sum_moments(rows, moments + kind * _PER_KIND, bounds[kind], bounds[kind + 1])
            for kind in range(nkinds):
                if bounds[kind] < bounds[kind + 1]:
                    _couple(rows, moments, fields, triplets, centre, kind, bounds)
                for arm in range(bounds[kind], bounds[kind + 1], _PER_ARM):
                    energy, by_length = _by_bumps(rows, arm, fields, triplets.at_no_angle, centre, kind)
                    gx, gy, gz = _by_direction(rows, arm, fields)
                    x, y, z = _load3(rows, arm)
                    r = load(rows, arm + _LENGTH)
                    inverse = load(rows, arm + _INVERSE)
                    along = by_length - inverse * (gx * x + gy * y + gz * z)
                    gradient = inverse * gx + along * x, inverse * gy + along * y, inverse * gz + along * z
                    _apply(rows, f + 3 * atom, ends[(arm - arms) // _PER_ARM], (r * x, r * y, r * z), gradient, energy)
        _carry_over(rows, totals)
        for lane in range(min(WIDTH, nbeads - first_bead)):
            bead = first_bead + lane
            energies[bead], crowding[bead] = totals[0, lane], rows[_CROWDING, lane]
            for index, (one, two) in enumerate(((0, 0), (0, 1), (0, 2), (1, 1), (1, 2), (2, 2))):
                virials[bead, one, two] = virials[bead, two, one] = -totals[1 + index, lane]
            for row in range(3 * natoms):
                flat_forces[bead, row] = rows[f + row, lane]
