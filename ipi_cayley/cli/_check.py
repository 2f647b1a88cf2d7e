"""`i-pi-cayley check`: what the time step of an input does to its results, and what to change."""

from __future__ import annotations

import argparse
import json
import signal
import sys
from pathlib import Path

from .._errors import CayleyError
from .._files import require_free
from ..checking._assess import Assessment, assess_input, require_frequency
from ..checking._json_entry import json_entry
from ..checking._purpose import PURPOSES
from ..checking._rules import OH_STRETCH
from ..inputs._editor import write_edited
from ..inputs._read import read_input
from ..inputs._settings import InputFile
from ._check_text import report


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="i-pi-cayley check",
        description="Predict what the time step of an i-PI input does to its results, and recommend edits. "
        "This is the quick look; `i-pi-cayley tune` tries the edits on your own forces.",
        epilog="Exit status: 0 for no hazard, 1 for a hazard, 2 for an unusable input.",
    )
    add = parser.add_argument
    source = parser.add_mutually_exclusive_group()
    add("input", type=Path, metavar="INPUT", help="an i-PI input or checkpoint, XML or JSON")
    default = f"the highest physical one (default: {OH_STRETCH:g})"
    source.add_argument("--frequency", type=float, metavar="CM-1", help=default)
    source.add_argument("--measure", action="store_true", help="find it from the input's own forces, in a short run")
    add("-S", "--sockets-prefix", "--sockets_prefix", metavar="PREFIX", help="for --measure, as given to i-pi")
    add("--for", dest="purpose", choices=PURPOSES, help="what the run is for (default: as INPUT shows)")
    add("--write", type=Path, metavar="FILE", help="save the input with the edits made, under a new name")
    add("--json", action="store_true", help="print JSON instead of text")
    add("--plot", type=Path, metavar="FILE", help="draw the errors against the time step")
    return parser


def _warn(objections: list[str]) -> None:
    for objection in objections:
        print(f"ipi-cayley: {objection}", file=sys.stderr)


def _write(options: argparse.Namespace, source: InputFile, assessments: list[Assessment]) -> list[Assessment]:
    """Save the input with the recommended edits, and return the assessments of the new file."""
    plan = [(each.settings, each.recommendation.edits if each.recommendation else None) for each in assessments]
    changes = write_edited(source, options.write, plan)
    lines = [f"\nWrote {options.write}, with {'these changes:' if changes else 'nothing changed.'}", *changes]
    print("\n  ".join(lines), file=sys.stderr if options.json else sys.stdout, flush=True)
    written = read_input(options.write)
    _warn(written.objections)
    known = [each.vibration.physical for each in assessments if not each.vibration.is_default]
    return assess_input(written, min(known, default=None), options.purpose)


def _check(options: argparse.Namespace) -> bool:
    """Read, measure, assess, report and write, as the options ask. Say whether a hazard is left."""
    for option, path in ("--write", options.write), ("--plot", options.plot):
        if path:
            require_free(path, option)
    if options.frequency is not None:
        require_frequency(options.frequency)
    source = read_input(options.input)
    measured = []
    if options.measure:
        from ..tuning._measure import measure

        signal.signal(signal.SIGTERM, signal.default_int_handler)  # so that the clients are released
        measured = measure(source, options.purpose, options.sockets_prefix)
    assessments = assess_input(source, options.frequency, options.purpose, measured)

    entries = [json_entry(each) for each in assessments]
    printed = assessments[0].settings.outputs.names
    print(json.dumps({"systems": entries}, indent=2) if options.json else report(entries, options.frequency, printed))
    sys.stdout.flush()
    _warn([source.migration] * bool(source.migration) + source.objections)
    final = _write(options, source, assessments) if options.write else assessments
    if options.plot:
        from ._check_plot import draw

        draw(assessments, options.plot)
    return any(each.hazards for each in final)


def main(arguments: list[str]) -> int:
    options = _parser().parse_args(arguments)
    try:
        return int(_check(options))
    except CayleyError as error:
        print(error, file=sys.stderr)
        return 2
