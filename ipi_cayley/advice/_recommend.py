"""From a scheme and its fastest vibration to the edits that we recommend."""

from __future__ import annotations

import math
from dataclasses import dataclass

from ..plugin._masses import write_masses
from ..plugin._names import CAPPED_BCOCB, MASSES_TAG
from ..theory._maps import CAPPED_CAYLEY
from ..theory._splitting import has_thermostat
from ._scheme import Scheme, Spectrum
from ._table import DYNAMICS, FEMTOSECOND, INNER_STEPS, LEAST_GAIN, OH_STRETCH, STATICS, STEPS, TAU, WEAK_TAU


@dataclass
class Advice:
    """Of the edits, None and False mean that there is nothing to change."""

    step_fs: float
    gain: float | None = None  # the factor by which `best_masses` slow the fastest vibration
    best_masses: dict[str, float] | None = None
    is_long: bool = False  # so that the thermostat matters
    changes_step: bool = False
    splitting: str | None = None
    drops_propagator: str | None = None
    nmts: tuple[int, ...] | None = None
    thermostat: str | None = None
    tau_fs: float | None = None
    masses: dict[str, float] | None = None  # empty to remove them

    def edits(self, tag: str) -> list[str]:
        """As the user reads them."""
        masses = (
            f"<{MASSES_TAG}>{write_masses(self.masses)}</{MASSES_TAG}>" if self.masses else f"remove <{MASSES_TAG}>"
        )
        listed = (
            (self.splitting, f'in <{tag}>: splitting="{self.splitting}"'),
            (self.drops_propagator, f'in <normal_modes>: remove propagator="{self.drops_propagator}"'),
            (self.masses is not None, f"in <normal_modes>: {masses}"),
            (self.nmts, f"in <{tag}>: <nmts>{list(self.nmts or ())}</nmts>"),
            (self.thermostat, f'in <thermostat>: mode="{self.thermostat}"'),
            (self.tau_fs, f'in <thermostat>: <tau units="femtosecond">{self.tau_fs or 0:g}</tau>'),
            (self.changes_step, f'in <{tag}>: <timestep units="femtosecond">{self.step_fs:g}</timestep>'),
        )
        return [text for wanted, text in listed if wanted]


def two_digits_down(value: float) -> float:
    """What falls short of a round number by under 0.3% counts as that number."""
    unit = 10.0 ** (math.floor(math.log10(value)) - 1)
    return float(f"{math.floor(1.003 * value / unit) * unit:.2g}")


def lightness(scheme: Scheme) -> float:
    """A mode that is lighter than its atom feels the well at a higher frequency."""
    return math.sqrt(min(ring.factor.min() for ring in scheme.rings))


def statics_step(scheme: Scheme, physical: float, moving: float) -> float:
    """The longest innermost step that the benchmarks support."""
    kind = "sampling masses" if physical >= LEAST_GAIN * moving else "statics"
    return STEPS[kind] * OH_STRETCH / moving * lightness(scheme)


def leeway(spectrum: Spectrum, has_masses: bool) -> tuple[float, float]:
    """Around the recommended step. A measurement has its noise, and without one the effect of masses is an estimate."""
    return (0.93, 1.05) if spectrum.measured else (0.7, 1.2) if has_masses else (0.999, 1.001)


def needs_firm_thermostat(spectrum: Spectrum, inner_fs: float) -> bool:
    """At a long step, stiff modes take energy from soft ones unless a thermostat keeps them apart."""
    return inner_fs > 1.01 * STEPS["weak thermostat"] * OH_STRETCH / spectrum.moving


def has_weak_thermostat(scheme: Scheme, spectrum: Spectrum) -> bool:
    """On the centroid."""
    weak = scheme.tau is not None and scheme.tau / FEMTOSECOND > WEAK_TAU * OH_STRETCH / spectrum.physical
    return weak and scheme.mode != "nvt-cc"


def takes_masses(scheme: Scheme, purpose: str) -> bool:
    """Where we have run them."""
    plain = math.prod(scheme.nmts) == 1 and scheme.style in ("rpmd", "eco") and not scheme.caps_friction
    return purpose == STATICS and plain and scheme.mode in ("nvt", "npt", "nst")


def _choose_masses(scheme: Scheme, spectrum: Spectrum, purpose: str) -> tuple[dict[str, float], float]:
    """And the fastest vibration with them. Those of the input stay unless others are clearly better."""
    if purpose == DYNAMICS:
        return {}, spectrum.physical
    own = scheme.sampling_masses, spectrum.moving
    if not (spectrum.measured and takes_masses(scheme, purpose)):
        return own
    best = min([own, *spectrum.others], key=lambda pair: pair[1])
    if spectrum.physical < LEAST_GAIN * best[1]:
        return {}, spectrum.physical
    return own if scheme.sampling_masses and own[1] < 1.1 * best[1] else best


def recommend(scheme: Scheme, spectrum: Spectrum, purpose: str) -> Advice:
    masses, moving = _choose_masses(scheme, spectrum, purpose)
    scale, longest = OH_STRETCH / spectrum.physical, statics_step(scheme, spectrum.physical, moving)
    nmts = scheme.nmts
    if math.prod(nmts) > 1:
        nmts = (1,) * (len(nmts) - 1) + (INNER_STEPS if len(nmts) > 1 else 1,)
    inner = math.prod(nmts)
    if scheme.mode == "nve" and not scheme.writes_dipoles:
        step = STEPS["rpmd"] * scale * lightness(scheme)
    elif purpose == DYNAMICS or not has_thermostat(scheme.mode) or scheme.mode in ("nvt-cc", "eda-nvt"):
        step = min(STEPS["spectra"] * scale, longest)
    else:
        step = longest
    if inner > 1:  # the slow forces set the limit, and sampling masses do not slow them
        step = min(step, (STEPS["multiple steps"] / inner if has_thermostat(scheme.mode) else STEPS["spectra"]) * scale)
    advice = Advice(two_digits_down(step * inner))
    low, high = leeway(spectrum, bool(masses))
    advice.changes_step = not low <= scheme.dt / FEMTOSECOND / advice.step_fs <= high
    if not scheme.is_capped_bcocb:
        advice.splitting = CAPPED_BCOCB
    if scheme.names_propagator and scheme.propagator != CAPPED_CAYLEY:
        advice.drops_propagator = scheme.propagator
    if nmts != scheme.nmts:
        advice.nmts = nmts
    if masses != scheme.sampling_masses:
        advice.masses = masses
    if masses and spectrum.measured:
        advice.best_masses, advice.gain = masses, spectrum.physical / moving
    advice.is_long = needs_firm_thermostat(spectrum._replace(moving=moving), advice.step_fs / inner)
    if advice.is_long:
        advice.tau_fs = two_digits_down(TAU * scale) if has_weak_thermostat(scheme, spectrum) else None
        advice.thermostat = "pile_l" if scheme.only_rescales else None
    return advice
