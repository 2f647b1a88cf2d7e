"""`i-pi-cayley client`: serve an ASE calculator over i-PI's socket."""

from __future__ import annotations

import argparse
import ast
import json
import sys
from contextlib import suppress
from pathlib import Path
from typing import Any

from ase import Atoms
from ase.data import chemical_symbols

from .._errors import CayleyError
from ..client._comment import UNCLEAR
from ..client._electrons import Electrons
from ..client._extras import Extras
from ..client._lookup import make_calculator
from ..client._one_run import ask_at_once
from ..client._periodicity import Isolation
from ..client._routes import route_of
from ..client._socket import Service, serve
from ..client._structure import read_structure
from ..forces import QTIP4PF
from ..forces._water import require_water


def _parameter(text: str) -> tuple[str, object]:
    key, equals, value = text.partition("=")
    if not (key and equals):
        raise argparse.ArgumentTypeError(f"'{text}' is not KEY=VALUE")
    for parse in json.loads, ast.literal_eval:
        with suppress(ValueError, SyntaxError):
            return key.strip(), parse(value)
    return key.strip(), value


def _element(text: str) -> tuple[str, str]:
    label, _, symbol = (part.strip() for part in text.rpartition("="))
    if not label or symbol.capitalize() not in chemical_symbols:
        raise argparse.ArgumentTypeError(f"'{text}' is not LABEL=SYMBOL, such as CA=C")
    return label, symbol.capitalize()


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog="i-pi-cayley client", description="Serve an ASE calculator to i-PI.")
    add = parser.add_argument
    add("calculator", metavar="CALCULATOR", help="qtip4pf, tblite, an ASE calculator such as emt, or module:callable")
    add("--structure", required=True, type=Path, metavar="FILE", help="the atoms, in i-PI's order")
    where = parser.add_mutually_exclusive_group(required=True)
    where.add_argument("--unix", metavar="NAME", help="the <address> of a UNIX socket")
    where.add_argument("--port", type=int, metavar="P", help="the <port> of a TCP socket")
    add("--host", metavar="H", help="the machine that runs i-PI (default: localhost)")
    add(
        "-S",
        "--sockets-prefix",
        "--sockets_prefix",
        default="/tmp/ipi_",
        metavar="PREFIX",
        help="as given to i-pi or in its input (default: %(default)s)",
    )
    add(
        "--param",
        action="append",
        default=[],
        type=_parameter,
        metavar="KEY=VALUE",
        help="an argument of the calculator, such as part=intra or kpts=[2,2,2]; may be repeated",
    )
    add("--wait", type=float, default=60.0, metavar="SECONDS", help="how long to wait for i-PI (default: 60)")
    add(
        "--pbc",
        action=argparse.BooleanOptionalAction,
        help="periodic or not (default: periodic if FILE has a cell)",
    )
    add("--no-stress", action="store_true", help="send no stress, also for a periodic system")
    repeated: dict[str, Any] = {"action": "append", "default": []}
    add("--element", type=_element, metavar="LABEL=SYMBOL", help="what a label means; may be repeated", **repeated)
    add("--charge", type=int, metavar="Q", help="the total charge (default: as FILE says)")
    add("--spin", type=int, metavar="2S+1", help="fix the spin multiplicity, 1 for a singlet (default: as FILE says)")
    add("--extra", metavar="NAME", help="send this property of the calculator too; may be repeated", **repeated)
    return parser


def _require_plain_water(atoms: Atoms, electrons: Electrons, path: Path) -> None:
    try:
        require_water(atoms.get_chemical_symbols())
    except ValueError as error:
        raise CayleyError(f"{path}: {error}") from None
    if not atoms.pbc.all():
        raise CayleyError(f"qtip4pf is periodic, but {path} is not. Pass --pbc to use i-PI's cell.")
    if electrons.charge or (electrons.spin or 1) != 1:
        raise CayleyError("qtip4pf is neutral and has no spin. Remove --charge and --spin.")


def _service(options: argparse.Namespace) -> Service:
    atoms = read_structure(options.structure, dict(options.element))
    parameters = dict(options.param)
    assumed = options.pbc is None and not atoms.cell.any()
    if options.pbc is not None:
        atoms.pbc = options.pbc
    asked = Electrons(options.charge, options.spin)
    if (unclear := atoms.info.pop(UNCLEAR, "")) and (
        asked.charge if "charge" in unclear.lower() else asked.spin
    ) is None:
        raise CayleyError(
            f"{options.structure} says '{unclear}' in its comment, which may or may not be meant for the whole system. "
            "Give --charge or --spin."
        )
    atoms.calc = make_calculator(options.calculator, parameters, asked, atoms)
    route = route_of(type(atoms.calc))
    given = asked.over(Electrons.in_parameters(parameters, route))
    electrons = given.over(Electrons.in_calculator(atoms.calc)).over(Electrons.in_file(atoms, route))
    electrons.apply(atoms)
    if isinstance(atoms.calc, QTIP4PF):
        _require_plain_water(atoms, asked, options.structure)
    extras = Extras(atoms.calc, options.extra)
    periodic = bool(atoms.pbc.any())
    with_stress = periodic and not options.no_stress
    ask_at_once(atoms.calc, ["energy", "forces", *["stress"] * with_stress, *options.extra])
    boundaries = "periodic" if periodic else "not periodic"
    doubt_about_moments = electrons.doubt_about_moments(atoms)
    is_guess = atoms.get_initial_magnetic_moments().any() and not (electrons.spin or doubt_about_moments)
    guess = " Its magnetic moments are passed on as a guess." if is_guess else ""
    print(f"Serving {atoms.get_chemical_formula()}, {boundaries}, {electrons}.{guess}", flush=True)
    for doubt in filter(None, (electrons.doubt(atoms.calc), doubt_about_moments)):
        print(f"ipi-cayley: {doubt}", file=sys.stderr)
    if not electrons.fits(atoms):
        print("ipi-cayley: so many electrons cannot have this multiplicity, 2S+1. Check both.", file=sys.stderr)
    inspect = None if periodic else Isolation(atoms.numbers, assumed)
    return Service(atoms, with_stress, extras, inspect)


def main(arguments: list[str]) -> int:
    parser = _parser()
    options = parser.parse_args(arguments)
    if options.unix is not None and options.host is not None:
        parser.error("--host goes with --port, not with --unix")
    if options.port is not None and not 0 < options.port < 65536:
        parser.error("--port must lie between 1 and 65535")
    if not options.wait >= 0:
        parser.error("--wait must not be negative")
    if options.spin is not None and options.spin < 1:
        parser.error("--spin is the multiplicity 2S+1, which is 1 for a singlet")
    address = (options.host or "localhost", options.port) if options.port else options.sockets_prefix + options.unix
    served = serve(_service(options), address, options.wait)
    print(f"i-PI has ended, after {served} force calls to this client.")
    return 0
