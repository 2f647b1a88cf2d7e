"""q-TIP4P/F as an i-PI potential, for `<ffdirect>` and `i-pi-py_driver -m qtip4pf`.

i-PI imports this file as a module of its own `ipi.pes`, hence the absolute import.
"""

from __future__ import annotations

import json
from typing import Any

import numpy as np

from ipi_cayley._errors import CayleyError
from ipi_cayley.forces._water import BOHR, Water, require_water

__DRIVER_NAME__ = "qtip4pf"
__DRIVER_CLASS__ = "WaterPES"


class WaterPES:
    """The potential, which i-PI calls with a cell (column vectors) and positions, or with a list of
    each for a batch.
    """

    # The plugin calls this with the labels of a system, which i-PI never passes to a potential.
    check_labels = staticmethod(require_water)

    def __init__(self, part: str = "all", verbosity: bool = False, **unknown: object) -> None:
        if unknown:
            raise CayleyError(f"qtip4pf has no parameter {', '.join(unknown)}. Its only one is `part`.")
        try:
            self._model = Water(part)
        except ValueError as error:
            raise CayleyError(str(error)) from None

    def __call__(self, cell: Any, positions: Any) -> Any:
        if not isinstance(cell, list):
            return self([cell], [positions])[0]
        cells = np.array(cell)
        if (cells != cells[0]).any():
            return [self(*structure) for structure in zip(cell, positions, strict=True)]
        *results, dipoles = self._model(cells[0].T, np.array(positions).reshape(len(cells), -1, 3))
        # In e·Å, as from the ASE calculator.
        extras = [json.dumps({"dipole": dipole}) for dipole in (dipoles * BOHR).tolist()]
        return list(zip(results[0].tolist(), *results[1:], extras, strict=True))
