"""`i-pi-cayley twins`: measure the true error of a contracted run, from one of its checkpoints."""

from __future__ import annotations

import argparse
import json
import signal
from pathlib import Path
from typing import Any

from .._errors import CayleyError
from ..inputs._read import read_input
from ..pilot._summary import twins_summary
from ..pilot._twin_test import DEFAULT_PAIRS, journal_of, twin_test
from ..pilot._twins import COMPARED_STEPS
from ._check_text import paragraph
from ._options import add_common_options, calls, percent, report_failure
from ._tune_text import errors_table, may_drift

_VERDICTS = {
    "within": "The contraction is within the tolerance of {tolerance_percent:g}%.",
    "outside": "The contraction is outside the tolerance of {tolerance_percent:g}%. Tune this checkpoint, which fits "
    "the reference again, or add --exact to that.",
    "undecided": "The twins cannot tell whether the contraction is within the tolerance of {tolerance_percent:g}%. "
    "--budget {budget_to_decide:,} would narrow the errors below.",
}
_MAY_DRIFT = (
    "The contraction may be outside the tolerance of {tolerance_percent:g}%, because of a drift in the density that is "
    "too slow for twins. Tune this checkpoint with --tolerance {tolerance_percent:g}, which takes more beads, or with "
    "--exact."
)


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="i-pi-cayley twins",
        description="Run a contracted input beside the same input with all beads, from one state and on the same "
        "random numbers. Their difference is the error of the contraction. Start your force clients as for a run.",
        epilog="Exit status: 0 if the error is within the tolerance, 1 if it is not or may not be, 2 for a failure, "
        "3 if EXIT or <total_time> stopped the test.",
    )
    add = parser.add_argument
    add("checkpoint", type=Path, metavar="CHECKPOINT", help="of a contracted run, or the input that tune has written")
    spend = f"the force calls to spend (default: enough to compare {DEFAULT_PAIRS * COMPARED_STEPS} steps)"
    add("--budget", type=calls, metavar="CALLS", help=spend)
    add("--tolerance", type=percent, metavar="PERCENT", help="for the verdict (default: the one that tune was given)")
    add_common_options(parser)
    return parser


def _report(found: dict[str, Any]) -> str:
    cost = f"The test took {found['force_calls']:,} force calls."
    verdict = _MAY_DRIFT if found["verdict"] == "undecided" and may_drift(found) else _VERDICTS[found["verdict"]]
    return "\n".join([paragraph(verdict.format(**found), ""), *errors_table(found, found["all_beads"]), cost])


def main(arguments: list[str]) -> int:
    options, journal = _parser().parse_args(arguments), None
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # so that the clients are released
    try:
        source = read_input(options.checkpoint, "run twins of")
        journal = journal_of(source)
        result = twin_test(source, options.budget, options.tolerance, options.sockets_prefix, options.wait)
    except (CayleyError, KeyboardInterrupt) as error:
        return report_failure(error, journal)
    found = twins_summary(result)
    print(json.dumps(found, indent=2) if options.json else _report(found), flush=True)
    return 0 if found["verdict"] == "within" else 1
