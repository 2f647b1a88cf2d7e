"""Print the report of `i-pi-cayley tune` as text."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

from .._wording import listed
from ..checking._purpose import open_question
from ..checking._rules import AUTO_BEAD_TOLERANCE
from ._check_text import paragraph

# A smaller factor than this is called no gain.
_LEAST_GAIN = 1.05
# The table names at most this many of the outputs that take force calls. The JSON has all.
_MOST_OUTPUTS = 3


def report(found: dict[str, Any]) -> str:
    """Return the report for the summary that `--json` would print."""
    if found["verdict"] == "left alone":
        return paragraph(f"Left alone, because {found['reason']}. {found['written']} is a copy of the input.", "")
    if found["verdict"] == "none":
        return paragraph(f"No verdict, and nothing written: {found['reason']}", "")
    lines = [
        *(paragraph(sentence, "") for sentence in _headline(found)),
        "",
        *(paragraph(text, f"  {title:20}") for title, text in _verdict(found)),
        "",
        "Not tested:",
        *(paragraph(sentence, "  - ") for sentence in found["untested"]),
    ]
    return "\n".join(lines)


def details(found: dict[str, Any]) -> str:
    """Return the record of the trials and of the edits, which goes to the log before the report."""
    lines = list(_trials(found))
    if found["changes"]:
        lines += [f"{found['written']} has these changes:", *(f"  {change}" for change in found["changes"])]
    return "".join(f"{line}\n" for line in lines)


def _times(factor: float) -> str:
    return f"{float(f'{factor:.2g}'):,g}"


def _headline(found: dict[str, Any]) -> Iterator[str]:
    if open_systems := [system for system in found["systems"] if system["purpose_is_open"]]:
        yield open_question(open_systems[0]["purpose_from"])
    motion = f"motion of {found['slowed_label']}" if found["slowed_label"] else "time"
    if found["gain"] >= _LEAST_GAIN:
        yield f"Wrote {found['written']}, with {_times(found['gain'])} times fewer force calls for the same {motion}."
        return
    calls = f"{1 / found['gain']:.2f} times the force calls"
    yield f"Wrote {found['written']}, with no gain: it takes {calls} for the same {motion}."


def _verdict(found: dict[str, Any]) -> Iterator[tuple[str, str]]:
    """Yield the rows of the table that a user decides by."""
    calls = f"{found['calls_per_ps_before']:,} before, {found['calls_per_ps_after']:,} after"
    yield "Force calls per ps", calls
    if label := found["slowed_label"]:
        gains = f"{_times(found['gain'])} for {label}, which the sampling masses slow most"
        yield "Gain", f"{gains}; {_times(found['nominal_gain'])} in nominal time"
    systems = found["systems"]
    yield from dict.fromkeys(("Purpose", _purpose(system)) for system in systems)
    step = " and ".join(dict.fromkeys(f"{system['timestep_fs']:.4g}" for system in systems)) + " fs"
    step += f", in {systems[0]['inner_steps']} inner steps" if systems[0]["inner_steps"] > 1 else ""
    yield "Time step", step + (f"; it was cut, because {found['step_cut']}" if found["step_cut"] else "")
    yield "Beads", _bead_error(max(systems, key=lambda system: abs(system["bead_bias"])))
    yield "Sampled beads", _sampled_beads(found)
    for cost in found["output_costs"][:_MOST_OUTPUTS]:
        yield "Cost of an output", _output_cost(cost)
    yield from (("Change an output", sentence) for sentence in found["advice"])
    starts = found["needs"] or ["your own start"]
    yield "It starts from", listed(starts[:2] + ["so on"] * (len(starts) > 2))
    yield "The pilot took", f"{found['force_calls']:,} force calls"


def _sampled_beads(found: dict[str, Any]) -> str:
    if (sampled := found["sampled_beads"]) is None:
        return f"none, because {found['not_sampled']}"
    text = f"{sampled['mean']:.1f} in a step"
    if gain := sampled["gain_in_time"]:
        text += f"; on this machine that ran {_times(gain)} times as fast as all beads"
    return text


def _purpose(system: dict[str, Any]) -> str:
    reason = {None: "nothing shows dynamics; see --for", "--for": "as asked"}.get(system["purpose_from"])
    return f"{system['purpose']} ({reason or system['purpose_from']})"


def _bead_error(system: dict[str, Any]) -> str:
    text = (
        f"{system['nbeads']}, which puts the fastest vibration ({system['frequency_cm']:g} cm-1) "
        f"{system['bead_bias']:+.1%} off the quantum limit"
    )
    return f"{text}; --beads auto removes that" if abs(system["bead_bias"]) > AUTO_BEAD_TOLERANCE else text


def _output_cost(cost: dict[str, Any]) -> str:
    text = f"{cost['output']} takes {cost['calls_per_ps']:,} calls per ps"
    if cost["stride"] >= cost["stride_for_gain"]:
        return text
    return f"{text}; a stride of {cost['stride_for_gain']} in place of {cost['stride']} would keep most of the gain"


def _trials(found: dict[str, Any]) -> Iterator[str]:
    if not found["trials"]:
        return
    yield "The trials ran 15% above the step that they test. Their heat is in meV per atom and step:"
    for trial in found["trials"]:
        way = " under PILE" * (trial["kind"] == "thermostatted") + " with sampled beads" * trial["sampled"]
        text = f"{trial['timestep_fs']:.3g} fs{way}, {trial['steps']} steps: "
        text += trial["failure"] or ("doubtful" if trial["doubtful"] else "healthy")
        if trial["heat_mev"] is not None:
            text += f" ({trial['heat_mev']:.2g} +- {trial['heat_error_mev']:.1g}, limit {trial['heat_limit_mev']:.2g})"
        yield paragraph(f"{text}.", "  - ")
