"""A fitted reference as an i-PI potential, for `<ffdirect>`.

i-PI imports this file as a module of its own `ipi.pes`, hence the absolute imports.
"""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ipi_cayley._errors import CayleyError
from ipi_cayley._names import cheap_names
from ipi_cayley.reference._file import read_reference, require_labels

__DRIVER_NAME__ = "cayley_reference"
__DRIVER_CLASS__ = "ReferencePES"


class ReferencePES:
    """The potential, which i-PI calls with a cell and positions, or with a list of each for the beads of one system."""

    # The plugin passes all beads of a force in one call, whatever <batch_size> is, so that they share one search.
    takes_all_beads = True

    def __init__(
        self, file: object = None, cheap: object = "", checksum: object = "", verbosity: bool = False, **unknown: object
    ) -> None:
        if file is None or unknown:
            raise CayleyError("cayley_reference needs its file, as in <parameters>{file: new.reference.json}.")
        self.cheap = cheap_names(cheap)  # the user's force fields that are not contracted
        self.path = Path(str(file))
        self.reference = read_reference(self.path, str(checksum))
        self._labels: list[str] = []

    def check_labels(self, labels: Sequence[str]) -> None:
        """Take the labels of a system, which i-PI never passes to a potential. The plugin calls this on loading."""
        require_labels(self.reference, self.path, labels)
        if self._labels and self._labels != list(labels):
            raise CayleyError(f"systems with different atoms share the reference {self.path}. Give each an <ffdirect>.")
        if not self._labels:
            self._labels, self._potential = list(labels), self.reference.potential(labels)

    def __call__(self, cell: Any, positions: Any) -> Any:
        if not self._labels:
            raise CayleyError(
                "cayley_reference runs only in an <ffdirect> of its own, which tells it the atoms' labels."
            )
        if not isinstance(cell, list):
            return self([cell], [positions])[0]
        if (np.array(cell) != cell[0]).any():
            return [self(*structure) for structure in zip(cell, positions, strict=True)]
        energies, forces, virials = self._potential(cell[0], np.array(positions).reshape(len(cell), -1, 3))
        return [(*results, "") for results in zip(energies.tolist(), forces, virials, strict=True)]
