"""The q-TIP4P/F water model (Habershon, Markland and Manolopoulos, 2009), in atomic units."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ._ewald import PAIRS_PER_BLOCK, Lattice, Terms, outer_sum, pair_sum

BOHR = 0.529177210903  # Å

_BOND_DEPTH, _BOND_RANGE, _BOND_LENGTH = 0.185, 1.21, 1.78
_ANGLE_STIFFNESS, _ANGLE = 0.07, np.radians(107.4)
_CHARGE_H = 0.5564
_M_SHARE = 0.13194  # the weight of each hydrogen in the site of the negative charge
_EPSILON, _SIGMA = 2.95147e-4, 5.96946
# As in i-PI's Fortran driver: minimum images within 9 Å, with no shift and no tail.
_LJ_CUTOFF = 9.0 / BOHR

PARTS = ("all", "intra", "inter")


def require_water(symbols: Sequence[str]) -> None:
    """Raise unless the atoms come as O, H, H, molecule by molecule."""
    cure = "List the atoms molecule by molecule, as O H H O H H ..."
    if len(symbols) == 0 or len(symbols) % 3:
        raise ValueError(f"q-TIP4P/F needs whole water molecules, not {len(symbols)} atoms. {cure}")
    for index, symbol in enumerate(symbols):
        if not symbol.startswith(("H", "D", "T") if index % 3 else "O") or symbol[1:2].islower():
            raise ValueError(f"q-TIP4P/F cannot take {symbol} as atom {index} (counted from 0). {cure}")


class Water:
    """Evaluates the model, or one part of it, for many structures that share a cell."""

    def __init__(self, part: str = "all") -> None:
        if part not in PARTS:
            raise ValueError(f"q-TIP4P/F has no part {part!r}. Choose from {', '.join(PARTS)}.")
        self.part = part
        self._cached: tuple[bytes, Lattice] | None = None
        # Once glibc has freed a block this large, it keeps smaller ones for reuse. Without that, every
        # temporary below comes fresh from the kernel, which costs more than the arithmetic.
        np.empty(3_000_000)

    def __call__(self, cell: np.ndarray, positions: np.ndarray) -> tuple[np.ndarray, ...]:
        """Return energies, forces, virials and dipoles, for the cell's row vectors and positions (structures, atoms,
        3).
        """
        if self._cached is None or self._cached[0] != cell.tobytes():
            self._cached = cell.tobytes(), Lattice(np.array(cell, float))
        lattice = self._cached[1]
        count, natoms, _ = positions.shape
        # (axis, structure, atom of the molecule, molecule)
        r = positions.reshape(count, -1, 3, 3).transpose(3, 0, 2, 1)
        oxygens = r[:, :, 0]
        bonds = lattice.nearest(lattice.fractional(r[:, :, 1:] - r[:, :, :1]))
        parts = []
        with np.errstate(all="ignore"):  # a run that has blown up gets NaN back, and reports it itself
            if self.part != "inter":
                parts.append(_intramolecular(bonds))
            if self.part != "intra":
                parts.append(_intermolecular(lattice, oxygens, bonds))
        energy, forces, virial = (np.sum(terms, axis=0) for terms in zip(*parts, strict=True))
        dipole = _CHARGE_H * (1 - 2 * _M_SHARE) * bonds.sum(axis=(2, 3)).T
        return energy, forces.transpose(1, 3, 2, 0).reshape(count, natoms, 3), virial, dipole


def _intramolecular(bonds: np.ndarray) -> Terms:
    length = np.sqrt((bonds**2).sum(axis=0))
    direction = bonds / length
    x = _BOND_RANGE * (length - _BOND_LENGTH)
    stretch = _BOND_DEPTH * x**2 * (1 - x + 7 / 12 * x**2)
    on_h = -_BOND_DEPTH * _BOND_RANGE * x * (2 - 3 * x + 7 / 3 * x**2) * direction

    cosine = (direction[:, :, :1] * direction[:, :, 1:]).sum(axis=0)
    bend = np.arccos(cosine) - _ANGLE
    torque = 2 * _ANGLE_STIFFNESS * bend / np.sqrt(1 - cosine**2)
    on_h += torque / length * (direction[:, :, ::-1] - cosine * direction)

    energy = stretch.sum(axis=(1, 2)) + _ANGLE_STIFFNESS * (bend**2).sum(axis=(1, 2))
    forces = np.concatenate([-on_h.sum(axis=2, keepdims=True), on_h], axis=2)
    return Terms(energy, forces, outer_sum(bonds, on_h))


def _lennard_jones(r2: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    x = _SIGMA**2 / r2
    x = x * x * x
    return 4 * _EPSILON * x * (x - 1), 24 * _EPSILON * x * (2 * x - 1) / r2


def _intermolecular(lattice: Lattice, oxygens: np.ndarray, bonds: np.ndarray) -> Terms:
    from ._ewald_compiled import ewald  # only now, since `check` imports this module and has no need of Numba

    _, count, molecules = oxygens.shape
    offsets = np.concatenate([_M_SHARE * bonds.sum(axis=2, keepdims=True), bonds], axis=2)  # M, H, H
    charge = _CHARGE_H * np.array([-2.0, 1.0, 1.0])
    sites = (oxygens[:, :, None] + offsets).reshape(3, count, -1)
    charges = np.repeat(charge, molecules)
    chunk = max(1, 2 * PAIRS_PER_BLOCK // len(charges) ** 2)
    sums = [ewald(lattice, sites[:, at : at + chunk], charges) for at in range(0, count, chunk)]
    energy = np.concatenate([terms.energy for terms in sums])
    forces = np.concatenate([terms.forces for terms in sums], axis=1).reshape(offsets.shape)
    virial = np.concatenate([terms.virial for terms in sums])

    # The Ewald sum holds the three pairs inside each molecule; the model does not.
    following = [1, 2, 0]
    preceding = [2, 0, 1]
    d = offsets[:, :, following] - offsets
    r2 = (d**2).sum(axis=0)
    inside = (charge * charge[following])[:, None] / np.sqrt(r2)
    push = d * (inside / r2)
    energy -= inside.sum(axis=(1, 2))
    forces += push - push[:, :, preceding]
    virial -= outer_sum(d, push)

    forces[:, :, 1:] += _M_SHARE * forces[:, :, :1]
    forces[:, :, 0] *= 1 - 2 * _M_SHARE
    dispersion = pair_sum(lattice, oxygens, np.ones(molecules), _lennard_jones, _LJ_CUTOFF)
    forces[:, :, 0] += dispersion.forces
    return Terms(energy + dispersion.energy, forces, virial + dispersion.virial)
