"""`i-pi-cayley tune`: try an input on its own forces, and write the faster one that held."""

from __future__ import annotations

import argparse
import json
import signal
import sys
from pathlib import Path

from .._errors import CayleyError
from ..advice._assess import assess_input
from ..advice._purpose import PURPOSES
from ..advice._scope import AUTO
from ..inputs._read import MAX_BEADS, read_input
from ..pilot._budget import DEFAULT_STEPS, STEPS_WITH_CONTRACTION
from ..pilot._files import Files
from ..pilot._progress import DEFAULT_TOLERANCE, SAVE_CALLS, SAVE_TIME, Request
from ..pilot._summary import summary
from ..pilot._tune import Tuned, tune
from ._options import add_common_options, calls, percent, report_failure
from ._tune_text import report


def _beads(text: str) -> int | str:
    if text.strip().lower() == AUTO:
        return AUTO
    if not text.strip().isdecimal() or not 0 < int(text) <= MAX_BEADS:
        raise argparse.ArgumentTypeError(f"'{text}' is neither '{AUTO}' nor a count from 1 to {MAX_BEADS:,}")
    return int(text)


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="i-pi-cayley tune",
        description="Run a short pilot on the forces of an i-PI input, and write the fastest input that held in it. "
        "Start your force clients as for a run.",
        epilog="Exit status: 0 if FILE was written, 1 for no verdict or a hazard that is left, 2 for a failure, "
        "3 if EXIT or <total_time> stopped the pilot.",
    )
    add = parser.add_argument
    add("input", type=Path, metavar="INPUT", help="an i-PI input or checkpoint, XML or JSON")
    add("--write", type=Path, required=True, metavar="FILE", help="the new input; its start is saved beside it")
    add("--for", dest="purpose", choices=PURPOSES, help="what the run is for (default: as INPUT shows)")
    add("--beads", type=_beads, metavar="N|auto", help="auto reaches 0.5%% of the quantum limit (default: as in INPUT)")
    default = f"those of {DEFAULT_STEPS} steps, or of {STEPS_WITH_CONTRACTION} if INPUT may be contracted"
    add("--budget", type=calls, metavar="CALLS", help=f"the most force calls (default: {default})")
    contraction = parser.add_mutually_exclusive_group()
    contraction.add_argument(
        "--tolerance",
        type=percent,
        default=DEFAULT_TOLERANCE,
        metavar="PERCENT",
        help=f"how far contraction may move each element's kinetic energy (default: {100 * DEFAULT_TOLERANCE:g})",
    )
    contraction.add_argument("--exact", action="store_true", help="evaluate your forces on all beads: no contraction")
    saves = "what a contraction is to save: time on this machine, or force calls on any (default: %(default)s)"
    add("--save", choices=(SAVE_TIME, SAVE_CALLS), default=SAVE_TIME, help=saves)
    add_common_options(parser)
    return parser


def _status(result: Tuned) -> int:
    if result.written is None:
        return 1
    for objection in result.written.objections:
        print(f"ipi-cayley: {objection}", file=sys.stderr)
    assessments = assess_input(result.written, None) if result.left_alone else []
    hazards = dict.fromkeys(hazard for each in assessments for hazard in each.hazards)
    for hazard in hazards:
        print(f"ipi-cayley: a hazard is left in {result.written.path}. {hazard}", file=sys.stderr)
    return 1 if hazards else 0


def main(arguments: list[str]) -> int:
    options = _parser().parse_args(arguments)
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # so that the clients are released
    tolerance = None if options.exact else options.tolerance
    request = Request(options.purpose, options.beads, options.budget, tolerance, options.save)
    journal = None
    try:
        source = read_input(options.input, "tune")
        journal = Files(source, options.write).journal
        result = tune(source, options.write, request, options.sockets_prefix, options.wait)
    except (CayleyError, KeyboardInterrupt) as error:
        return report_failure(error, journal)
    found = summary(result)
    print(json.dumps(found, indent=2) if options.json else report(found), flush=True)
    return _status(result)
