"""Turn the result of `tune` into the JSON that the manual describes. Its keys are a public interface."""

from __future__ import annotations

import io
from collections.abc import Iterator
from contextlib import redirect_stdout
from typing import Any

from .._units import MILLIELECTRONVOLT
from ..checking._bead_count import count_beads
from ..checking._estimator_advice import estimator_advice
from ..checking._purpose import SPECTRA, STATICS
from ..inputs._settings import InputFile
from ..tuning._choice import Outcome
from ..tuning._cost import calls_per_ps, output_costs
from ..tuning._trial import Trial
from ..tuning._tune import Tuned


def as_json(result: Tuned) -> dict[str, Any]:
    written = result.written
    outcome = result.outcome
    before = _calls_per_ps(result.source, 1.0)
    after = _calls_per_ps(written, outcome.held.beads_over_fewest if outcome else 1.0) if written else None
    found = {
        "verdict": "left alone" if result.left_alone else "none" if result.no_verdict else "tuned",
        "reason": result.left_alone or result.no_verdict or None,
        "written": str(written.path) if written else None,
        "needs": [str(path) for path in result.companions],
        "changes": result.changes,
        "force_calls": result.force_calls,
        "budget": result.budget,
        "calls_per_ps_before": before,
        "calls_per_ps_after": after,
        **dict.fromkeys(("gain", "nominal_gain", "slowed_label", "step_cut", "sampled_beads", "not_sampled")),
        **{name: [] for name in ("output_costs", "systems", "untested")},
        "advice": list(estimator_advice(written.systems[0][0])) if written else [],
        "trials": list(map(_trial, result.trials)),
    }
    if written and after:
        pairs = zip(result.source.systems, written.systems, strict=True)
        factor, label = max(old[0].slowdown(new[0].sampling_masses) for old, new in pairs)
        found |= {"gain": before / after / factor, "nominal_gain": before / after, "slowed_label": label or None}
    if written and outcome:
        found |= {
            "step_cut": outcome.held.step_cut or None,
            "sampled_beads": _sampled_beads(outcome),
            "not_sampled": outcome.not_sampled or None,
            "output_costs": _output_costs(written),
            "systems": list(_systems(written, outcome)),
            "untested": list(_untested(result, outcome)),
        }
    return found


def _calls_per_ps(source: InputFile, over_the_fewest: float) -> int:
    return round(sum(calls_per_ps(settings, over_the_fewest) for system in source.systems for settings in system))


def _sampled_beads(outcome: Outcome) -> dict[str, Any] | None:
    if not (fewest := outcome.held.edits[0].sampled_beads):
        return None
    return {"fewest": fewest, "mean": fewest * outcome.held.beads_over_fewest, "gain_in_time": outcome.gain_in_time}


def _output_costs(written: InputFile) -> list[dict[str, Any]]:
    """Describe each output that takes force calls of its own, summed over the systems, and the costliest first."""
    found: dict[tuple[str, int], dict[str, Any]] = {}
    for (settings,) in written.systems:
        for printed, calls, stride in output_costs(settings):
            new = {"output": printed.entry, "stride": printed.stride, "calls_per_ps": 0, "stride_for_gain": stride}
            found.setdefault((printed.entry, printed.stride), new)["calls_per_ps"] += round(
                1000 * calls / settings.step_fs
            )
    return list(found.values())


def _systems(written: InputFile, outcome: Outcome) -> Iterator[dict[str, Any]]:
    _, vibrations, purposes = outcome.measured
    for (settings,), vibration, purpose in zip(written.systems, vibrations, purposes, strict=True):
        with redirect_stdout(io.StringIO()):  # i-PI logs its `eco` fits
            beads = count_beads(settings, vibration.physical, purpose.name)
        yield {
            "prefix": settings.prefix,
            "purpose": SPECTRA if purpose.needs_spectra else purpose.name,
            "purpose_from": purpose.evidence,
            "purpose_is_open": purpose.is_open,
            "frequency_cm": vibration.physical,
            "timestep_fs": settings.step_fs,
            "inner_steps": settings.inner_steps,
            "sampling_masses": settings.sampling_masses or None,
            "nbeads": settings.nbeads,
            "bead_bias": beads.bias if beads else None,
        }


def _trial(trial: Trial) -> dict[str, Any]:
    heat = [float(value) / MILLIELECTRONVOLT for value in trial.heat] if trial.heat else [None] * 3
    return {
        "kind": "candidate" if trial.is_as_written else "thermostatted",
        "sampled": bool(trial.edits.sampled_beads),
        "timestep_fs": trial.edits.step_fs,
        "steps": trial.steps,
        **dict(zip(("heat_mev", "heat_error_mev", "heat_limit_mev"), heat, strict=True)),
        "failure": trial.failure or None,
        "doubtful": bool(trial.is_doubtful),
    }


def _untested(result: Tuned, outcome: Outcome) -> Iterator[str]:
    """Yield a sentence for each thing that the pilot could not show."""
    longest_ps = max(trial.steps * (trial.edits.step_fs or 0) for trial in result.trials) / 1000
    yield f"What is rarer than once in {longest_ps:.2g} ps, such as a reaction. Read the health line in the run's log."
    systems = [system[0] for system in result.source.systems]
    if any(settings.mode == "nve" for settings in systems):
        yield "Your own start, which stays. The trials ran from a thermal state."
    elif outcome.measured.settled.is_steady:
        yield "Slow relaxation. The start is thermal, but its structure may still need equilibrating."
    else:
        yield "The final state. The energy or the volume was still drifting, so equilibrate, and tune that checkpoint."
    if any(purpose.name != STATICS for purpose in outcome.measured.purposes):
        yield "Spectra and rates themselves. Their step comes from the fastest vibration and our benchmarks of water."
    if len(systems) > 1:
        yield "Exchanges between the systems, which each ran on their own."
    if any(settings.has_bias for settings in systems):
        yield "The places to which the bias may lead the system later."
