"""Turn an assessment into the JSON entry that docs/check.md describes. Its keys are a public interface."""

from __future__ import annotations

import math
from typing import Any

from .._units import FEMTOSECOND, KELVIN, WAVENUMBER
from ..theory._harmonic import Errors
from ._assess import Assessment


def _number(value: float) -> float | None:
    return float(value) if math.isfinite(value) else None


def _kinetic(errors: Errors | None) -> dict[str, float | None]:
    return {name: _number(getattr(errors, name)) if errors else None for name in ("virial", "primitive")}


def json_entry(assessment: Assessment) -> dict[str, Any]:
    settings = assessment.settings
    vibration = assessment.vibration
    beads = assessment.beads
    prediction = assessment.prediction
    advice = assessment.recommendation
    kelvins = [temperature / KELVIN for temperature in settings.temperatures if temperature > 0]
    seen = prediction.seen_frequency if prediction else None
    masses = None
    if advice and advice.masses and vibration.measured:
        masses = {"masses": advice.masses, "gain": advice.gain}
    return {
        "prefix": settings.prefix,
        "scheme": settings.scheme,
        "propagator": settings.propagator,
        "nbeads": settings.nbeads,
        "temperature_range_k": [min(kelvins), max(kelvins)] if kelvins else None,
        "timestep_fs": settings.dt / FEMTOSECOND if settings.mode else None,
        "frequency_cm": vibration.physical if assessment.knows_frequency else None,
        "force_calls": vibration.force_calls,
        "purpose": assessment.purpose.name,
        "purpose_from": assessment.purpose.evidence,
        "purpose_is_open": assessment.purpose.is_open,
        "not_applicable": assessment.not_applicable or None,
        "safe_timestep_fs": _number(prediction.safe_step / FEMTOSECOND) if prediction else None,
        "resonant_modes": prediction.resonant_modes if prediction else [],
        "kinetic_bias": _kinetic(prediction.errors if prediction else None),
        "bcocb_kinetic_bias": _kinetic(prediction.bcocb_errors if prediction else None),
        "bead_bias": beads.bias if beads else None,
        "beads_needed": {"trotter": beads.trotter if beads else None, "eco": beads.eco if beads else None},
        "blue_shift": None if seen is None else seen / (vibration.moving * WAVENUMBER) - 1,
        "temperature_bias": _number(prediction.errors.temperature) if prediction else None,
        "hazards": assessment.hazards,
        "cautions": assessment.cautions,
        "notes": assessment.notes,
        "recommended_timestep_fs": advice.step_fs if advice else None,
        "sampling_masses": masses,
        "edits": advice.edits.describe(settings.tag) if advice else [],
    }
