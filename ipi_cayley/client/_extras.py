"""Send i-PI what a calculator computes beside energy, forces and stress. Names and units are ASE's."""

from __future__ import annotations

import json
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import numpy as np
from ase import Atoms

from .._errors import CayleyError

# i-PI has its own place for the first three, and keeps the last name for itself.
_NOT_EXTRA = ("energy", "forces", "stress", "raw")


class Extras:
    def __init__(self, calculator: Any, wanted: Sequence[str]) -> None:
        offered = list(getattr(calculator, "implemented_properties", ()))
        if unknown := [name for name in wanted if name not in offered]:
            others = ", ".join(name for name in offered if name not in _NOT_EXTRA) or "nothing else"
            raise CayleyError(f"--extra asks for {', '.join(unknown)}, but the calculator offers {others}.")
        self._wanted = wanted

    def __call__(self, atoms: Atoms) -> bytes:
        """Return the extras as JSON. Call it after the forces have been computed."""
        found = dict(getattr(atoms.calc, "results", {}))
        found |= {name: atoms.calc.get_property(name, atoms) for name in self._wanted if name not in found}
        plain = {}
        for name, value in found.items():
            with suppress(TypeError, ValueError):  # what is not numbers stays here
                if name not in _NOT_EXTRA and value is not None:
                    plain[name] = np.asarray(value, float).tolist()
        return json.dumps(plain).encode() if plain else b" "
