"""How each calculator that ASE ships takes the total charge and the spin multiplicity, as read from ASE's source."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, NamedTuple

# As a route for the spin: the calculator adds up the atoms' initial magnetic moments.
MOMENTS = "the atoms' magnetic moments"


class Route(NamedTuple):
    """The parameters that take each value. A slash leads into a nested dictionary, and "" means that there is none."""

    charge: str = ""
    spin: str = ""
    counts_unpaired: bool = False  # whether `spin` takes the unpaired electrons, 2S, and not the multiplicity
    open_shell: Mapping[str, object] = {}  # what else a multiplicity above 1 needs, unless the user has set it
    aliases: Mapping[str, tuple[str, ...]] = {}  # other places in which a user may have given "charge" or "spin"
    drops_spin_with_moments: bool = False  # whether it forgets the multiplicity if an atom has a magnetic moment
    # If it starts its SCF from the atoms' magnetic moments and leaves the total spin free: what else that needs.
    guess: Mapping[str, object] | None = None

    def given(self, what: str, parameters: Mapping[str, Any]) -> Any:
        """Return the "charge" or the "spin" that these parameters hold, the latter as a multiplicity, or None."""
        for path in getattr(self, what), *self.aliases.get(what, ()):
            if isinstance(value := _get(parameters, path), int | float):
                return value + self._offset(what)
        return None

    def _offset(self, what: str) -> int:
        """Return by how much our value exceeds the calculator's."""
        return 1 if what == "spin" and self.counts_unpaired else 0

    def parameters_for(
        self, charge: float | None, spin: float | None, present: Mapping[str, Any], has_guess: bool = False
    ) -> dict[str, Any]:
        """Return the top-level parameters that must change, so that a calculator with `present` gets these values.

        `has_guess` says that it takes magnetic moments as a guess, and that the atoms have some.
        """
        wanted: dict[str, object] = {}
        for what, value in ("charge", charge), ("spin", spin or None):
            places = (getattr(self, what), *self.aliases.get(what, ()))
            if value is None or self.given(what, present) == value:
                continue
            used = next((path for path in places if _get(present, path) is not None), places[0])
            is_singlet = what == "spin" and value == 1
            is_closed_shell = is_singlet and self.counts_unpaired and not has_guess and _get(present, used) is None
            if used not in ("", MOMENTS) and not is_closed_shell:
                wanted[used] = value - self._offset(what)
        needs = dict(self.guess or {}) if has_guess else {}
        if spin and (spin > 1 or has_guess):
            needs |= self.open_shell
        wanted |= {path: value for path, value in needs.items() if _get(present, path) in _UNSET}
        changed: dict[str, Any] = {}
        for path, each in wanted.items():
            top, *rest = path.split("/")
            changed[top] = _with(changed.get(top, present.get(top)), rest, each)
        return changed


# The defaults with which ASE's calculators ask for a closed shell.
_UNSET = (None, False, "non-polarized")


def _get(parameters: Any, path: str) -> Any:
    for key in path.split("/"):
        parameters = parameters.get(key) if isinstance(parameters, Mapping) else None
    return parameters


def _with(old: Any, keys: list[str], value: object) -> Any:
    """Return a copy of nested dictionaries with one value set."""
    return {**(old or {}), keys[0]: _with((old or {}).get(keys[0]), keys[1:], value)} if keys else value


def _in_espresso(name: str) -> tuple[str, ...]:
    return f"input_data/{name}", f"input_data/system/{name}", f"input_data/SYSTEM/{name}"


# By the name of the calculator's module in `ase.calculators`.
_ROUTES = {
    "abinit": Route("cellcharge", "spinmagntarget", True, aliases={"charge": ("charge",)}, guess={}),
    "aims": Route("charge", "fixed_spin_moment", True, {"spin": "collinear"}, guess={"spin": "collinear"}),
    "cp2k": Route("charge", "multiplicity", open_shell={"uks": True}),
    "dftb": Route("Hamiltonian_Charge"),
    "espresso": Route(
        "tot_charge",
        "tot_magnetization",
        True,
        aliases={"charge": _in_espresso("tot_charge"), "spin": _in_espresso("tot_magnetization")},
        guess={},
    ),
    "gamess_us": Route("contrl/icharg", "contrl/mult"),
    "gaussian": Route("charge", "mult"),
    "mopac": Route("charge", MOMENTS),
    "nwchem": Route("charge", MOMENTS, aliases={"spin": ("dft/mult", "nwpw/mult")}),
    "onetep": Route("keywords/charge", "keywords/spin", True, {"keywords/spin_polarized": True}),
    "orca": Route("charge", "mult"),
    "psi4": Route("charge", "multiplicity", open_shell={"reference": "uhf"}, drops_spin_with_moments=True),
    "qchem": Route("charge", "multiplicity"),
    "siesta": Route(
        "fdf_arguments/NetCharge",
        "fdf_arguments/Spin.Total",
        True,
        {"spin": "collinear", "fdf_arguments/Spin.Fix": True},
        guess={"spin": "collinear"},
    ),
    "turbomole": Route("total charge", "multiplicity", open_shell={"uhf": True}),
    "vasp": Route("charge", "nupdown", True, {"ispin": 2}, guess={}),
}
# These have no electrons, or ASE has no parameter for them that we could test.
_WITHOUT_A_ROUTE = {"acn", "amber", "eam", "emt", "ff", "gromacs", "gulp", "kim", "lammpslib", "lammpsrun", "lj"}
_WITHOUT_A_ROUTE |= {"morse", "tersoff", "tip3p", "tip4p"}
_WITHOUT_A_ROUTE |= {
    "acemolecule",
    "castep",
    "crystal",
    "demon",
    "demonnano",
    "dmol",
    "elk",
    "exciting",
    "octopus",
    "openmx",
}
_TBLITE = Route("charge", "multiplicity")


def route_of(calculator_class: object) -> Route | None:
    """Return the route for a class of calculator, or None if we do not know it. A subclass has that of its parent."""
    for parent in getattr(calculator_class, "__mro__", ()):
        package, _, module = parent.__module__.partition(".calculators.")
        name = module.partition(".")[0] if package == "ase" else ""
        if name in _ROUTES or name in _WITHOUT_A_ROUTE:
            return _ROUTES.get(name, Route())
        if parent.__module__.startswith("ipi_cayley."):
            return Route()
        if parent.__module__ == "tblite.ase":
            return _TBLITE
    return None
