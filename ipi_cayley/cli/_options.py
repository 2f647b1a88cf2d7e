"""The options and the way of failing that `tune` and `twins` share, since both run the user's forces."""

from __future__ import annotations

import argparse
import sys
from pathlib import Path

from .._errors import CayleyError
from ..pilot._limits import Stopped
from ..pilot._session import DEFAULT_WAIT

# The exit status of a command that EXIT or <total_time> has ended, and that can go on.
STOPPED = 3


def calls(text: str) -> int:
    try:
        count = float(text.replace(",", ""))
    except ValueError:
        count = 0
    if not 1 <= count < 1e15:
        raise argparse.ArgumentTypeError(f"'{text}' is not a positive number of force calls")
    return int(count)


def percent(text: str) -> float:
    """Return a percentage as a share."""
    try:
        value = float(text.strip().removesuffix("%"))
    except ValueError:
        value = 0
    if not 0 < value < 100:
        raise argparse.ArgumentTypeError(f"'{text}' is not a percentage between 0 and 100")
    return value / 100


def add_common_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--json", action="store_true", help="print JSON instead of text")
    parser.add_argument("-S", "--sockets-prefix", "--sockets_prefix", metavar="PREFIX", help="as given to i-pi")
    lost = "how long to wait for a new client once the last has gone (default: %(default)g)"
    parser.add_argument("--wait", type=float, default=DEFAULT_WAIT, metavar="SECONDS", help=lost)


def report_failure(error: CayleyError | KeyboardInterrupt, journal: Path | None) -> int:
    """Say why a command has ended early, and where its work is kept. Return the exit status."""
    interrupted = isinstance(error, KeyboardInterrupt)
    message = "ipi-cayley: interrupted." if interrupted else str(error)
    if journal and journal.is_dir() and "Delete that folder" not in message:
        message += f"\nThe work so far is kept in {journal}. Run the same command to go on from there."
    print(message, file=sys.stderr)
    if interrupted:
        return 130
    return STOPPED if isinstance(error, Stopped) else 2
