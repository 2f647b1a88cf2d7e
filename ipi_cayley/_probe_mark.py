"""Mark the structures with which `tune` asks whether forces are periodic, so that our client can tell them from a run.

They have a stretched cell or a torn molecule, at which that client would otherwise stop. i-PI's protocol has no field
for a mark. But the three entries below the diagonal of its cell are always zero, and we give them a minus sign. That
changes no result in any force code.
"""

from __future__ import annotations

import numpy as np

_BELOW_DIAGONAL = np.tril_indices(3, -1)


def marked(cell: np.ndarray) -> np.ndarray:
    """Return a marked copy of a cell whose columns are the lattice vectors, as in i-PI."""
    copy = cell.copy()
    copy[_BELOW_DIAGONAL] = -0.0
    return copy


def is_marked(cell: np.ndarray) -> bool:
    entries = cell[_BELOW_DIAGONAL]
    return bool(np.signbit(entries).all() and not entries.any())
