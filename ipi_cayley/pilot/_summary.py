"""Turn the result of `tune` into the JSON that docs/tune.md describes. Its keys are a public interface."""

from __future__ import annotations

import io
from collections.abc import Iterator
from contextlib import redirect_stdout
from typing import Any

import numpy as np

from .._units import MILLIELECTRONVOLT
from ..advice._bead_count import count_beads
from ..advice._cost import calls_per_ps
from ..advice._purpose import SPECTRA, STATICS
from ..inputs._settings import InputFile
from ..reference._gaps import KINETIC, POTENTIAL, PRESSURE
from ..watch._audit import in_user_units
from ._contraction import Fitted
from ._pilot import Outcome
from ._trial import Trial
from ._tune import Tuned


def summary(result: Tuned) -> dict[str, Any]:
    written, outcome = result.written, result.outcome
    return {
        "verdict": "left alone" if result.left_alone else "none" if result.no_verdict else "tuned",
        "reason": result.left_alone or result.no_verdict or None,
        "written": str(written.path) if written else None,
        "needs": [str(path) for path in result.companions],
        "changes": result.changes,
        "force_calls": result.force_calls,
        "budget": result.budget,
        "calls_per_ps_before": _calls_per_ps(result.source),
        "calls_per_ps_after": _calls_per_ps(written) if written else None,
        "systems": list(_systems(written, outcome)) if written and outcome else [],
        "contraction": _contraction(outcome.fitted) if outcome and outcome.fitted else None,
        "not_contracted": (outcome and outcome.not_contracted) or None,
        "trials": [_trial(kind, trial) for kind, trial in result.trials],
        "untested": list(_untested(result, outcome)) if outcome else [],
    }


def _calls_per_ps(source: InputFile) -> int:
    return round(sum(calls_per_ps(settings) for system in source.systems for settings in system))


def _systems(written: InputFile, outcome: Outcome) -> Iterator[dict[str, Any]]:
    for (settings,), vibration, purpose in zip(written.systems, outcome.vibrations, outcome.purposes, strict=True):
        with redirect_stdout(io.StringIO()):  # i-PI logs its `eco` fits
            beads = count_beads(settings, vibration.physical, purpose.name)
        yield {
            "prefix": settings.prefix,
            "purpose": SPECTRA if purpose.needs_spectra else purpose.name,
            "purpose_from": purpose.evidence,
            "frequency_cm": vibration.physical,
            "timestep_fs": settings.step_fs,
            "sampling_masses": settings.sampling_masses or None,
            "nbeads": settings.nbeads,
            "bead_bias": beads.bias if beads else None,
        }


def _contraction(fitted: Fitted) -> dict[str, Any]:
    """Describe the errors of the contracted run, each as its value and its standard error."""
    reference, volume = fitted.reference, np.linalg.det(fitted.state.systems[0].cell)
    rows = np.transpose(
        [in_user_units(each, fitted.scales, reference.natoms, volume) for each in (-fitted.gaps, fitted.errors)]
    )
    return {
        "nbeads": fitted.contraction.nbeads,
        "tolerance_percent": 100 * reference.tolerance,
        "frames": fitted.frames,
        "kinetic_percent": dict(zip(reference.form.labels, rows[KINETIC].tolist(), strict=True)),
        "potential_mev": rows[POTENTIAL].tolist(),
        "pressure_mpa": rows[PRESSURE].tolist() if rows[PRESSURE].any() else None,
    }


def _trial(kind: str, trial: Trial) -> dict[str, Any]:
    heat = [value / MILLIELECTRONVOLT for value in trial.heat] if trial.heat else [None] * 3
    return {
        "kind": kind,
        "timestep_fs": trial.step_fs,
        "steps": trial.steps,
        **dict(zip(("heat_mev", "heat_error_mev", "heat_limit_mev"), heat, strict=True)),
        "failure": trial.failure or None,
    }


def _untested(result: Tuned, outcome: Outcome) -> Iterator[str]:
    """Yield a sentence for each thing that the pilot could not show."""
    longest_ps = max(trial.steps * trial.step_fs for _, trial in result.trials) / 1000
    yield f"What is rarer than once in {longest_ps:.2g} ps, such as a reaction. Read the health line in the run's log."
    if outcome.is_steady:
        yield "Slow relaxation. The start is thermal, but its structure may still need equilibrating."
    else:
        yield "The final state. The energy or the volume was still drifting, so equilibrate, and tune that checkpoint."
    if outcome.fitted:
        yield "The contraction, which is an approximation, in states that the pilot did not reach. The run audits it."
    systems = [system[0] for system in result.source.systems]
    if any(purpose.name != STATICS for purpose in outcome.purposes):
        yield "Spectra and rates themselves. Their step comes from the fastest vibration and our benchmarks of water."
    if any(settings.mode == "nve" for settings in systems):
        yield "More than one trajectory. Each needs a start of its own, from a thermostatted run at this step."
    if len(systems) > 1:
        yield "Exchanges between the systems, which each ran on their own."
    if any(settings.has_bias for settings in systems):
        yield "The places to which the bias may lead the system later."
