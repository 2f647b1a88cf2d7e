"""Print the report of `i-pi-cayley check` as text."""

from __future__ import annotations

import textwrap
from collections.abc import Collection
from typing import Any

from .._wording import counted
from ..checking._purpose import open_question

# For each estimator's key in the JSON entry: i-PI's name for it, and ours.
_ESTIMATORS = {
    "virial": ("kinetic_cv", "centroid-virial kinetic energy"),
    "primitive": ("kinetic_td", "primitive kinetic energy"),
}


def _percent(fraction: float | None) -> str:
    return "unstable" if fraction is None else f"{round(100 * fraction, 2) + 0.0:+.2f}%"


def _ranges(numbers: list[int]) -> str:
    starts = [n for n in numbers if n - 1 not in numbers]
    ends = [n for n in numbers if n + 1 not in numbers]
    return ", ".join(str(a) if a == b else f"{a}-{b}" for a, b in zip(starts, ends, strict=True)) or "none"


def _bead_biases(entries: list[dict[str, Any]]) -> list[float]:
    return [entry["bead_bias"] for entry in entries if entry["bead_bias"] is not None]


def _verdict(entries: list[dict[str, Any]], printed: Collection[str]) -> str:
    if kinds := dict.fromkeys(text.partition(":")[0].lower() for entry in entries for text in entry["hazards"]):
        return f"HAZARD: {', '.join(kinds)}. Do not run this input as it is."
    judged = [entry for entry in entries if not entry["not_applicable"]]
    if not judged:
        return "NO VERDICT: the harmonic model does not apply to this input."
    lead = "CAUTION: no hazard in the model, but see below." if any(e["cautions"] for e in judged) else "No hazard."
    # The verdict is on an estimator that the input prints, or else on the one that is commonly used.
    own = [key for key, (name, _) in _ESTIMATORS.items() if name in printed] or ["virial"]
    biases = ((entry["kinetic_bias"][key] or 0.0, key) for entry in judged for key in own)
    bias, key = max(biases, key=lambda pair: abs(pair[0]))
    errors = [(bias, "the step")]
    if from_beads := _bead_biases(judged):
        errors.append((max(from_beads, key=abs), "the number of beads"))
    errors.sort(key=lambda error: -abs(error[0]))
    ranked = " and ".join(f"{_percent(value)} from {cause}" for value, cause in errors)
    name, title = _ESTIMATORS[key]
    return f"{lead} The {title} ({name}) is off by {ranked}."


def paragraph(text: str, lead: str = "  ") -> str:
    return textwrap.fill(text, 79, initial_indent=lead, subsequent_indent=" " * len(lead), break_on_hyphens=False)


def _describe(entry: dict[str, Any], number: int) -> list[str]:
    facts = [counted(entry["nbeads"], "bead")]
    if entry["temperature_range_k"]:
        facts.append(" to ".join(dict.fromkeys(f"{t:.5g}" for t in entry["temperature_range_k"])) + " K")
    if entry["timestep_fs"]:
        facts = [
            f"{entry['scheme']} ({entry['propagator']} propagator)",
            *facts,
            f"{entry['timestep_fs']:.4g} fs",
        ]
    lines = ["", f"System {entry['prefix'] or number}: {', '.join(facts)}"]
    lines += [paragraph(text, "  ! ") for text in entry["hazards"] + entry["cautions"]]
    if entry["not_applicable"]:
        lines.append(paragraph(f"The model does not apply, because {entry['not_applicable']}."))
        if entry["edits"]:
            lines += ["", "  These edits are safe at any frequency:", *(f"    {edit}" for edit in entry["edits"])]
        return lines + [paragraph(note, "  - ") for note in entry["notes"]]
    safe = "no limit" if entry["safe_timestep_fs"] is None else f"{entry['safe_timestep_fs']:.3g} fs"
    lines += [
        "",
        f"  {'Largest step free of resonance':36}{safe}",
        paragraph(_ranges(entry["resonant_modes"]), f"  {'Modes resonant, or nearly so':36}"),
        "",
        f"  {'Error for the oscillator':36}{'this input':>12}{'BCOCB, same step':>20}",
    ]
    for key, (_, title) in _ESTIMATORS.items():
        lines.append(
            f"    {title:34}{_percent(entry['kinetic_bias'][key]):>12}{_percent(entry['bcocb_kinetic_bias'][key]):>20}"
        )
    for key, title in ("blue_shift", "frequency (blue shift)"), ("temperature_bias", "reported temperature"):
        lines.append(f"    {title:34}{_percent(entry[key]):>12}")
    if entry["bead_bias"] is not None:
        lines.append(f"    {'beads, against the quantum limit':34}{_percent(entry['bead_bias']):>12}")
    reason = {None: "nothing shows dynamics; see --for", "--for": "as asked"}.get(entry["purpose_from"])
    advice = "Recommended edits:" if entry["edits"] else "Nothing to change."
    lines += ["", paragraph(f"Taken to be for {entry['purpose']} ({reason or entry['purpose_from']}). {advice}")]
    lines += [f"    {edit}" for edit in entry["edits"]]
    if entry["notes"]:
        lines += ["", *(paragraph(note, "  - ") for note in entry["notes"])]
    return lines


def report(entries: list[dict[str, Any]], frequency: float | None, printed: Collection[str]) -> str:
    """Return the report. `frequency` is the one that the user gave, and `printed` names the input's outputs."""
    lines = [paragraph(_verdict(entries, printed), "")]
    if open_entries := [entry for entry in entries if entry["purpose_is_open"] and entry["edits"]]:
        lines.insert(0, paragraph(open_question(open_entries[0]["purpose_from"]), ""))
    if not all(entry["not_applicable"] for entry in entries):
        origin = " (the default, an OH stretch; find yours with --measure)" if frequency is None else ""
        if calls := sum(entry["force_calls"] for entry in entries):
            origin = f" (measured, in {calls} force calls)"
        found = " and ".join(
            dict.fromkeys(f"{entry['frequency_cm']:g}" for entry in entries if not entry["not_applicable"])
        )
        model = f"The figures are for a harmonic oscillator of {found} cm-1{origin}."
        lines.append(paragraph(f"{model} Softer motions have smaller errors.", ""))
    for number, entry in enumerate(entries, 1):
        lines += _describe(entry, number)
    if any(entry["edits"] for entry in entries):
        lines += ["", paragraph("None of this was tried. `i-pi-cayley tune` tries an input before writing it.", "")]
    return "\n".join(lines)
