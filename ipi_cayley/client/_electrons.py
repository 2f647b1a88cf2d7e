"""Find the total charge and the spin multiplicity, and put them wherever ASE calculators look for them."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from ase import Atoms

from .._errors import CayleyError
from ._routes import Route, route_of

# The names of each among a calculator's parameters, where `spin` has too many meanings; and in a file.
_PARAMETERS = {"charge": ("charge",), "spin": ("multiplicity", "mult")}
_INFO = {
    "charge": ("charge", "total_charge"),
    "spin": ("spin", "multiplicity", "spin_multiplicity", "total_spin", "mult"),
}


def _number(value: Any) -> float | None:
    """Return a value as a number, or None if it is none. A whole number becomes an `int`, which FAIRChem insists on."""
    if isinstance(value, bool) or not isinstance(value, int | float | np.integer | np.floating):
        return None
    return round(float(value)) if abs(value - round(float(value))) < 1e-3 else float(value)


def _first(values: Mapping[str, Any], names: tuple[str, ...]) -> float | None:
    return next((number for name in names if (number := _number(values.get(name))) is not None), None)


class Electrons(NamedTuple):
    """The total charge and the spin multiplicity 2S+1. Each is None if nobody has given it."""

    charge: float | None = None
    spin: float | None = None

    @classmethod
    def in_file(cls, atoms: Atoms) -> Electrons:
        info = {str(key).lower(): value for key, value in atoms.info.items()}
        return cls(*(_first(info, names) for names in _INFO.values())).over(cls._summed(atoms))

    @classmethod
    def _summed(cls, atoms: Atoms) -> Electrons:
        unpaired = _number(np.linalg.norm(atoms.get_initial_magnetic_moments().sum(axis=0)))
        return cls(_number(atoms.get_initial_charges().sum()) or None, 1 + unpaired if unpaired else None)

    @classmethod
    def in_parameters(cls, parameters: Mapping[str, Any], route: Route | None) -> Electrons:
        """Return the values in a calculator's parameters: where its route has them, or else under the usual names."""
        if route is not None and (route.charge or route.spin):
            return cls(*(_number(route.given(what, parameters)) for what in cls._fields))
        return cls(*(_first(parameters, names) for names in _PARAMETERS.values()))

    @classmethod
    def in_calculator(cls, calculator: Any) -> Electrons:
        """Return the values that a calculator has been given, as opposed to its defaults."""
        defaults, given = getattr(calculator, "default_parameters", {}), getattr(calculator, "parameters", None) or {}
        changed = {key: value for key, value in given.items() if value is not defaults.get(key)}
        return cls.in_parameters(changed, route_of(type(calculator)))

    def over(self, weaker: Electrons) -> Electrons:
        """Return these values, with those of `weaker` where these are None."""
        return Electrons(*(own if own is not None else other for own, other in zip(self, weaker, strict=True)))

    def require_agreement(self, in_parameters: Electrons) -> None:
        for name, own, other in zip(self._fields, self, in_parameters, strict=True):
            if None not in (own, other) and own != other:
                raise CayleyError(f"--{name} is {own}, but --param makes it {other}. Give only one of them.")

    def as_parameters(self, accepted: Any) -> dict[str, float]:
        values = self.charge, self.spin or None  # FAIRChem's files have 0 for no spin at all
        pairs = ((name, value) for names, value in zip(_PARAMETERS.values(), values, strict=True) for name in names)
        return {name: value for name, value in pairs if name in accepted and value is not None}

    def apply(self, atoms: Atoms) -> None:
        """Put the values into the atoms and their calculator.

        MACE and FAIRChem read `atoms.info`. tblite and ASE's own calculators each have their route. For any other, the
        values go into parameters with the usual names, if it has such, and into sums over the atoms.
        """
        in_file, parameters = self._summed(atoms), getattr(atoms.calc, "parameters", None)
        one = np.arange(len(atoms)) == atoms.numbers.argmax()  # the atom that takes it all
        atoms.info |= {name: value for name, value in self._asdict().items() if value is not None}
        if self.charge is not None and self.charge != (in_file.charge or 0):
            charges = atoms.get_initial_charges()
            atoms.set_initial_charges(charges + one * (self.charge - charges.sum()))
        if self.spin and self.spin != (in_file.spin or 1):
            atoms.set_initial_magnetic_moments(None)
            atoms.set_initial_magnetic_moments(one * (self.spin - 1.0))
        route = route_of(type(atoms.calc))
        if route is None:
            if isinstance(parameters, dict):
                parameters.update(self.as_parameters(parameters))
            return
        if route.drops_spin_with_moments:
            atoms.set_initial_magnetic_moments(None)
        changed = route.parameters_for(self.charge, self.spin, parameters or {})
        if hasattr(atoms.calc, "float_params") and self != Electrons():  # VASP writes its input from a second copy
            atoms.calc.set(**changed)
            atoms.calc.float_params.setdefault("nelect", None)  # without that key, ASE 3.30 fails on a charge
        elif changed:
            atoms.calc.parameters.update(changed)

    def doubt(self, calculator: Any) -> str:
        """Return a sentence if the calculator may not get a charge or an open shell, or else an empty string."""
        matter = {"charge": self.charge not in (None, 0), "spin": self.spin not in (None, 0, 1)}
        name, route = type(calculator).__name__, route_of(type(calculator))
        if route is not None:
            lost = " or the ".join(what for what in self._fields if matter[what] and not getattr(route, what))
            return f"{name} does not get the {lost} from us. If it has a setting for that, give it there." * bool(lost)
        if not any(matter.values()):
            return ""
        taken = self.as_parameters(getattr(calculator, "parameters", None) or {})
        in_parameters = f", in its parameters {' and '.join(taken)}" if taken else ""
        return (
            f"we do not know the calculator {name}, and cannot tell whether it reads the charge and the spin. They are "
            f"in atoms.info as 'charge' and 'spin'{in_parameters}, and in the atoms' initial charges and "
            "magnetic moments."
        )

    def fits(self, atoms: Atoms) -> bool:
        """Say whether so many electrons can have this multiplicity. The cell of a solid is not held to that."""
        return not self.spin or atoms.pbc.any() or (atoms.numbers.sum() - (self.charge or 0) + self.spin) % 2 == 1

    def __str__(self) -> str:
        charge, spin = ("not given" if value is None else f"{value:g}" for value in self)
        return f"charge {charge}, spin multiplicity {spin}"
