"""Print the report of `i-pi-cayley tune` as text."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

from .._wording import counted, listed
from ..advice._purpose import open_question
from ..advice._rules import AUTO_BEAD_TOLERANCE
from ..reference._layout import MOST_ELEMENTS_FOR_TRIPLETS
from ._check_text import paragraph

# A smaller factor than this is called no gain.
_LEAST_GAIN = 1.05
# The table names at most this many of the outputs that take force calls. The JSON has all.
_MOST_OUTPUTS = 3
_KINDS = {
    "candidate": "",
    "thermostatted": " under PILE",
    "contracted": " contracted",
    "outer": " contracted, as outer step",
}
# The name and the unit of each error of a contraction, by its key in the JSON.
_ERRORS = {
    "kinetic_percent": ("kinetic energy of {}", "%"),
    "atom_kinetic_percent": ("kinetic energy of atom {}", "%"),
    "potential_mev": ("potential energy", "meV per atom"),
    "enthalpy_mev": ("enthalpy", "meV per atom"),
    "pressure_mpa": ("pressure", "MPa"),
    "density_percent": ("density", "%"),
    "shape_percent": ("shape of the cell, {}", "%"),
    "output_percent": ("{}", "% of its scale"),
}


def report(found: dict[str, Any]) -> str:
    """Return the report for the summary that `--json` would print."""
    if found["verdict"] == "left alone":
        return paragraph(f"Left alone, because {found['reason']}. {found['written']} is a copy of the input.", "")
    if found["verdict"] == "none":
        return "\n".join([paragraph(f"No verdict, and nothing written: {found['reason']}", ""), *_trials(found)])
    lines = [
        *(paragraph(sentence, "") for sentence in _headline(found)),
        "",
        *(paragraph(text, f"  {title:20}") for title, text in _verdict(found)),
        "",
        paragraph(f"{found['written']} needs {listed(found['needs'])}. It has these changes:", ""),
        *(f"  {change}" for change in found["changes"]),
        *_contraction(found),
        *_trials(found),
        "",
        "Not tested:",
        *(paragraph(sentence, "  - ") for sentence in found["untested"]),
    ]
    return "\n".join(lines)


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
    yield from dict.fromkeys(("Purpose", _purpose(system)) for system in found["systems"])
    steps = " and ".join(dict.fromkeys(f"{system['timestep_fs']:.4g}" for system in found["systems"]))
    yield "Time step", f"{steps} fs" + (f"; it was cut, because {found['step_cut']}" if found["step_cut"] else "")
    yield "Beads", _bead_error(max(found["systems"], key=lambda system: abs(system["bead_bias"])))
    if (contraction := found["contraction"]) is None:
        yield "Contraction", f"none, because {found['not_contracted']}"
        return
    outer = ", with your forces in an outer step" if contraction["outer_step"] else ""
    yield "Contraction", f"to {_beads(contraction)}{outer}"
    largest = "{value:+.2f} +- {error:.2f} {unit} in the {name}".format(**_to_quote(contraction)["largest_error"])
    yield "Its largest error", f"{largest}, within the tolerance of {contraction['tolerance_percent']:g}%"
    for cost in found["output_costs"][:_MOST_OUTPUTS]:
        yield "Cost of an output", _output_cost(cost)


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
    return f"{text}; a stride of {cost['stride_for_gain']} in place of {cost['stride']} would keep the gain"


def _contraction(found: dict[str, Any]) -> Iterator[str]:
    if (contraction := found["contraction"]) is None:
        return
    sentences = [
        f"The reference has {'triplets' if contraction['triplets'] else 'pairs alone'}.",
        "Against all beads at the same step, the contraction takes {gain_in_calls:.1f} times fewer force calls. In the "
        "pilot it ran {gain_in_time:.1f} times as fast on the clock.".format(**contraction),
    ]
    if contraction["elements"] > MOST_ELEMENTS_FOR_TRIPLETS:
        most = MOST_ELEMENTS_FOR_TRIPLETS
        sentences.insert(1, f"Triplets, which often need fewer beads, are fitted for at most {most} elements.")
    if failed := [attempt for attempt in found["counts_tried"] if attempt["verdict"] != "within"]:
        sentences.append(f"The twins did not pass with {', nor with '.join(map(_way, failed))}.")
    if drifting := list(filter(may_drift, failed)):
        sentences.append(
            f"With {_way(drifting[0])} a liquid's density may slowly drift off by "
            f"{drifting[0]['slow_density_percent']:.2f}%, which only a wider --tolerance accepts."
        )
    if undecided := [attempt for attempt in failed if attempt["budget_to_decide"]]:
        budget = undecided[0]["budget_to_decide"]
        sentences.append(f"With {_way(undecided[0])} they could not decide, as --budget {budget:,} may.")
    yield ""
    yield paragraph(" ".join(sentences), "")
    yield from errors_table(contraction, found["systems"][0]["nbeads"])


def may_drift(errors: dict[str, Any]) -> bool:
    """Say, from the JSON of a contraction's errors, whether a liquid's density may slowly leave the tolerance."""
    return (errors["slow_density_percent"] or 0.0) > errors["tolerance_percent"]


def _beads(errors: dict[str, Any]) -> str:
    return counted(errors["nbeads"], "bead")


def _way(errors: dict[str, Any]) -> str:
    way = _beads(errors) if errors["triplets"] else f"{_beads(errors)} and pairs alone"
    return f"{way} in an outer step" if errors["outer_step"] else way


def _to_quote(errors: dict[str, Any]) -> dict[str, Any]:
    """Return the errors with the standard errors that hold for a long run, if a survey has given those."""
    return errors["long_run"] or errors


def errors_table(errors: dict[str, Any], all_beads: int) -> Iterator[str]:
    """Yield the lines that give the errors of a contraction, from their JSON."""
    survey = f" and a survey of {errors['survey_steps']:,}" if errors["survey_steps"] else ""
    yield paragraph(
        f"Twin runs of {errors['twin_steps']} steps{survey} give these errors, as the run with {_beads(errors)} less "
        f"that with all {all_beads}:",
        "",
    )
    quoted = _to_quote(errors)
    for key, (name, unit) in _ERRORS.items():
        entries = quoted[key] if isinstance(quoted[key], dict) else {"": quoted[key]}
        for entry, pair in entries.items():
            if pair is not None:
                yield f"  {name.format(entry):28}{pair[0]:+9.2f} +- {pair[1]:.2f} {unit}"
    if drift := errors["slow_density_percent"]:
        yield paragraph(f"A liquid's density may also drift off slowly, by about {drift:.2f}%.", "")


def _trials(found: dict[str, Any]) -> Iterator[str]:
    if not found["trials"]:
        return
    yield ""
    yield paragraph(
        f"The pilot took {found['force_calls']:,} force calls. Its trials run 15% above the step that they test, and "
        "their heat is in meV per atom and step:",
        "",
    )
    for trial in found["trials"]:
        text = f"{trial['timestep_fs']:.3g} fs{_KINDS[trial['kind']]}, {trial['steps']} steps: "
        text += trial["failure"] or ("doubtful" if trial["doubtful"] else "healthy")
        if trial["heat_mev"] is not None:
            text += f" ({trial['heat_mev']:.2g} +- {trial['heat_error_mev']:.1g}, limit {trial['heat_limit_mev']:.2g})"
        yield paragraph(f"{text}.", "  - ")
