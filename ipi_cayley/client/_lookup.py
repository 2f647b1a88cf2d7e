"""Make an ASE calculator from its name."""

from __future__ import annotations

import importlib
import inspect
import os
import sys
from collections.abc import Mapping
from contextlib import suppress
from functools import reduce
from typing import Any

from ase import Atoms
from ase.calculators.calculator import get_calculator_class

from .._errors import CayleyError
from ..forces import QTIP4PF
from ._electrons import Electrons
from ._routes import route_of

_ALIASES = {"tblite": "tblite.ase:TBLite"}


def make_calculator(name: str, parameters: Mapping[str, object], asked: Electrons, atoms: Atoms) -> Any:
    """Create the calculator called `name`, which is `qtip4pf`, `tblite`, one of ASE's names, or `module:callable`.

    It gets the charge and the spin that were `asked` for, or else those of `parameters`, or else those of `atoms`.
    """
    name = _ALIASES.get(name.lower(), name)
    try:
        if ":" in name:
            module, _, attribute = name.partition(":")
            sys.path.append(os.getcwd())  # a console script, unlike `python`, does not look here
            factory: Any = reduce(getattr, attribute.split("."), importlib.import_module(module))
        else:
            factory = QTIP4PF if name.lower() == "qtip4pf" else get_calculator_class(name.lower())
    except (ImportError, AttributeError, ValueError, TypeError) as error:
        raise CayleyError(
            f"cannot find the calculator '{name}' ({error}).\n"
            "Give qtip4pf, the name of an installed ASE calculator such as emt, or module:callable."
        ) from None
    route = route_of(factory)
    in_parameters = Electrons.in_parameters(parameters, route)
    asked.require_agreement(in_parameters)
    electrons = asked.over(in_parameters).over(Electrons.in_file(atoms, route))
    if route is not None:  # some check their parameters as they are made
        parameters = {**parameters, **route.parameters_for(electrons.charge, electrons.spin, parameters)}
    else:
        with suppress(TypeError, ValueError):  # it may have no signature
            parameters = {**electrons.as_parameters(inspect.signature(factory).parameters), **parameters}
    try:
        calculator = factory(**parameters)
    except Exception as error:  # noqa: BLE001  (the user's code)
        raise CayleyError(f"cannot set up the calculator '{name}': {error}\nCheck its --param values.") from None
    if not hasattr(calculator, "get_forces"):
        raise CayleyError(f"'{name}' returned {type(calculator).__name__}. It must return an ASE calculator.")
    return calculator
