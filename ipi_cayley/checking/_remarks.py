"""Put the predictions for one dynamics into sentences.

A hazard means that the input should not be run. A caution means that results are likely to be biased, and a note
explains a figure or an edit. Each hazard starts with its kind and a colon.
"""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from .._names import BCOCB, CAPPED_BCOCB
from .._units import FEMTOSECOND, WAVENUMBER
from ..host._masses_tag import write_masses
from ..inputs._settings import Settings
from ..theory._harmonic import NEAR_RESONANCE, resonant_modes
from ..theory._limits import STRONG_FRICTION
from ..theory._maps import STRONG_CAYLEY
from ..theory._splitting import has_thermostat
from . import _rules as rules
from ._bead_count import BeadCount
from ._ceiling import extreme_conditions
from ._predict import Prediction, ring_ranges
from ._purpose import STATICS, Purpose
from ._recommend import (
    Recommendation,
    leeway,
    sampled_outer_step,
    slower_barostat,
    statics_step,
    takes_masses,
)
from ._thermostat import has_weak_centroid_thermostat, needs_firm_thermostat
from ._vibration import Vibration


def wrong_statistics(settings: Settings) -> Iterator[str]:
    """Yield the hazards that hold for any potential and any time step."""
    if settings.mode == "nvt-cc" and settings.inner_steps > 1:
        yield "Wrong statistics: 'nvt-cc' ignores <nmts> in its kicks, but not in its free step."
    if settings.mode and settings.has_hamiltonian_weights:
        yield "Wrong statistics: i-PI leaves <hamiltonian_weights> out of the forces. Use <force weight='...'>."
    if settings.mode == "nvt-cc" and settings.has_bias and not settings.selects_us:
        yield "Wrong statistics: i-PI's 'nvt-cc' leaves the <bias> out of the forces. Ours does not."
    if settings.mode == "scnpt" and not settings.selects_us:
        yield f"Wrong statistics: i-PI's 'scnpt' makes the volume too small. With '{CAPPED_BCOCB}' it is right."
    if not settings.inner_steps_agree:
        yield "Wrong statistics: the dynamics of the 'multi' motion have unequal time steps."
    ranges = ring_ranges(settings, settings.closed_paths) + ring_ranges(settings, settings.open_paths)
    if any(each[0].mishandles_masses for each in ranges):
        yield (
            f"Wrong statistics: i-PI's '{settings.propagator}' propagator ignores the scaled masses of "
            f"'{settings.style}', and samples the wrong distribution at any time step. Ours do not."
        )


def step_hazards(settings: Settings, vibration: Vibration, prediction: Prediction) -> Iterator[str]:
    """Yield the resonances and instabilities of this time step."""
    if prediction.resonant_modes:
        yield _resonance(len(prediction.resonant_modes))
    if prediction.seen_frequency is None:
        limit = 2 / (vibration.moving * WAVENUMBER) * settings.inner_steps / FEMTOSECOND
        yield f"Unstable: the step is past the Verlet limit, {limit:.3g} fs for this frequency."
    else:
        well = vibration.physical * WAVENUMBER
        has_unstable_mode = any(np.isnan(ring.variances(well)[1]).any() for ring in prediction.rings)
        if has_unstable_mode and not prediction.resonant_modes:
            cause = "the 'bab' propagator's inner step" if settings.propagator == "bab" else "its scaled mass"
            yield f"Unstable: with {cause}, an internal mode is past the Verlet limit."
        outer_turn = prediction.seen_frequency * settings.dt / settings.nmts[0]
        # With sampled beads, the run itself kicks more often if a vibration resonates with the kicks.
        if len(settings.nmts) > 1 and not settings.is_sampled and outer_turn > math.pi - NEAR_RESONANCE:
            yield "Resonance: the outer step reaches half the period of the fastest vibration."
    cause = _resonance_among_modes(settings, prediction)
    if cause and settings.thermostat.pile_lambda < STRONG_FRICTION:
        yield f"Resonance: {cause}. Without strong PILE friction the run heats up, or blows up."


def _resonance_among_modes(settings: Settings, prediction: Prediction) -> str:
    """Describe the resonance that anharmonic bonds cause under the paper's map, or return an empty string."""
    widest = max(ring.angle.max() for ring in prediction.rings)
    if settings.propagator != STRONG_CAYLEY or widest <= rules.MODES_RESONATE:
        return ""
    return f"with the paper's map modes turn by up to {widest:.2f} rad, and past pi/2 real bonds make several resonate"


def step_cautions(settings: Settings, vibration: Vibration, prediction: Prediction, has_hazard: bool) -> Iterator[str]:
    """Yield the risks that the benchmarks show and the harmonic model cannot."""
    if len(settings.nmts) > 1 and not settings.is_sampled:
        felt = [ring.angle[: settings.outer_beads // 2 + 1] for ring in prediction.closed]
        if np.max(felt) * math.prod(settings.nmts[1:]) > math.pi - NEAR_RESONANCE:
            yield (
                "Some modes turn by pi or more between two outer kicks, and can resonate with the slow forces "
                "under any propagator. Contract those forces to fewer beads, or shorten the outer step."
            )
    cause = _resonance_among_modes(settings, prediction)
    if cause and settings.thermostat.pile_lambda >= STRONG_FRICTION:
        yield f"Heat: {cause}. PILE removes the heat, but averages are biased. '{CAPPED_BCOCB}' has none."
    inner_fs = settings.dt / FEMTOSECOND / settings.inner_steps
    longest = statics_step(settings, vibration)
    if not has_thermostat(settings.mode):
        longest *= rules.RPMD_STEP / rules.STATICS_STEP
    _, most_leeway = leeway(vibration, bool(settings.sampling_masses))
    if inner_fs > rules.ROUNDING * most_leeway * longest and not has_hazard:
        yield (
            "The step is longer than the benchmarks support. The harmonic model flatters it: real "
            f"bonds are anharmonic, and a step past {longest * settings.inner_steps:.2g} fs may heat up or blow up."
        )
    elif (
        conditions := extreme_conditions(settings)
    ) and inner_fs > rules.ROUNDING * rules.SPECTRA_STEP * vibration.period:
        yield f"At {conditions}, collisions may blow this step up, unless `i-pi-cayley tune` has tried it."
    is_weak = needs_firm_thermostat(vibration, inner_fs) and has_weak_centroid_thermostat(settings, vibration)
    if is_weak and not settings.sampling_masses:  # beside those, the run adds the friction that is lacking
        yield (
            "The centroid's thermostat is weak for so long a step. The other modes will cool the centroids by some "
            "per cent, which `temperature` does not show. Shorten its <tau>, or the step."
        )


def barostat_cautions(settings: Settings, vibration: Vibration) -> Iterator[str]:
    if tau_fs := slower_barostat(settings, vibration, settings.step_fs):
        yield f"The barostat is too quick for this step, and may heat the system or blow it up. Give it {tau_fs:g} fs."


def piglet_notes(settings: Settings) -> Iterator[str]:
    if settings.thermostat.is_coloured and not settings.selects_us:
        yield (
            f"splitting='{BCOCB}' removes the resonances under PIGLET too; keep the step that its matrices were fitted "
            "for. `i-pi-cayley tune --beads auto` replaces PIGLET by PILE with enough beads."
        )


def bead_notes(beads: BeadCount | None) -> Iterator[str]:
    if beads is None or abs(beads.bias) <= rules.BEAD_TOLERANCE:
        return
    note = f"For {rules.BEAD_TOLERANCE:.0%} of the quantum limit, use {beads.trotter} beads"
    if beads.eco is None:
        yield f"{note}. 'eco' needs fewer, but does not go with {beads.eco_obstacle}."
    elif beads.eco < beads.trotter:
        tag = f'<frequencies style="eco" units="inversecm">[{beads.eco_wavenumber:g}]</frequencies>'
        yield f"{note}, or {beads.eco} with {tag} in <normal_modes>."
    else:
        yield f"{note}."


def model_notes(settings: Settings) -> Iterator[str]:
    """Yield what the reader must know about the model to understand its figures."""
    if settings.style != "rpmd":
        yield f"The normal modes follow '{settings.style}'."
    if settings.open_paths:
        yield "Open paths count towards the resonances; the errors are those of closed paths."
    if len(set(settings.temperatures)) > 1:
        yield "Each figure is the worst over the temperatures of the ramp or the replicas."
    if not has_thermostat(settings.mode):
        yield "With no thermostat, the errors are those of the distribution that the step preserves."
    if settings.inner_steps > 1:
        inner_fs = settings.dt / FEMTOSECOND / settings.inner_steps
        yield f"The fastest vibration is taken to be in the innermost loop, whose step is {inner_fs:.3g} fs."


def advice_notes(settings: Settings, vibration: Vibration, recommendation: Recommendation) -> Iterator[str]:
    """Yield what the recommended step costs, and why it is not longer."""
    if recommendation.held_back:
        yield recommendation.held_back
    spectra_fs = rules.two_digits_down(rules.SPECTRA_STEP * vibration.period)
    inner_fs = recommendation.step_fs / math.prod(recommendation.edits.nmts or settings.nmts)
    if inner_fs > rules.ROUNDING * spectra_fs:
        yield f"The recommended step shifts the fastest vibration. For spectra, use {spectra_fs:g} fs or less."
    outer_fs = sampled_outer_step(settings, vibration)
    _, most_leeway = leeway(vibration, bool(settings.sampling_masses))
    if settings.is_sampled and settings.step_fs > rules.ROUNDING * most_leeway * outer_fs:
        yield f"At a <timestep> of more than {outer_fs:.2g} fs the run may have to call the forces twice a step."
    thermostat = settings.thermostat
    has_weak_friction = (
        bool(thermostat.kinds) and (recommendation.edits.pile_lambda or thermostat.pile_lambda) < STRONG_FRICTION
    )
    if has_weak_friction and recommendation.needs_firm_thermostat and settings.nbeads > 1:
        yield "At the recommended step the run gives the internal modes PILE's friction, which this thermostat lacks."


def masses_notes(
    settings: Settings, vibration: Vibration, purpose: Purpose, recommendation: Recommendation
) -> Iterator[str]:
    if not vibration.measured:
        if settings.sampling_masses and purpose.name == STATICS:
            yield "What the sampling masses do to the fastest vibration is an estimate. --measure finds out."
        elif takes_masses(settings, purpose) and not recommendation.held_back:
            yield "Sampling masses may allow a longer step. `i-pi-cayley tune` tries them on your forces."
    elif recommendation.masses:
        yield (
            f"The sampling masses {write_masses(recommendation.masses)} slow the fastest vibration "
            f"{recommendation.gain:.2g}-fold. Slow motions gain less than the step does, and time is nominal."
        )
    elif vibration.tried and not recommendation.held_back:
        yield "None of the sampling masses that were tried slows the fastest vibration enough to pay."


def free_resonance(settings: Settings) -> Iterator[str]:
    """Yield the resonance of the free ring polymer, which holds whatever the system's own vibrations are."""
    ranges = ring_ranges(settings, settings.closed_paths) + ring_ranges(settings, settings.open_paths)
    if modes := {mode for each in ranges for mode in resonant_modes(each, 0.0)}:
        yield _resonance(len(modes))


def _resonance(count: int) -> str:
    return (
        f"Resonance: at this step {count} ring-polymer mode(s) turn by a multiple of pi, or nearly so. They will heat "
        "up or stop sampling."
    )
