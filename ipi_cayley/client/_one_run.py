"""Get all that a force call needs from one run of the calculator's program.

ASE asks for one property at a time, and a calculator that writes an input file then runs its program again for each.
"""

from __future__ import annotations

import sys
from collections.abc import Sequence
from typing import Any

from ase.calculators.calculator import all_changes


def ask_at_once(calculator: Any, needed: Sequence[str]) -> None:
    """Make each calculation yield the `needed` properties, and the free energy and the dipole if it can.

    The calculators inside a sum of calculators are treated alike.
    """
    for member in getattr(getattr(calculator, "mixer", None), "calcs", ()):
        ask_at_once(member, needed)
    if not hasattr(calculator, "calculate"):
        return
    offered = getattr(calculator, "implemented_properties", ())
    calculate = calculator.calculate
    wanted = [name for name in dict.fromkeys([*needed, "free_energy", "dipole"]) if name in offered]
    may_drop_dipole = "dipole" in wanted and "dipole" not in needed

    def calculate_all(atoms: Any = None, properties: Sequence[str] = (), system_changes: Any = all_changes) -> Any:
        nonlocal may_drop_dipole
        is_trial = may_drop_dipole
        may_drop_dipole = False
        try:
            return calculate(atoms, list(dict.fromkeys([*wanted, *properties])), system_changes)
        except Exception as error:
            if not is_trial:
                raise
            wanted.remove("dipole")  # nobody asked for it, and a periodic code may refuse it
            result = calculate(atoms, list(dict.fromkeys([*wanted, *properties])), system_changes)
            print(f"ipi-cayley: no dipole is sent: the calculator raised {error!r}.", file=sys.stderr)
            return result

    calculator.calculate = calculate_all
