"""Print the report of `i-pi-cayley tune` as text."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

from ..advice._rules import AUTO_BEAD_TOLERANCE
from ..reference._layout import MOST_ELEMENTS_FOR_TRIPLETS
from ._check_text import paragraph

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
}


def report(found: dict[str, Any]) -> str:
    """Return the report for the summary that `--json` would print."""
    if found["verdict"] == "left alone":
        return paragraph(f"Left alone, because {found['reason']}. {found['written']} is a copy of the input.", "")
    if found["verdict"] == "none":
        return "\n".join([paragraph(f"No verdict, and nothing written: {found['reason']}", ""), *_trials(found)])
    before, after = found["calls_per_ps_before"], found["calls_per_ps_after"]
    nominal = " Time is nominal, because of the sampling masses." * any(s["sampling_masses"] for s in found["systems"])
    lines = [
        paragraph(f"Wrote {found['written']}, which needs {' and '.join(found['needs'])}. It has these changes:", ""),
        *(f"  {change}" for change in found["changes"]),
        "",
        paragraph(f"Force calls per ps: {before:,} before, {after:,} after.{nominal}", ""),
        *dict.fromkeys(paragraph(_system(system), "") for system in found["systems"]),
        *_contraction(found),
        *_trials(found),
        "",
        "Not tested:",
        *(paragraph(sentence, "  - ") for sentence in found["untested"]),
    ]
    return "\n".join(lines)


def _system(system: dict[str, Any]) -> str:
    reason = {None: "nothing shows dynamics; see --for", "--for": "as asked"}.get(system["purpose_from"])
    text = (
        f"Tuned for {system['purpose']} ({reason or system['purpose_from']}). The fastest vibration is at "
        f"{system['frequency_cm']:g} cm-1. With {system['nbeads']} bead{'s' * (system['nbeads'] != 1)}, its kinetic "
        f"energy is {system['bead_bias']:+.1%} off the quantum limit"
    )
    cure = "; --beads auto removes that" if abs(system["bead_bias"]) > AUTO_BEAD_TOLERANCE else ""
    return f"{system['prefix']}: {text}{cure}." if system["prefix"] else f"{text}{cure}."


def _contraction(found: dict[str, Any]) -> Iterator[str]:
    if (contraction := found["contraction"]) is None:
        yield paragraph(f"Not contracted, because {found['not_contracted']}.", "")
        return
    text = (
        f"Contracted to {_beads(contraction)}, with a reference of {'triplets' if contraction['triplets'] else 'pairs'}"
    )
    text += " and your forces in an outer step" * contraction["outer_step"]
    text += f", for a tolerance of {contraction['tolerance_percent']:g}%."
    if contraction["elements"] > MOST_ELEMENTS_FOR_TRIPLETS:
        text += (
            f" Triplets, which often need fewer beads, are fitted for at most {MOST_ELEMENTS_FOR_TRIPLETS} elements."
        )
    failed = [attempt for attempt in found["counts_tried"] if attempt["verdict"] != "within"]
    if failed:
        text += f" The twins did not pass with {', nor with '.join(map(_way, failed))}."
    if undecided := [attempt for attempt in failed if attempt["budget_to_decide"]]:
        budget = undecided[0]["budget_to_decide"]
        text += f" With {_way(undecided[0])} they could not decide, as --budget {budget:,} should."
    yield paragraph(text, "")
    gains = (
        "Against all beads at the same step, that takes {gain_in_calls:.1f} times fewer force calls. In the pilot it "
        "ran {gain_in_time:.1f} times as fast on the clock."
    )
    yield paragraph(gains.format(**contraction), "")
    yield from errors_table(contraction, found["systems"][0]["nbeads"])


def _beads(errors: dict[str, Any]) -> str:
    return f"{errors['nbeads']} bead{'s' * (errors['nbeads'] > 1)}"


def _way(errors: dict[str, Any]) -> str:
    return _beads(errors) + " and pairs alone" * (not errors["triplets"]) + " in an outer step" * errors["outer_step"]


def errors_table(errors: dict[str, Any], all_beads: int) -> Iterator[str]:
    """Yield the lines that give the errors of a contraction, from their JSON."""
    yield paragraph(
        f"Twin runs of {errors['twin_steps']} steps give these errors, as the run with {_beads(errors)} less "
        f"that with all {all_beads}:",
        "",
    )
    for key, (name, unit) in _ERRORS.items():
        entries = errors[key] if isinstance(errors[key], dict) else {"": errors[key]}
        for entry, pair in entries.items():
            if pair is not None:
                yield f"  {name.format(entry):28}{pair[0]:+9.2f} +- {pair[1]:.2f} {unit}"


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
        text += trial["failure"] or "healthy"
        if trial["heat_mev"] is not None:
            text += f" ({trial['heat_mev']:.2g} +- {trial['heat_error_mev']:.1g}, limit {trial['heat_limit_mev']:.2g})"
        yield paragraph(f"{text}.", "  - ")
