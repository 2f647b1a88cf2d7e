"""Assess each system of an input: predict its errors, recommend edits, and collect the remarks on both."""

from __future__ import annotations

import io
from collections.abc import Sequence
from contextlib import redirect_stdout
from dataclasses import dataclass, field

import numpy as np

from .._errors import CayleyError
from ..inputs._settings import InputFile, Settings
from . import _remarks as remarks
from ._bead_count import BeadCount, count_beads
from ._predict import Prediction, outside_model, predict
from ._purpose import Purpose, purpose_of
from ._recommend import Recommendation, recommend
from ._vibration import Vibration, assumed_vibration

# A frequency outside this range, in cm⁻¹, is a typing error.
_LOWEST_FREQUENCY, _HIGHEST_FREQUENCY = 1e-3, 1e9


@dataclass
class Assessment:
    """All that `check` has to say of one system. Where the model does not apply, the optional parts are None."""

    settings: Settings
    vibration: Vibration
    purpose: Purpose
    not_applicable: str  # why the model does not apply; empty if it does
    hazards: list[str]
    cautions: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    prediction: Prediction | None = None
    beads: BeadCount | None = None
    recommendation: Recommendation | None = None


def require_frequency(wavenumber: float) -> None:
    if not _LOWEST_FREQUENCY <= wavenumber <= _HIGHEST_FREQUENCY:
        raise CayleyError(f"the frequency is {wavenumber:g}. Give a positive number of cm-1, such as 3600.")


def assess_input(
    source: InputFile, wavenumber: float, asked: str | None = None, measured: Sequence[Vibration | None] = ()
) -> list[Assessment]:
    """Return one assessment for each system. A system with several dynamics is judged by the worst of them.

    `wavenumber` is the fastest vibration in cm⁻¹ of each system that has none in `measured`, and `asked` is the
    purpose, if the user has named one.
    """
    found = []
    for system, vibration in zip(source.systems, measured or [None] * len(source.systems), strict=True):
        vibration = vibration or assumed_vibration(system[0], wavenumber)
        with np.errstate(all="ignore"), redirect_stdout(io.StringIO()):  # i-PI logs its `eco` fits
            each = [_assess(settings, vibration, purpose_of(settings, system, asked)) for settings in system]
        found.append(max(each, key=_severity))
    return found


def _severity(assessment: Assessment) -> tuple[int, float]:
    bias = assessment.prediction.errors.virial if assessment.prediction else 0.0
    return len(assessment.hazards), abs(bias) if np.isfinite(bias) else 0.0


def _assess(settings: Settings, vibration: Vibration, purpose: Purpose) -> Assessment:
    hazards = list(remarks.wrong_statistics(settings))
    if reason := outside_model(settings):
        return Assessment(settings, vibration, purpose, reason, hazards)
    prediction = predict(settings, vibration)
    beads = count_beads(settings, vibration.physical, purpose.name)
    recommendation = recommend(settings, vibration, purpose)

    hazards += remarks.step_hazards(settings, vibration, prediction)
    cautions = list(remarks.step_cautions(settings, vibration, prediction, bool(hazards)))
    if settings.mode == "nve" and settings.draws_momenta:
        cautions.append(remarks.launch_remark(recommendation))
    notes = [
        *remarks.bead_notes(beads),
        *remarks.model_notes(settings),
        *remarks.advice_notes(settings, vibration, recommendation),
        *remarks.masses_notes(settings, vibration, purpose, recommendation),
    ]
    return Assessment(settings, vibration, purpose, "", hazards, cautions, notes, prediction, beads, recommendation)
