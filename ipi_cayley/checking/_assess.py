"""Assess each system of an input: predict its errors, recommend edits, and collect the remarks on both."""

from __future__ import annotations

import io
from collections.abc import Sequence
from contextlib import redirect_stdout
from dataclasses import dataclass, field

import numpy as np

from .._errors import CayleyError
from ..inputs._edits import Edits
from ..inputs._settings import InputFile, Settings
from . import _remarks as remarks
from ._bead_count import BeadCount, count_beads
from ._ceiling import untried_ceiling
from ._estimator_advice import estimator_advice
from ._predict import Prediction, outside_model, predict
from ._purpose import Purpose, purpose_of
from ._recommend import Recommendation, flag_edits, recommend
from ._vibration import Vibration, assumed_vibration, may_have_an_oh_stretch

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
    knows_frequency: bool = True  # False if the atoms rule out the OH stretch that `vibration` assumes


def require_frequency(wavenumber: float) -> None:
    if not _LOWEST_FREQUENCY <= wavenumber <= _HIGHEST_FREQUENCY:
        raise CayleyError(f"the frequency is {wavenumber:g}. Give a positive number of cm-1, such as 3600.")


def assess_input(
    source: InputFile, wavenumber: float | None, asked: str | None = None, measured: Sequence[Vibration | None] = ()
) -> list[Assessment]:
    """Return one assessment for each system. A system with several dynamics is judged by the worst of them.

    `wavenumber` is the fastest vibration in cm⁻¹ of each system that has none in `measured`, or None for an OH
    stretch. `asked` is the purpose, if the user has named one.
    """
    found = []
    for system, vibration in zip(source.systems, measured or [None] * len(source.systems), strict=True):
        vibration = vibration or assumed_vibration(system[0], wavenumber)
        with np.errstate(all="ignore"), redirect_stdout(io.StringIO()):  # i-PI logs its `eco` fits
            each = [
                _assess(settings, vibration, purpose_of(settings, system, asked, vibration.physical))
                for settings in system
            ]
        found.append(max(each, key=_severity))
    return found


def _severity(assessment: Assessment) -> tuple[int, float]:
    bias = assessment.prediction.errors.virial if assessment.prediction else 0.0
    return len(assessment.hazards), abs(bias) if np.isfinite(bias) else 0.0


def _assess(settings: Settings, vibration: Vibration, purpose: Purpose) -> Assessment:
    hazards = list(remarks.wrong_statistics(settings))
    if reason := outside_model(settings):
        return Assessment(settings, vibration, purpose, reason, hazards, notes=list(remarks.piglet_notes(settings)))
    if vibration.is_default and not may_have_an_oh_stretch(settings):
        return _assess_without_frequency(settings, vibration, purpose, hazards)
    prediction = predict(settings, vibration)
    beads = count_beads(settings, vibration.physical, purpose.name)
    recommendation = recommend(settings, vibration, purpose, untried_ceiling(settings, vibration))

    hazards += remarks.step_hazards(settings, vibration, prediction)
    cautions = list(remarks.step_cautions(settings, vibration, prediction, bool(hazards)))
    cautions += remarks.barostat_cautions(settings, vibration)
    notes = [
        *remarks.bead_notes(beads),
        *estimator_advice(settings),
        *remarks.model_notes(settings),
        *remarks.advice_notes(settings, vibration, recommendation),
        *remarks.masses_notes(settings, vibration, purpose, recommendation),
    ]
    return Assessment(settings, vibration, purpose, "", hazards, cautions, notes, prediction, beads, recommendation)


def _assess_without_frequency(
    settings: Settings, vibration: Vibration, purpose: Purpose, hazards: list[str]
) -> Assessment:
    """Say only what holds for any vibration: the free ring polymer's resonances, and the flag that removes them."""
    reason = "its atoms rule out the OH stretch that is assumed. Use `i-pi-cayley tune`, --measure or --frequency"
    flag = Recommendation(settings.step_fs, Edits(**flag_edits(settings)), settings.sampling_masses, 1, False, "")
    hazards = [*hazards, *remarks.free_resonance(settings)]
    return Assessment(settings, vibration, purpose, reason, hazards, recommendation=flag, knows_frequency=False)
