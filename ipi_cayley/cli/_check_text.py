"""Print the report of `i-pi-cayley check` as text."""

from __future__ import annotations

import textwrap
from typing import Any


def _percent(fraction: float | None) -> str:
    return "unstable" if fraction is None else f"{round(100 * fraction, 2) + 0.0:+.2f}%"


def _ranges(numbers: list[int]) -> str:
    starts = [n for n in numbers if n - 1 not in numbers]
    ends = [n for n in numbers if n + 1 not in numbers]
    return ", ".join(str(a) if a == b else f"{a}-{b}" for a, b in zip(starts, ends, strict=True)) or "none"


def _bead_biases(entries: list[dict[str, Any]]) -> list[float]:
    return [entry["bead_bias"] for entry in entries if entry["bead_bias"] is not None]


def _verdict(entries: list[dict[str, Any]]) -> str:
    if kinds := dict.fromkeys(text.partition(":")[0].lower() for entry in entries for text in entry["hazards"]):
        return f"HAZARD: {', '.join(kinds)}. Do not run this input as it is."
    judged = [entry for entry in entries if not entry["not_applicable"]]
    if not judged:
        return "NO VERDICT: the harmonic model does not apply to this input."
    bias = max((value or 0.0 for entry in judged for value in entry["kinetic_bias"].values()), key=abs)
    lead = "CAUTION: no hazard in the model, but see below." if any(e["cautions"] for e in judged) else "No hazard."
    errors = [(bias, "the step")]
    if from_beads := _bead_biases(judged):
        errors.append((max(from_beads, key=abs), "the number of beads"))
    ranked = " and ".join(
        f"{_percent(value)} from {cause}" for value, cause in sorted(errors, key=lambda e: -abs(e[0]))
    )
    return f"{lead} The kinetic energy is off by {ranked}."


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
    if entry["bead_bias"] is not None:
        lines.append(f"    {'beads, against the quantum limit':34}{_percent(entry['bead_bias']):>12}")
    reason = {None: "nothing shows dynamics; see --for", "--for": "as asked"}.get(entry["purpose_from"])
    advice = "Recommended edits:" if entry["edits"] else "Nothing to change."
    lines += ["", _paragraph(f"Taken to be for {entry['purpose']} ({reason or entry['purpose_from']}). {advice}")]
    lines += [f"    {edit}" for edit in entry["edits"]]
    if entry["notes"]:
        lines += ["", *(_paragraph(note, "  - ") for note in entry["notes"])]
    return lines


def report(entries: list[dict[str, Any]], frequency: float | None) -> str:
    lines = [_paragraph(_verdict(entries), "")]
    if not all(entry["not_applicable"] for entry in entries):
        origin = " (the default, an OH stretch; find yours with --measure)" if frequency is None else ""
        if calls := sum(entry["force_calls"] for entry in entries):
            origin = f" (measured, in {calls} force calls)"
        found = " and ".join(dict.fromkeys(f"{entry['frequency_cm']:g}" for entry in entries if entry["timestep_fs"]))
        model = f"The figures are for a harmonic oscillator of {found} cm-1{origin}."
        lines.append(_paragraph(f"{model} Softer motions have smaller errors.", ""))
    for number, entry in enumerate(entries, 1):
        lines += _describe(entry, number)
    return "\n".join(lines)
