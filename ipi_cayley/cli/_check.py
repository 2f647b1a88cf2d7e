"""`i-pi-cayley check`: what the time step of an input does to its results, and what to change."""

from __future__ import annotations

import argparse
import json
import signal
import sys
from pathlib import Path

from .._errors import CayleyError
from ..advice._findings import Findings, examine
from ..advice._table import DYNAMICS, OH_STRETCH, STATICS
from ..advice._write import require_free, write
from ._check_text import report


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="i-pi-cayley check",
        description="Predict what the time step of an i-PI input does to its results, and recommend edits.",
        epilog="Exit status: 0 for no hazard, 1 for a hazard, 2 for an unusable input.",
    )
    add, source = parser.add_argument, parser.add_mutually_exclusive_group()
    add("input", type=Path, metavar="INPUT", help="an i-PI input or checkpoint, XML or JSON")
    default = f"the highest physical one (default: {OH_STRETCH:g})"
    source.add_argument("--frequency", "--f", type=float, metavar="CM-1", help=default)
    source.add_argument("--measure", action="store_true", help="find it from the input's forces, in 30 steps' calls")
    add("-S", "--sockets-prefix", "--sockets_prefix", metavar="PREFIX", help="for --measure, as given to i-pi")
    add("--for", dest="purpose", choices=(STATICS, DYNAMICS), help="what the run is for (default: as INPUT shows)")
    add("--write", type=Path, metavar="FILE", help="save the input with the edits made, under a new name")
    add("--json", action="store_true", help="print JSON instead of text")
    add("--plot", type=Path, metavar="FILE", help="draw the errors against the time step")
    return parser


def _warn(objections: list[str]) -> None:
    for objection in objections:
        print(f"ipi-cayley: {objection}", file=sys.stderr)


def _write(options: argparse.Namespace, findings: Findings) -> bool:
    """Whether a hazard is left, which is so where there was no advice that removes it."""
    changes = write(options.input, options.write, findings)
    lines = [f"\nWrote {options.write}, with {'these changes:' if changes else 'nothing changed.'}", *changes]
    print("\n  ".join(lines), file=sys.stderr if options.json else sys.stdout, flush=True)
    slowest = min(entry["frequency_cm"] for entry in findings.entries)
    after = examine(options.write, slowest, options.purpose)
    _warn(after.objections)
    return any(entry["hazards"] for entry in after.entries)


def main(arguments: list[str]) -> int:
    options = _parser().parse_args(arguments)
    frequency = OH_STRETCH if options.frequency is None else options.frequency
    if options.measure:  # so that the clients are released
        signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        if options.write:
            require_free(options.write)
        findings = examine(options.input, frequency, options.purpose, options.measure, options.sockets_prefix)
        entries = findings.entries
        sys.stdout.reconfigure(errors="replace")  # type: ignore[union-attr]
        print(json.dumps({"systems": entries}, indent=2) if options.json else report(entries, options.frequency))
        sys.stdout.flush()
        _warn(findings.objections)
        hazard = _write(options, findings) if options.write else any(entry["hazards"] for entry in entries)
        if options.plot:
            from ._check_plot import draw

            draw(findings.schemes, entries, options.plot)
    except CayleyError as error:
        print(error, file=sys.stderr)
        return 2
    return int(hazard)
