"""From the scheme of one system to its hazards, its errors and our advice."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..theory._harmonic import NEAR, Prediction, Ring, resonant_modes
from ..theory._maps import STRONG_CAYLEY, verlet_frequency
from ..theory._splitting import CONSTANT_PRESSURE, has_thermostat, scheme_name

# One of each, in atomic units.
FEMTOSECOND, WAVENUMBER, KELVIN = 41.341373, 4.5563353e-06, 3.1668152e-06

OH_STRETCH = 3600.0
# Steps in fs that docs/performance.md supports for water. For another frequency they scale with its period.
_STATICS_FS, _SPECTRA_FS, _NO_CENTRAL_O_FS, _OUTER_FS, _PRESSURE_FS = 1.4, 0.5, 0.25, 2.1, 0.7


@dataclass
class Scheme:
    """What one system of an input will run."""

    prefix: str
    nbeads: int
    propagator: str
    mode: str = ""  # the ensemble of <dynamics>
    splitting: str = ""
    dt: float = 0.0
    nmts: tuple[int, ...] = (1,)
    outer_beads: int = 0  # how many beads feel the forces of the outer levels
    masses: str = "rpmd"
    temperatures: list[float] = field(default_factory=list)
    # Each inner list is a continuous range: one temperature, or the course of a ramp.
    closed: list[list[Ring]] = field(default_factory=list)
    open: list[list[Ring]] = field(default_factory=list)
    names_propagator: bool = False  # as an attribute of <normal_modes>
    outside_model: str = ""  # why the model does not apply
    hazards: list[str] = field(default_factory=list)

    @property
    def has_central_o(self) -> bool:
        """Whether the choice of splitting has any effect."""
        return has_thermostat(self.mode) and self.mode != "nvt-cc"

    @property
    def name(self) -> str:
        if not self.mode:
            return "no dynamics"
        return scheme_name(self.mode, self.splitting, self.nmts, "C" if self.propagator == STRONG_CAYLEY else "A")


def worst(rings: list[Ring], well: float) -> Prediction:
    """Each error where it is largest."""
    errors = np.array([list(vars(ring.predict(well)).values()) for ring in rings])
    return Prediction(*errors[np.abs(errors).argmax(axis=0), range(3)])


def _number(value: float) -> float | None:
    return float(value) if math.isfinite(value) else None


def _kinetic(prediction: Prediction) -> dict[str, float | None]:
    return {"virial": _number(prediction.virial), "primitive": _number(prediction.primitive)}


def _two_digits_down(value: float) -> float:
    unit = 10.0 ** (math.floor(math.log10(value)) - 1)
    return float(f"{math.floor(value / unit + 1e-6) * unit:.2g}")


def assess(scheme: Scheme, wavenumber: float) -> dict[str, Any]:
    """The entry of one system, as docs/check.md describes it."""
    unknown = Prediction(math.nan, math.nan, math.nan)
    temperatures = [t / KELVIN for t in scheme.temperatures if t > 0]
    entry: dict[str, Any] = {
        "prefix": scheme.prefix,
        "scheme": scheme.name,
        "propagator": scheme.propagator,
        "nbeads": scheme.nbeads,
        "temperature_range_k": [min(temperatures), max(temperatures)] if temperatures else None,
        "timestep_fs": scheme.dt / FEMTOSECOND if scheme.mode else None,
        "frequency_cm": wavenumber,
        "not_applicable": scheme.outside_model or None,
        "safe_timestep_fs": None,
        "resonant_modes": [],
        "kinetic_bias": _kinetic(unknown),
        "bcocb_kinetic_bias": _kinetic(unknown),
        "blue_shift": None,
        "temperature_bias": None,
        "hazards": list(scheme.hazards),
        "cautions": [],
        "notes": [],
        "recommended_timestep_fs": None,
        "edits": [],
    }
    rings = [ring for span in scheme.closed + scheme.open for ring in span]
    if any(ring.mishandles_masses for ring in rings):
        entry["hazards"].append(
            f"Wrong statistics: i-PI's '{scheme.propagator}' propagator ignores the scaled masses of "
            f"'{scheme.masses}', and samples the wrong distribution at any time step. '{STRONG_CAYLEY}' does not."
        )
    if not scheme.outside_model:
        _add_numbers(entry, scheme, rings, wavenumber * WAVENUMBER)
        _add_notes(entry, scheme)
        _add_advice(entry, scheme, rings, wavenumber)
    return entry


def _add_numbers(entry: dict[str, Any], scheme: Scheme, rings: list[Ring], well: float) -> None:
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
    if well * inner_dt >= 2:
        limit = 2 / well * rings[0].inner / FEMTOSECOND
        entry["hazards"].append(f"Unstable: the step is past the Verlet limit, {limit:.3g} fs for this frequency.")
        return
    shifted = verlet_frequency(well, inner_dt)
    entry["blue_shift"] = shifted / well - 1
    if not resonant and any(np.isnan(ring.variances(well)[1]).any() for ring in rings):
        cause = "the 'bab' propagator's inner step" if scheme.propagator == "bab" else "its scaled mass"
        entry["hazards"].append(f"Unstable: with {cause}, an internal mode is past the Verlet limit.")
    if len(scheme.nmts) > 1 and shifted * scheme.dt / scheme.nmts[0] > math.pi - NEAR:
        entry["hazards"].append("Resonance: the outer step reaches half the period of the fastest vibration.")


def _add_notes(entry: dict[str, Any], scheme: Scheme) -> None:
    notes = entry["notes"]
    if scheme.masses != "rpmd":
        notes.append(f"The normal modes follow '{scheme.masses}'.")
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


def _add_advice(entry: dict[str, Any], scheme: Scheme, rings: list[Ring], wavenumber: float) -> None:
    # A mode that is lighter than its atom feels the well at a higher frequency.
    scale = OH_STRETCH / wavenumber * math.sqrt(min(ring.factor.min() for ring in rings))
    inner, edits = math.prod(scheme.nmts), entry["edits"]
    if entry["timestep_fs"] / inner > 1.01 * _STATICS_FS * scale and not entry["hazards"]:
        entry["cautions"].append(
            "The step is longer than the water benchmark supports. The harmonic model flatters it: real "
            f"bonds are anharmonic, and a step past {_STATICS_FS * scale * inner:.2g} fs may blow up."
        )
    if not scheme.has_central_o:
        step = _NO_CENTRAL_O_FS * inner
        if scheme.propagator != STRONG_CAYLEY:
            edits.append(
                f'in <system>: <normal_modes propagator="{STRONG_CAYLEY}"/>, or that attribute if the tag is there'
            )
        if scheme.mode == "nvt-cc" and scheme.splitting == "baoab":
            edits.append('in <dynamics>: splitting="obabo"')
    else:
        step = _STATICS_FS
        if scheme.mode in CONSTANT_PRESSURE:
            step = _PRESSURE_FS
            entry["notes"].append("BCOCB's barostat sees cold momenta, so constant pressure needs a shorter step.")
        if (scheme.propagator, scheme.splitting) != (STRONG_CAYLEY, "baoab"):
            edits.append('in <dynamics>: splitting="bcocb"')
        if scheme.names_propagator and scheme.propagator != STRONG_CAYLEY:
            edits.append(f'in <normal_modes>: remove propagator="{scheme.propagator}"')
        if inner > 1:
            nmts = (1,) * (len(scheme.nmts) - 1) + (3 if len(scheme.nmts) > 1 else 1,)
            step = _OUTER_FS if len(nmts) > 1 else step
            if nmts != scheme.nmts:
                edits.append(f"in <dynamics>: <nmts>{list(nmts)}</nmts>")
        spectra = _two_digits_down(min(_SPECTRA_FS * OH_STRETCH / wavenumber, _STATICS_FS * scale))
        entry["notes"].append(f"The recommended step is for static averages. For spectra, use {spectra:g} fs or less.")
    recommended = entry["recommended_timestep_fs"] = _two_digits_down(step * scale)
    if not math.isclose(recommended, entry["timestep_fs"], rel_tol=1e-3):
        edits.append(f'in <dynamics>: <timestep units="femtosecond">{recommended:g}</timestep>')
