"""`i-pi-cayley client`: serve an ASE calculator over i-PI's socket."""

from __future__ import annotations

import argparse
import ast
import json
from contextlib import suppress
from pathlib import Path

from .._errors import CayleyError
from ..forces import QTIP4PF
from ..forces._client import serve
from ..forces._lookup import make_calculator
from ..forces._structure import read_structure
from ..forces._water import require_water


def _parameter(text: str) -> tuple[str, object]:
    key, equals, value = text.partition("=")
    if not (key and equals):
        raise argparse.ArgumentTypeError(f"'{text}' is not KEY=VALUE")
    for parse in json.loads, ast.literal_eval:
        with suppress(ValueError, SyntaxError):
            return key.strip(), parse(value)
    return key.strip(), value


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog="i-pi-cayley client", description="Serve an ASE calculator to i-PI.")
    add = parser.add_argument
    add("calculator", metavar="CALCULATOR", help="qtip4pf, an ASE calculator such as emt, or module:callable")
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
    return parser


def main(arguments: list[str]) -> int:
    parser = _parser()
    options = parser.parse_args(arguments)
    if options.unix is not None and options.host is not None:
        parser.error("--host goes with --port, not with --unix")
    if options.port is not None and not 0 < options.port < 65536:
        parser.error("--port must lie between 1 and 65535")
    if not options.wait >= 0:
        parser.error("--wait must not be negative")

    atoms = read_structure(options.structure)
    if options.pbc is not None:
        atoms.pbc = options.pbc
    atoms.calc = make_calculator(options.calculator, dict(options.param))
    if isinstance(atoms.calc, QTIP4PF):
        try:
            require_water(atoms.get_chemical_symbols())
        except ValueError as error:
            raise CayleyError(f"{options.structure}: {error}") from None
        if not atoms.pbc.all():
            raise CayleyError(f"qtip4pf is periodic, but {options.structure} is not. Pass --pbc to use i-PI's cell.")

    periodic = bool(atoms.pbc.any())
    print(f"Serving {atoms.get_chemical_formula()}, {'periodic' if periodic else 'not periodic'}.", flush=True)
    address = (options.host or "localhost", options.port) if options.port else options.sockets_prefix + options.unix
    served = serve(atoms, address, options.wait, stress=periodic and not options.no_stress)
    print(f"i-PI has ended, after {served} force calls to this client.")
    return 0
