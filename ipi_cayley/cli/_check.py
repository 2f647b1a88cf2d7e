"""`i-pi-cayley check`: what the time step of an input does to its results."""

from __future__ import annotations

import argparse
import json
import sys
import textwrap
from pathlib import Path
from typing import Any

from .._errors import CayleyError
from ..advice._findings import examine
from ..advice._report import OH_STRETCH


def _percent(fraction: float | None) -> str:
    return "unstable" if fraction is None else f"{round(100 * fraction, 2) + 0.0:+.2f}%"


def _ranges(numbers: list[int]) -> str:
    starts = [n for n in numbers if n - 1 not in numbers]
    ends = [n for n in numbers if n + 1 not in numbers]
    return ", ".join(str(a) if a == b else f"{a}-{b}" for a, b in zip(starts, ends, strict=True)) or "none"


def _verdict(entries: list[dict[str, Any]]) -> str:
    if kinds := dict.fromkeys(text.partition(":")[0].lower() for entry in entries for text in entry["hazards"]):
        return f"HAZARD: {', '.join(kinds)}. Do not run this input as it is."
    judged = [entry for entry in entries if not entry["not_applicable"]]
    if not judged:
        return "NO VERDICT: the harmonic model does not apply to this input."
    bias = max((value or 0.0 for entry in judged for value in entry["kinetic_bias"].values()), key=abs)
    lead = "CAUTION: no hazard in the model, but see below." if any(e["cautions"] for e in judged) else "No hazard."
    return f"{lead} The largest kinetic-energy bias is {_percent(bias)}."


def _paragraph(text: str, lead: str = "  ") -> str:
    return textwrap.fill(text, 79, initial_indent=lead, subsequent_indent=" " * len(lead), break_on_hyphens=False)


def _describe(entry: dict[str, Any], number: int) -> list[str]:
    facts = [f"{entry['nbeads']} bead{'s' * (entry['nbeads'] != 1)}"]
    if entry["temperature_range_k"]:
        facts.append(" to ".join(dict.fromkeys(f"{t:.5g}" for t in entry["temperature_range_k"])) + " K")
    if entry["timestep_fs"]:
        facts = [
            f"{entry['scheme']} ({entry['propagator']} propagator)",
            *facts,
            f"{entry['timestep_fs']:.4g} fs",
        ]
    lines = ["", f"System {entry['prefix'] or number}: {', '.join(facts)}"]
    lines += [_paragraph(text, "  ! ") for text in entry["hazards"] + entry["cautions"]]
    if entry["not_applicable"]:
        return [*lines, _paragraph(f"The model does not apply, because {entry['not_applicable']}.")]
    safe = "no limit" if entry["safe_timestep_fs"] is None else f"{entry['safe_timestep_fs']:.3g} fs"
    lines += [
        "",
        f"  {'Largest step free of resonance':36}{safe}",
        _paragraph(_ranges(entry["resonant_modes"]), f"  {'Modes resonant, or nearly so':36}"),
        "",
        f"  {'Error for the oscillator':36}{'this input':>12}{'BCOCB, same step':>20}",
    ]
    for key, title in ("virial", "centroid-virial kinetic energy"), ("primitive", "primitive kinetic energy"):
        lines.append(
            f"    {title:34}{_percent(entry['kinetic_bias'][key]):>12}{_percent(entry['bcocb_kinetic_bias'][key]):>20}"
        )
    for key, title in ("blue_shift", "frequency (blue shift)"), ("temperature_bias", "reported temperature"):
        lines.append(f"    {title:34}{_percent(entry[key]):>12}")
    lines += [
        "",
        "  Recommended edit:" if entry["edits"] else "  Nothing to change: this is what we recommend.",
    ]
    lines += [f"    {edit}" for edit in entry["edits"]]
    return lines + [""] * bool(entry["notes"]) + [_paragraph(note, "  - ") for note in entry["notes"]]


def _text(entries: list[dict[str, Any]], frequency: float | None) -> str:
    lines = [_paragraph(_verdict(entries), "")]
    if not all(entry["not_applicable"] for entry in entries):
        origin = " (the default, an OH stretch; set yours with --frequency)" if frequency is None else ""
        model = f"The figures are for a harmonic oscillator of {entries[0]['frequency_cm']:g} cm-1{origin}."
        lines.append(_paragraph(f"{model} Softer motions have smaller errors.", ""))
    for number, entry in enumerate(entries, 1):
        lines += _describe(entry, number)
    return "\n".join(lines)


def main(arguments: list[str]) -> int:
    parser = argparse.ArgumentParser(
        prog="i-pi-cayley check",
        description="Predict what the time step of an i-PI input does to its results.",
        epilog="Exit status: 0 for no hazard, 1 for a hazard, 2 for an unusable input.",
    )
    parser.add_argument("input", type=Path, metavar="INPUT", help="an i-PI input or checkpoint, XML or JSON")
    parser.add_argument(
        "--frequency", type=float, metavar="CM-1", help=f"the highest physical one (default: {OH_STRETCH:g})"
    )
    parser.add_argument("--json", action="store_true", help="print JSON instead of text")
    parser.add_argument("--plot", type=Path, metavar="FILE", help="draw the errors against the time step")
    options = parser.parse_args(arguments)
    try:
        schemes, entries, objections = examine(
            options.input, OH_STRETCH if options.frequency is None else options.frequency
        )
        sys.stdout.reconfigure(errors="replace")  # type: ignore[union-attr]
        print(
            json.dumps({"systems": entries}, indent=2) if options.json else _text(entries, options.frequency),
            flush=True,
        )
        for objection in objections:
            print(f"ipi-cayley: {objection}", file=sys.stderr)
        if options.plot:
            from ._check_plot import draw

            draw(schemes, entries, options.plot)
    except CayleyError as error:
        print(error, file=sys.stderr)
        return 2
    return int(any(entry["hazards"] for entry in entries))
