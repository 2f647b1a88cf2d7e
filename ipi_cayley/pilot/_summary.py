"""Turn the results of `tune` and `twins` into the JSON that the manual describes. Its keys are a public interface."""

from __future__ import annotations

import io
from collections.abc import Iterator, Sequence
from contextlib import redirect_stdout
from typing import Any

from .._units import MILLIELECTRONVOLT
from ..advice._bead_count import count_beads
from ..advice._cost import calls_per_ps, output_costs
from ..advice._purpose import SPECTRA, STATICS
from ..inputs._settings import InputFile
from ._differences import Comparison, Difference
from ._progress import Attempt, Progress
from ._trial import Trial
from ._tune import Tuned
from ._twin_test import TwinTest


def summary(result: Tuned) -> dict[str, Any]:
    written, progress = result.written, result.progress
    outcome = progress if progress and progress.final else None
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
        **_gains(result),
        "output_costs": _output_costs(written) if written and outcome and outcome.fitted else [],
        "step_cut": (outcome and outcome.step_cut) or None,
        "systems": list(_systems(written, outcome)) if written and outcome else [],
        "contraction": _contraction(outcome) if outcome else None,
        "not_contracted": (outcome and outcome.not_contracted) or None,
        "counts_tried": [_attempt(attempt) for attempt in outcome.attempts] if outcome else [],
        "trials": [_trial(kind, trial) for kind, trial in progress.trials] if progress else [],
        "untested": list(_untested(result, outcome)) if outcome else [],
    }


def _calls_per_ps(source: InputFile) -> int:
    return round(sum(calls_per_ps(settings) for system in source.systems for settings in system))


def _gains(result: Tuned) -> dict[str, Any]:
    """Return by how much the force calls fall: for a nominal ps, and for the motion of the most slowed atoms."""
    if result.written is None or not _calls_per_ps(result.written):
        return dict.fromkeys(("gain", "nominal_gain", "slowed_label"))
    systems = zip(result.source.systems, result.written.systems, strict=True)
    slowdown = max(old[0].slowdown(new[0].sampling_masses) for old, new in systems)
    nominal = _calls_per_ps(result.source) / _calls_per_ps(result.written)
    return {"gain": nominal / slowdown.factor, "nominal_gain": nominal, "slowed_label": slowdown.label or None}


def _output_costs(written: InputFile) -> list[dict[str, Any]]:
    """Describe each output that takes force calls of its own, summed over the systems, and the costliest first."""
    found: dict[tuple[str, int], dict[str, Any]] = {}
    for printed, calls, stride in (cost for (settings,) in written.systems for cost in output_costs(settings)):
        new = {"output": printed.entry, "stride": printed.stride, "calls_per_ps": 0, "stride_for_gain": stride}
        found.setdefault((printed.entry, printed.stride), new)["calls_per_ps"] += round(calls)
    return list(found.values())


def _systems(written: InputFile, outcome: Progress) -> Iterator[dict[str, Any]]:
    for (settings,), vibration, purpose in zip(written.systems, outcome.vibrations, outcome.purposes, strict=True):
        with redirect_stdout(io.StringIO()):  # i-PI logs its `eco` fits
            beads = count_beads(settings, vibration.physical, purpose.name)
        yield {
            "prefix": settings.prefix,
            "purpose": SPECTRA if purpose.needs_spectra else purpose.name,
            "purpose_from": purpose.evidence,
            "purpose_is_open": purpose.is_open,
            "frequency_cm": vibration.physical,
            "timestep_fs": settings.step_fs,
            "sampling_masses": settings.sampling_masses or None,
            "nbeads": settings.nbeads,
            "bead_bias": beads.bias if beads else None,
        }


def _contraction(progress: Progress) -> dict[str, Any] | None:
    if progress.fitted is None:
        return None
    return _errors(progress.final_attempt) | {
        "outer_step": progress.reference_steps > 1,
        "frames": progress.fitted.frames,
        "elements": max(len(reference.form.kinds) for reference in progress.fitted.references),
        "gain_in_calls": progress.gain_in_calls,
        "gain_in_time": progress.gain_in_time,
    }


def _errors(attempt: Attempt) -> dict[str, Any]:
    """Describe the contracted run less that with all beads. Each error is given as its value and its standard error."""
    comparison = attempt.comparison
    long_run = [each.in_a_long_run() for each in comparison.differences]
    return {
        "nbeads": attempt.rung.nbeads,
        "triplets": attempt.rung.triplets,
        "outer_step": attempt.has_outer_step,
        "tolerance_percent": 100 * comparison.tolerance,
        "twin_steps": comparison.steps,
        "survey_steps": comparison.survey_steps,
        **_by_key(comparison.differences),
        "slow_density_percent": comparison.slow_density or None,
        "long_run": _by_key(long_run) if comparison.survey_steps else None,
    }


def _by_key(differences: Sequence[Difference]) -> dict[str, Any]:
    quantity, value, error, _ = max(differences, key=lambda each: each.share)
    found: dict[str, Any] = {
        "largest_error": {"name": quantity.name, "value": value, "error": error, "unit": quantity.unit.strip()},
        "kinetic_percent": {},
        "atom_kinetic_percent": {},
        "output_percent": {},
        **dict.fromkeys(("potential_mev", "enthalpy_mev", "pressure_mpa", "density_percent", "shape_percent")),
    }
    for quantity, value, error, _ in differences:
        if quantity.entry:
            found[quantity.key] = (found[quantity.key] or {}) | {quantity.entry: [value, error]}
        else:
            found[quantity.key] = [value, error]
    return found


def _verdict(comparison: Comparison) -> str:
    return "within" if comparison.passes else "outside" if comparison.fails() else "undecided"


def _attempt(attempt: Attempt) -> dict[str, Any]:
    verdict = {"verdict": _verdict(attempt.comparison), "budget_to_decide": attempt.budget_to_decide or None}
    return verdict | _errors(attempt)


def twins_summary(result: TwinTest) -> dict[str, Any]:
    attempt = Attempt(result.rung, result.comparison, result.budget_to_decide, result.has_outer_step)
    return _attempt(attempt) | {"all_beads": result.nbeads, "force_calls": result.force_calls}


def _trial(kind: str, trial: Trial) -> dict[str, Any]:
    heat = [value / MILLIELECTRONVOLT for value in trial.heat] if trial.heat else [None] * 3
    return {
        "kind": kind,
        "timestep_fs": trial.step_fs,
        "steps": trial.steps,
        **dict(zip(("heat_mev", "heat_error_mev", "heat_limit_mev"), heat, strict=True)),
        "failure": trial.failure or None,
        "doubtful": bool(trial.is_doubtful and not trial.failure),
    }


def _untested(result: Tuned, outcome: Progress) -> Iterator[str]:
    """Yield a sentence for each thing that the pilot could not show."""
    if outcome.before_contraction and not outcome.fitted:
        yield (
            "The structure of the new start, beyond gross changes. The pilot settled it with a contraction that it "
            "then did not keep, and a poor one can break single bonds or change a crystal's phase. Compare it with "
            "your own structure, or tune with --exact, which settles with all beads."
        )
    longest_ps = max(trial.steps * trial.step_fs for _, trial in outcome.trials) / 1000
    yield f"What is rarer than once in {longest_ps:.2g} ps, such as a reaction. Read the health line in the run's log."
    if outcome.is_steady:
        yield "Slow relaxation. The start is thermal, but its structure may still need equilibrating."
    else:
        yield "The final state. The energy or the volume was still drifting, so equilibrate, and tune that checkpoint."
    if outcome.fitted:
        yield (
            "The contraction in states that the pilot did not reach. The run's audit is a tripwire for those, and "
            "`i-pi-cayley twins` measures the error at any checkpoint."
        )
        if any(map(any, outcome.periodic)):
            yield (
                "Slow changes that the contraction may cause in a liquid's structure. In water on one bead they can "
                "lower the density by about 1%, which in a fixed cell is some 20 MPa of pressure."
            )
        if any(system[0].clock for system in result.source.systems):
            yield (
                "The states to which the bias will lead. The pilot held the bias as it is at the start, and fitted the "
                "reference there. If the log warns that the tripwire has tripped, tune the latest checkpoint."
            )
        if outcome.reference_steps > 1 and not outcome.is_statics:
            yield "The error that the outer step adds to static averages. The twins ran with a single step."
    systems = [system[0] for system in result.source.systems]
    if any(purpose.name != STATICS for purpose in outcome.purposes):
        yield "Spectra and rates themselves. Their step comes from the fastest vibration and our benchmarks of water."
    if any(settings.mode == "nve" for settings in systems):
        yield "More than one trajectory. Each needs a start of its own, from a thermostatted run at this step."
    if result.unbatched:
        yield f"The batches of the socket '{result.unbatched[0]}'. The pilot sent one structure at a time."
    if len(systems) > 1:
        yield "Exchanges between the systems, which each ran on their own."
    if any(settings.has_bias and not (settings.clock and outcome.fitted) for settings in systems):
        yield "The places to which the bias may lead the system later."
