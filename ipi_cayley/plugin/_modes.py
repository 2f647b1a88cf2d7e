"""In-place linear steps on the internal modes of all ring polymers at once."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

# Numbers per array that are worked on at a time, so that a block's scratch arrays stay in the cache.
_BLOCK = 32_000


def row_squares(rows: np.ndarray) -> np.ndarray:
    """The sum of squares along the last axis, in one pass."""
    return (rows[..., None, :] @ rows[..., None])[..., 0, 0]


def mark_written(array: Any) -> None:
    """Tell i-PI that one of its depend arrays was changed in place."""
    array.update_man()
    array.taint(taintme=False)


class ModeMixer:
    """Applies one small matrix per mode to that mode's mass-scaled (p, q) and, optionally, fresh noise."""

    def __init__(self, nmodes: int, ncoordinates: int) -> None:
        rows = max(1, min(nmodes, _BLOCK // ncoordinates))
        self._blocks = [slice(first, min(first + rows, nmodes)) for first in range(0, nmodes, rows)]
        self._inputs, self._outputs = np.empty((3, rows, ncoordinates)), np.empty((4, rows, ncoordinates))

    def apply(
        self,
        matrices: np.ndarray,
        p: np.ndarray,
        q: np.ndarray | None,
        root_mass: np.ndarray,
        draw: Callable[[np.ndarray], None] | None = None,
    ) -> np.ndarray:
        """Overwrite p and q. Without q, or without `draw`, the matrices lack that column.

        Their first rows give the new p and q. Of each further row, the sum of squares is returned.
        The noise is drawn in the order of the modes, as i-PI's thermostats draw it.
        """
        _, nrows, ncolumns = matrices.shape
        nstate = 1 if q is None else 2
        inverse, squares = 1 / root_mass, np.zeros(nrows - nstate)
        for block in self._blocks:
            size = block.stop - block.start
            inputs, outputs = self._inputs[:ncolumns, :size], self._outputs[:nrows, :size]
            np.multiply(p[block], inverse, out=inputs[0])
            if q is not None:
                np.multiply(q[block], root_mass, out=inputs[1])
            if draw is not None:
                draw(inputs[-1])
            np.matmul(matrices[block], inputs.swapaxes(0, 1), out=outputs.swapaxes(0, 1))
            np.multiply(outputs[0], root_mass, out=p[block])
            if q is not None:
                np.multiply(outputs[1], inverse, out=q[block])
            if nrows > nstate:
                squares += row_squares(outputs[nstate:]).sum(axis=1)
        return squares
