"""`i-pi-cayley tune`: try an input on its own forces, and write the faster one that held."""

from __future__ import annotations

import argparse
import json
import signal
import sys
from pathlib import Path

from .._errors import CayleyError
from ..checking._assess import assess_input
from ..checking._purpose import PURPOSES
from ..inputs._read import read_input
from ..tuning._bench import SAVE_CALLS, SAVE_TIME, Request
from ..tuning._budget import DEFAULT_SAMPLED_STEPS, DEFAULT_STEPS
from ..tuning._endings import StaleJournal, Stopped
from ..tuning._files import Files
from ..tuning._scope import AUTO
from ..tuning._session import DEFAULT_WAIT, MOST_BEADS
from ..tuning._tune import Tuned, tune
from ._tune_json import as_json
from ._tune_text import details, report


def _beads(text: str) -> int | str:
    if text.strip().lower() == AUTO:
        return AUTO
    if not text.strip().isdecimal() or not 0 < int(text) <= MOST_BEADS:
        raise argparse.ArgumentTypeError(f"'{text}' is neither '{AUTO}' nor a count from 1 to {MOST_BEADS:,}")
    return int(text)


def _calls(text: str) -> int:
    try:
        count = float(text.replace(",", ""))
    except ValueError:
        count = 0
    if not 1 <= count < 1e15:
        raise argparse.ArgumentTypeError(f"'{text}' is not a positive number of force calls")
    return int(count)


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
    default = f"those of {DEFAULT_STEPS} steps with all beads and {DEFAULT_SAMPLED_STEPS} with sampled ones"
    add("--budget", type=_calls, metavar="CALLS", help=f"the most force calls (default: {default})")
    add("--exact", action="store_true", help="evaluate your forces on all beads in every step, and not on sampled ones")
    saves = "what sampled beads must save: time on this machine, or force calls on any (default: %(default)s)"
    add("--save", choices=(SAVE_TIME, SAVE_CALLS), default=SAVE_TIME, help=saves)
    add("--json", action="store_true", help="print JSON instead of text")
    add("-S", "--sockets-prefix", "--sockets_prefix", metavar="PREFIX", help="as given to i-pi")
    lost = "how long to wait for a new client once the last has gone (default: %(default)g)"
    add("--wait", type=float, default=DEFAULT_WAIT, metavar="SECONDS", help=lost)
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


def _report_failure(error: CayleyError | KeyboardInterrupt, journal: Path | None) -> int:
    """Say why the command has ended early, and where its work is kept. Return the exit status."""
    interrupted = isinstance(error, KeyboardInterrupt)
    message = "ipi-cayley: interrupted." if interrupted else str(error)
    if journal and journal.is_dir() and not isinstance(error, StaleJournal):
        message += f"\nThe work so far is kept in {journal}. Run the same command to go on from there."
    print(message, file=sys.stderr)
    if interrupted:
        return 130
    return 3 if isinstance(error, Stopped) else 2


def main(arguments: list[str]) -> int:
    options = _parser().parse_args(arguments)
    journal = None
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # so that the clients are released
    request = Request(options.purpose, options.beads, options.budget, 0 if options.exact else 2, options.save)
    try:
        source = read_input(options.input, "tune")
        if source.migration:
            print(f"ipi-cayley: {source.migration}", file=sys.stderr)
        journal = Files(source, options.write).journal
        result = tune(source, options.write, request, options.sockets_prefix, options.wait)
    except (CayleyError, KeyboardInterrupt) as error:
        return _report_failure(error, journal)
    found = as_json(result)
    if not options.json:
        print(details(found), file=sys.stderr, flush=True)
    print(json.dumps(found, indent=2) if options.json else report(found), flush=True)
    return _status(result)
