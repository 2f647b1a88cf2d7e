"""From the scheme of one system to its hazards, its errors and our advice."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Any

import numpy as np

from ..plugin._masses import write_masses
from ..plugin._names import CAPPED_BCOCB
from ..theory._harmonic import NEAR, Prediction, Ring, resonant_modes
from ..theory._maps import STRONG_CAYLEY, verlet_frequency
from ..theory._splitting import has_thermostat
from ._bead_count import add_beads
from ._recommend import (
    Advice,
    has_weak_thermostat,
    leeway,
    needs_firm_thermostat,
    recommend,
    statics_step,
    takes_masses,
    two_digits_down,
)
from ._scheme import Scheme, Spectrum
from ._table import FEMTOSECOND, KELVIN, MODES_RESONATE, OH_STRETCH, STATICS, STEPS, STRONG_FRICTION, WAVENUMBER


def worst(rings: list[Ring], well: float) -> Prediction:
    """Each error where it is largest."""
    errors = np.array([list(vars(ring.predict(well)).values()) for ring in rings])
    return Prediction(*errors[np.abs(errors).argmax(axis=0), range(3)])


def _number(value: float) -> float | None:
    return float(value) if math.isfinite(value) else None


def _kinetic(prediction: Prediction) -> dict[str, float | None]:
    return {"virial": _number(prediction.virial), "primitive": _number(prediction.primitive)}


def _slowed(scheme: Scheme, spectrum: Spectrum) -> Scheme:
    """With the oscillator as heavy as the sampling masses make it."""
    ratio = (spectrum.physical / spectrum.moving) ** 2
    closed, open_ = (
        [[replace(ring, mass_ratio=ratio) for ring in span] for span in spans] for spans in (scheme.closed, scheme.open)
    )
    return replace(scheme, closed=closed, open=open_)


def assess(
    scheme: Scheme, spectrum: Spectrum, purpose: str, asked: bool
) -> tuple[Scheme, Advice | None, dict[str, Any]]:
    """The last is the entry that docs/check.md describes. `asked` is whether the user gave `purpose`."""
    scheme, advice = _slowed(scheme, spectrum), None
    unknown = Prediction(math.nan, math.nan, math.nan)
    temperatures = [t / KELVIN for t in scheme.temperatures if t > 0]
    entry: dict[str, Any] = {
        "prefix": scheme.prefix,
        "scheme": scheme.name,
        "propagator": scheme.propagator,
        "nbeads": scheme.nbeads,
        "temperature_range_k": [min(temperatures), max(temperatures)] if temperatures else None,
        "timestep_fs": scheme.dt / FEMTOSECOND if scheme.mode else None,
        "frequency_cm": spectrum.physical,
        "force_calls": spectrum.force_calls,
        "purpose": purpose,
        "purpose_from": "--for" if asked else scheme.dynamics_sign or None,
        "not_applicable": scheme.outside_model or None,
        "safe_timestep_fs": None,
        "resonant_modes": [],
        "kinetic_bias": _kinetic(unknown),
        "bcocb_kinetic_bias": _kinetic(unknown),
        "bead_bias": None,
        "beads_needed": {"trotter": None, "eco": None},
        "blue_shift": None,
        "temperature_bias": None,
        "hazards": list(scheme.hazards),
        "cautions": [],
        "notes": [],
        "recommended_timestep_fs": None,
        "sampling_masses": None,
        "edits": [],
    }
    rings = scheme.rings
    if any(ring.mishandles_masses for ring in rings):
        entry["hazards"].append(
            f"Wrong statistics: i-PI's '{scheme.propagator}' propagator ignores the scaled masses of "
            f"'{scheme.style}', and samples the wrong distribution at any time step. Ours do not."
        )
    if not scheme.outside_model:
        advice = recommend(scheme, spectrum, purpose)
        _add_numbers(entry, scheme, spectrum)
        add_beads(entry, scheme, spectrum.physical)
        _add_notes(entry, scheme)
        _add_anharmonic_risks(entry, scheme, spectrum)
        _add_advice(entry, scheme, spectrum, advice)
    return scheme, advice, entry


def _add_numbers(entry: dict[str, Any], scheme: Scheme, spectrum: Spectrum) -> None:
    rings, well, moving = scheme.rings, spectrum.physical * WAVENUMBER, spectrum.moving * WAVENUMBER
    closed, inner_dt = [ring for span in scheme.closed for ring in span], rings[0].inner_dt
    safe = min(ring.resonant_steps(math.inf).min(initial=math.inf) for ring in rings)
    resonant = sorted({mode for span in scheme.closed + scheme.open for mode in resonant_modes(span, well)})
    own = worst(closed, well)
    entry.update(
        safe_timestep_fs=_number(safe / FEMTOSECOND),
        resonant_modes=resonant,
        kinetic_bias=_kinetic(own),
        bcocb_kinetic_bias=_kinetic(worst([ring.as_bcocb() for ring in closed], well)),
        temperature_bias=_number(own.temperature),
    )
    if resonant:
        entry["hazards"].append(
            f"Resonance: at this step {len(resonant)} ring-polymer mode(s) turn by a multiple of pi, or nearly "
            "so. They will heat up or stop sampling."
        )
    if moving * inner_dt >= 2:
        limit = 2 / moving * rings[0].inner / FEMTOSECOND
        entry["hazards"].append(f"Unstable: the step is past the Verlet limit, {limit:.3g} fs for this frequency.")
        return
    shifted = verlet_frequency(moving, inner_dt)
    entry["blue_shift"] = shifted / moving - 1
    if not resonant and any(np.isnan(ring.variances(well)[1]).any() for ring in rings):
        cause = "the 'bab' propagator's inner step" if scheme.propagator == "bab" else "its scaled mass"
        entry["hazards"].append(f"Unstable: with {cause}, an internal mode is past the Verlet limit.")
    if len(scheme.nmts) > 1 and shifted * scheme.dt / scheme.nmts[0] > math.pi - NEAR:
        entry["hazards"].append("Resonance: the outer step reaches half the period of the fastest vibration.")


def _add_notes(entry: dict[str, Any], scheme: Scheme) -> None:
    notes = entry["notes"]
    if scheme.style != "rpmd":
        notes.append(f"The normal modes follow '{scheme.style}'.")
    if scheme.open:
        notes.append("Open paths count towards the resonances; the errors are those of closed paths.")
    if len(set(scheme.temperatures)) > 1:
        notes.append("Each figure is the worst over the temperatures of the ramp or the replicas.")
    if not has_thermostat(scheme.mode):
        notes.append("With no thermostat, the errors are those of the distribution that the step preserves.")
    if math.prod(scheme.nmts) > 1:
        inner_fs = entry["timestep_fs"] / math.prod(scheme.nmts)
        notes.append(f"The fastest vibration is taken to be in the innermost loop, whose step is {inner_fs:.3g} fs.")
    if len(scheme.nmts) > 1:
        felt = [ring.angle[: scheme.outer_beads // 2 + 1] for span in scheme.closed for ring in span]
        if np.max(felt) * math.prod(scheme.nmts[1:]) > math.pi - NEAR:
            entry["cautions"].append(
                "Some modes turn by pi or more between two outer kicks, and can resonate with the slow forces "
                "under any propagator. Contract those forces to fewer beads, or shorten the outer step."
            )


def _add_anharmonic_risks(entry: dict[str, Any], scheme: Scheme, spectrum: Spectrum) -> None:
    """What the harmonic model cannot show, and the benchmarks do."""
    inner, cautions = math.prod(scheme.nmts), entry["cautions"]
    inner_fs, widest = entry["timestep_fs"] / inner, max(ring.angle.max() for ring in scheme.rings)
    if scheme.propagator == STRONG_CAYLEY and widest > MODES_RESONATE:
        cause = (
            f"with the paper's map modes turn by up to {widest:.2f} rad, and past pi/2 real bonds make several resonate"
        )
        if scheme.friction >= STRONG_FRICTION:
            cautions.append(
                f"Heat: {cause}. PILE removes the heat, but averages are biased. '{CAPPED_BCOCB}' has none."
            )
        else:
            entry["hazards"].append(f"Resonance: {cause}. Without strong PILE friction the run heats up, or blows up.")
    longest = statics_step(scheme, spectrum.physical, spectrum.moving)
    if not has_thermostat(scheme.mode):
        longest *= STEPS["rpmd"] / STEPS["statics"]
    if inner_fs > 1.01 * leeway(spectrum, bool(scheme.sampling_masses))[1] * longest and not entry["hazards"]:
        cautions.append(
            "The step is longer than the benchmarks support. The harmonic model flatters it: real "
            f"bonds are anharmonic, and a step past {longest * inner:.2g} fs may heat up or blow up."
        )
    if needs_firm_thermostat(spectrum, inner_fs) and scheme.only_rescales:
        cautions.append(
            "At so long a step, 'svr' lets the stiff modes grow hotter than the soft ones: in water the kinetic energy "
            "is 2 to 3% high. Use 'pile_l', or a shorter step."
        )
    if needs_firm_thermostat(spectrum, inner_fs) and has_weak_thermostat(scheme, spectrum):
        cautions.append(
            "The centroid's thermostat is weak for so long a step. The other modes will cool the centroids by some "
            "per cent, which `temperature` does not show. Shorten its <tau>, or the step."
        )


def _add_advice(entry: dict[str, Any], scheme: Scheme, spectrum: Spectrum, advice: Advice) -> None:
    notes = entry["notes"]
    entry.update(recommended_timestep_fs=advice.step_fs, edits=advice.edits(scheme.tag))
    if scheme.mode == "nve" and (scheme.draws_momenta or entry["edits"]):
        entry["cautions" if scheme.draws_momenta else "notes"].append(
            f"Start from the checkpoint of a thermostatted run with '{CAPPED_BCOCB}' at {advice.step_fs:g} fs, and "
            "keep its momenta. Momenta that are drawn again, or come from another step, give the wrong temperature."
        )
    spectra = two_digits_down(STEPS["spectra"] * OH_STRETCH / spectrum.physical)
    if advice.step_fs / math.prod(advice.nmts or scheme.nmts) > 1.01 * spectra:
        notes.append(f"The recommended step shifts the fastest vibration. For spectra, use {spectra:g} fs or less.")
    weak = scheme.tau is not None and scheme.friction < STRONG_FRICTION and not scheme.only_rescales
    if weak and advice.is_long:
        notes.append(
            "At the recommended step, weak friction on the internal modes costs accuracy: in water, 'langevin' or a "
            "<pile_lambda> of 0.01 leaves the kinetic energy about 1% high. Use 'pile_l' with "
            f"<pile_lambda>{STRONG_FRICTION:g}</pile_lambda>, or half the step."
        )
    if math.prod(scheme.nmts[1:]) > 1:
        notes.append("With multiple time steps, the printed pressure is far too high. A barostat is not affected.")
    if advice.best_masses:
        entry["sampling_masses"] = {"masses": advice.best_masses, "gain": advice.gain}
        notes.append(
            f"The sampling masses {write_masses(advice.best_masses)} slow the fastest vibration "
            f"{advice.gain:.2g}-fold. Slow motions gain less than the step does, and time is nominal."
        )
    elif spectrum.others:
        notes.append("None of the sampling masses that were tried slows the fastest vibration enough to pay.")
    elif scheme.sampling_masses and entry["purpose"] == STATICS and not spectrum.measured:
        notes.append("What the sampling masses do to the fastest vibration is an estimate. --measure finds out.")
    elif takes_masses(scheme, entry["purpose"]) and not spectrum.measured:
        notes.append("Sampling masses may allow a longer step. --measure finds out.")
