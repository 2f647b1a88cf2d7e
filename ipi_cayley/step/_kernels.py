"""Step the internal modes of all ring polymers at once, in place. Arrays have the shape (modes, coordinates)."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ..host._protocols import DependArray

# Numbers per array that are worked on at a time. This bounds the scratch memory and keeps it in the cache.
_BLOCK = 32_000

# Fills an array with standard normal numbers. The blocks call it in the order in which i-PI draws by mode.
FillWithNoise = Callable[[np.ndarray], None]


def row_squares(rows: np.ndarray) -> np.ndarray:
    """Return the sum of squares along the last axis, in one pass."""
    return (rows[..., None, :] @ rows[..., None])[..., 0, 0]


def mark_written(array: DependArray) -> None:
    """Tell i-PI that one of its depend arrays was changed in place."""
    array.update_man()
    array.taint(taintme=False)


class ModeKernels:
    """The free step, the thermostat and both together, with the scratch arrays that they share."""

    def __init__(self, nmodes: int, ncoordinates: int) -> None:
        rows = max(1, min(nmodes, _BLOCK // ncoordinates))
        self._blocks = [slice(first, min(first + rows, nmodes)) for first in range(0, nmodes, rows)]
        self._scratch = np.empty((0, rows, ncoordinates))

    def _each_block(self, arrays: int) -> list[tuple[slice, np.ndarray]]:
        """Return the modes of each block, with so many scratch arrays of its shape."""
        if len(self._scratch) < arrays:
            self._scratch = np.empty((arrays, *self._scratch.shape[1:]))
        return [(block, self._scratch[:arrays, : block.stop - block.start]) for block in self._blocks]

    def rotate(self, p: np.ndarray, q: np.ndarray, drift: np.ndarray, kick: np.ndarray) -> None:
        """Take the free step C, as a drift, a kick and a second drift with these factors."""
        for block, (change,) in self._each_block(1):
            for target, source, factor in (q, p, drift), (p, q, kick), (q, p, drift):
                np.add(target[block], np.multiply(source[block], factor[block], out=change), out=target[block])

    def damp(
        self, p: np.ndarray, root_mass: np.ndarray, damping: np.ndarray, width: np.ndarray, draw: FillWithNoise
    ) -> float:
        """Take the thermostat step O, and return the energy that it takes out.

        It is p/√m ← damping · p/√m + width · noise. The factors broadcast to the shape of p.
        """
        taken = 0.0
        for block, (scaled, noise) in self._each_block(2):
            root = root_mass[block] if len(root_mass) > 1 else root_mass
            draw(noise)
            noise *= width[block]
            np.multiply(p[block], 1 / root, out=scaled)
            taken += row_squares(scaled).sum()
            scaled *= damping[block]
            scaled += noise
            taken -= row_squares(scaled).sum()
            np.multiply(scaled, root, out=p[block])
        return 0.5 * taken

    def rotate_damp_rotate(
        self, p: np.ndarray, q: np.ndarray, root_mass: np.ndarray, matrices: np.ndarray, draw: FillWithNoise
    ) -> float:
        """Take C, O and C in one pass, with the random numbers of `damp`. Return the energy that O takes out.

        Each matrix maps mass-scaled (p, q, noise) to the new p and q, and to p/√(2m) just before and after O.
        """
        inverse_root = 1 / root_mass
        energies = np.empty((2, len(p)))  # of each mode, before and after O
        for block, scratch in self._each_block(7):
            inputs = scratch[:3]
            outputs = scratch[3:]
            np.multiply(p[block], inverse_root, out=inputs[0])
            np.multiply(q[block], root_mass, out=inputs[1])
            draw(inputs[2])
            np.matmul(matrices[block], inputs.swapaxes(0, 1), out=outputs.swapaxes(0, 1))
            np.multiply(outputs[0], root_mass, out=p[block])
            np.multiply(outputs[1], inverse_root, out=q[block])
            energies[:, block] = row_squares(outputs[2:])
        return (energies[0] - energies[1]).sum()
