"""Find the total charge and the spin multiplicity, and put them wherever ASE calculators look for them.

The atoms' initial magnetic moments are a guess for the SCF. They fix no spin, except for a molecule whose calculator
cannot do without a multiplicity.
"""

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


def _takes_guess(route: Route | None) -> bool:
    return route is not None and route.guess is not None


def _multiplicity_of_moments(atoms: Atoms) -> float:
    """Return 2S+1 for the sum of the atoms' initial magnetic moments."""
    return 1 + (_number(np.linalg.norm(atoms.get_initial_magnetic_moments().sum(axis=0))) or 0)


def _on_heaviest_atom(atoms: Atoms, value: float) -> np.ndarray:
    return np.where(np.arange(len(atoms)) == atoms.numbers.argmax(), float(value), 0.0)


def _moments_for(atoms: Atoms, spin: float, route: Route | None) -> np.ndarray:
    """Return the initial magnetic moments for a calculation at this multiplicity. The user's pattern is kept."""
    moments = atoms.get_initial_magnetic_moments()
    if moments.ndim == 1 and moments.sum() < 0:  # codes count the majority spin as up, and a mirror image is as good
        moments = -moments + 0.0
    if spin == _multiplicity_of_moments(atoms) or (moments.any() and _takes_guess(route)):
        return moments
    if route is None and moments.ndim == 1 and moments.any():  # it may read the pattern, or only the sum
        return moments + (spin - 1 - moments.sum()) * np.abs(moments) / np.abs(moments).sum()
    return _on_heaviest_atom(atoms, spin - 1)


class Electrons(NamedTuple):
    """The total charge and the spin multiplicity 2S+1. Each is None if nobody has given it."""

    charge: float | None = None
    spin: float | None = None

    @classmethod
    def in_file(cls, atoms: Atoms, route: Route | None = None) -> Electrons:
        """Return what a structure file asks of a calculator with this route."""
        info = {str(key).lower(): value for key, value in atoms.info.items()}
        stated = cls(*(_first(info, names) for names in _INFO.values()))
        spin = _multiplicity_of_moments(atoms)
        is_implied = spin > 1 and not atoms.pbc.any() and not _takes_guess(route)
        return stated.over(cls(_number(atoms.get_initial_charges().sum()) or None, spin if is_implied else None))

    @classmethod
    def in_parameters(cls, parameters: Mapping[str, Any], route: Route | None) -> Electrons:
        """Return the values in a calculator's parameters: where its route has them, or else under the usual names."""
        if route is not None and (route.charge or route.spin):
            return cls(*(_number(route.given(what, parameters)) for what in cls._fields))
        return cls(*(_first(parameters, names) for names in _PARAMETERS.values()))

    @classmethod
    def in_calculator(cls, calculator: Any) -> Electrons:
        """Return the values that a calculator has been given, as opposed to its defaults."""
        defaults = getattr(calculator, "default_parameters", {})
        given = getattr(calculator, "parameters", None) or {}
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
        route = route_of(type(atoms.calc))
        parameters = getattr(atoms.calc, "parameters", None)
        atoms.info |= {name: value for name, value in self._asdict().items() if value is not None}
        charges = atoms.get_initial_charges()
        if self.charge is not None and self.charge != _number(charges.sum()):
            atoms.set_initial_charges(charges + _on_heaviest_atom(atoms, self.charge - charges.sum()))
        has_guess = _takes_guess(route) and bool(atoms.get_initial_magnetic_moments().any())
        if self.spin:
            moments = _moments_for(atoms, self.spin, route)
            atoms.set_initial_magnetic_moments(None)  # their shape may change
            atoms.set_initial_magnetic_moments(moments if moments.any() else None)
        if route is None:
            if isinstance(parameters, dict):
                parameters.update(self.as_parameters(parameters))
            return
        if route.drops_spin_with_moments:
            atoms.set_initial_magnetic_moments(None)
        changed = route.parameters_for(self.charge, self.spin, parameters or {}, has_guess)
        if hasattr(atoms.calc, "float_params") and self != Electrons():  # VASP writes its input from a second copy
            atoms.calc.set(**changed)
            atoms.calc.float_params.setdefault("nelect", None)  # without that key, ASE 3.30 fails on a charge
        elif changed:
            atoms.calc.parameters.update(changed)

    def doubt(self, calculator: Any) -> str:
        """Return a sentence if the calculator may not get a charge or an open shell, or else an empty string."""
        matter = {"charge": self.charge not in (None, 0), "spin": self.spin not in (None, 0, 1)}
        name = type(calculator).__name__
        route = route_of(type(calculator))
        if route is not None:
            lost = " or the ".join(what for what in self._fields if matter[what] and not getattr(route, what))
            if not lost:
                return ""
            return f"{name} does not get the {lost} from us. If it has a setting for that, give it there."
        if not any(matter.values()):
            return ""
        taken = self.as_parameters(getattr(calculator, "parameters", None) or {})
        in_parameters = f", in its parameters {' and '.join(taken)}" if taken else ""
        return (
            f"we do not know the calculator {name}, and cannot tell whether it reads the charge and the spin. They are "
            f"in atoms.info as 'charge' and 'spin'{in_parameters}, and in the atoms' initial charges and "
            "magnetic moments."
        )

    def doubt_about_moments(self, atoms: Atoms) -> str:
        """Return a sentence if the atoms' magnetic moments may not act as a guess, or else an empty string."""
        if self.spin or not atoms.get_initial_magnetic_moments().any() or _takes_guess(route_of(type(atoms.calc))):
            return ""
        return (
            f"the atoms have magnetic moments, and {type(atoms.calc).__name__} is not known to take them as a guess. "
            "It may ignore them, or fix the spin at their sum. Check its output, or give --spin."
        )

    def fits(self, atoms: Atoms) -> bool:
        """Say whether so many electrons can have this multiplicity. The cell of a solid is not held to that."""
        return not self.spin or atoms.pbc.any() or (atoms.numbers.sum() - (self.charge or 0) + self.spin) % 2 == 1

    def __str__(self) -> str:
        charge, spin = ("not given" if value is None else f"{value:g}" for value in self)
        return f"charge {charge}, spin multiplicity {spin}"
