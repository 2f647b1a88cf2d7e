"""`i-pi-cayley summary`: the averages of runs with their error bars, and whether to go on."""

from __future__ import annotations

import argparse
import json
import math
import sys
from collections.abc import Iterator
from itertools import groupby
from pathlib import Path
from typing import Any

from .._errors import CayleyError
from .._files import require_free
from .._wording import counted
from ..averages._summary import as_json, may_drift, summarise
from ._check_text import paragraph

# Names are aligned up to this many characters. A longer one gets a line of its own.
_WIDEST_NAME = 34


def _percent(text: str) -> float:
    try:
        value = float(text.strip().removesuffix("%"))
    except ValueError:
        value = 0
    if not 1e-9 <= value <= 100:
        raise argparse.ArgumentTypeError(f"'{text}' is not a percentage between 0 and 100, such as 0.5")
    return value


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="i-pi-cayley summary",
        description="Print the averages of i-PI runs with their standard errors, and say whether they are long enough.",
        epilog="Exit status: 0 if every quantity is ok and meets any target, 1 to go on, 2 for a failure.",
    )
    add = parser.add_argument
    add("files", type=Path, nargs="+", metavar="FILE", help="an input, a RESTART or a properties file")
    add("--target", type=_percent, metavar="PERCENT", help="the standard error to reach, as a share of each mean")
    add(
        "--only", action="append", default=[], metavar="NAME", help="keep the quantities that begin so; may be repeated"
    )
    add("--plot", type=Path, metavar="FILE", help="draw each trace with its cut and its mean")
    add("--json", action="store_true", help="print JSON instead of text")
    return parser


def _numbers(entry: dict[str, Any]) -> tuple[str, str]:
    """Return the mean and its error, both up to the second digit of the error."""
    mean = entry["mean"]
    error = entry["error"]
    if mean is None or not error:
        return "unknown" if mean is None else f"{mean:.8g}", "unknown" if error is None else "0"
    digits = 1 - math.floor(math.log10(error))
    if -3 <= digits <= 7:
        return f"{mean:.{max(digits, 0)}f}", f"{error:.{max(digits, 0)}f}"
    return f"{mean:.{max(math.floor(math.log10(abs(mean) or error)) + digits, 1)}e}", f"{error:.1e}"


def _cells(entry: dict[str, Any], has_target: bool) -> list[str]:
    cells = [
        entry["name"],
        *_numbers(entry),
        entry["unit"],
        f"{entry['cut_rows'] / entry['rows']:.0%}",
        entry["verdict"],
    ]
    more = (
        f"{entry['more_rows']:,} rows"
        if has_target and entry["more_steps"] is None
        else f"{entry['more_steps'] or 0:,}"
    )
    return [*cells, more] if has_target else cells


def _table(entries: list[dict[str, Any]], has_target: bool) -> Iterator[str]:
    header = ["", "mean", "error", "unit", "cut", "verdict", "more steps"][: 7 if has_target else 6]
    rows = [header, *(_cells(entry, has_target) for entry in entries)]
    widths = [max(len(row[column]) for row in rows) for column in range(len(header))]
    widths[0] = max(len(row[0]) for row in rows if len(row[0]) <= _WIDEST_NAME)
    for name, *cells in rows:
        if len(name) > _WIDEST_NAME:
            yield f"  {name}"
        aligned = zip([name * (len(name) <= _WIDEST_NAME), *cells], "<>><><>", widths, strict=False)
        yield "  " + "  ".join(f"{cell:{side}{width}}" for cell, side, width in aligned).rstrip()


def _conclusion(found: dict[str, Any], target: float | None) -> str:
    pending = [each for each in found["quantities"] if each["goes_on"]]
    if found["failures"]:
        return "Not done, and going on as before will not help."
    if not pending:
        within = f", and within {target:g}% unless its mean is near zero" if target else ""
        counting = [each for each in found["quantities"] if not may_drift(each["name"])]
        left_out = " (apart from `conserved`, which may drift)" if len(counting) < len(found["quantities"]) else ""
        if any(each["verdict"] != "ok" for each in counting):
            left_out += " under the present conditions"
        return f"Done: every quantity{left_out} is ok{within}."
    worst = max(pending, key=lambda each: each["more_steps"] or each["more_rows"] or 0)
    if target and worst["more_steps"]:
        least = "" if worst["verdict"] == "ok" else "at least "
        return f"Go on: {worst['name']} needs {least}{worst['more_steps']:,} more steps. --only picks what counts."
    others = f" and {counted(len(pending) - 1, 'other')}" if len(pending) > 1 else ""
    return f"Go on: the run is not long enough for {worst['name']}{others}. Trust an error only where it says ok."


def _report(found: dict[str, Any], target: float | None) -> str:
    lines = []
    for title, entries in groupby(found["quantities"], key=lambda each: each["group"]):
        lines += [title, *_table(list(entries), bool(target)), ""]
    return "\n".join([*lines, *(paragraph(text, "") for text in (_conclusion(found, target), *found["notes"]))])


def main(arguments: list[str]) -> int:
    options = _parser().parse_args(arguments)
    try:
        if options.plot:
            require_free(options.plot, "--plot")
        summary = summarise(options.files, options.only)
        found = as_json(summary, options.target)
        print(json.dumps(found, indent=2) if options.json else _report(found, options.target), flush=True)
        if options.plot:
            from ._summary_plot import draw

            draw(summary.sections, options.plot)
    except CayleyError as error:
        print(error, file=sys.stderr)
        return 2
    for failure in summary.failures:
        print(paragraph(f"ipi-cayley: {failure}", ""), file=sys.stderr)
    return 2 if summary.failures else 0 if found["done"] else 1
