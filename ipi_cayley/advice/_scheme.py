"""What `check` knows of one system."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import NamedTuple

from ..theory._harmonic import Ring
from ..theory._maps import CAP, CAPPED_CAYLEY
from ..theory._splitting import has_thermostat, scheme_name


class Spectrum(NamedTuple):
    """The fastest vibration, in cm⁻¹."""

    physical: float
    moving: float  # with the sampling masses of the input, if it has any
    measured: bool = False
    others: tuple[
        tuple[dict[str, float], float], ...
    ] = ()  # further sampling masses that were tried, each with its own
    force_calls: int = 0


@dataclass
class Scheme:
    """What one dynamics of an input will run."""

    prefix: str
    nbeads: int
    propagator: str
    mode: str = ""  # the ensemble of <dynamics>
    splitting: str = ""
    dt: float = 0.0
    nmts: tuple[int, ...] = (1,)
    outer_beads: int = 0  # how many beads feel the forces of the outer levels
    style: str = "rpmd"  # of <frequencies>
    temperatures: list[float] = field(default_factory=list)
    # Each inner list is a continuous range: one temperature, or the course of a ramp.
    closed: list[list[Ring]] = field(default_factory=list)
    open: list[list[Ring]] = field(default_factory=list)
    names_propagator: bool = False  # as an attribute of <normal_modes>
    outside_model: str = ""  # why the model does not apply
    hazards: list[str] = field(default_factory=list)
    friction: float = 0.0  # PILE's λ; 0 for any other thermostat
    caps_friction: bool = False
    tau: float | None = None  # of the centroid's thermostat, if there is just one
    only_rescales: bool = False  # its thermostat is `svr`
    sampling_masses: dict[str, float] = field(default_factory=dict)
    physical_masses: dict[str, float] = field(default_factory=dict)  # by label, in dalton, as far as they are known
    draws_momenta: bool = False
    dynamics_sign: str = ""  # what shows that the input is meant for dynamics
    writes_dipoles: bool = False
    bars_eco: str = ""  # what in the input does

    @property
    def tag(self) -> str:
        return "driven_dynamics" if self.mode.startswith("eda") else "dynamics"

    @property
    def ours(self) -> bool:
        return self.propagator in CAP

    @property
    def is_capped_bcocb(self) -> bool:
        return (self.propagator, self.splitting) == (CAPPED_CAYLEY, "baoab")

    @property
    def has_central_o(self) -> bool:
        """Whether the choice of splitting has any effect."""
        return has_thermostat(self.mode) and (self.mode != "nvt-cc" or self.ours)

    @property
    def rings(self) -> list[Ring]:
        return [ring for span in self.closed + self.open for ring in span]

    @property
    def name(self) -> str:
        return (
            scheme_name(self.mode, self.splitting, self.nmts, "C" if self.ours else "A") if self.mode else "no dynamics"
        )

    def slowing(self) -> float:
        """An estimate of what the sampling masses do to the fastest vibration: a bond of the lightest atom."""
        physical, moving = self.physical_masses, self.physical_masses | self.sampling_masses
        if not (physical and self.sampling_masses):
            return 1.0
        lightest = min(physical, key=physical.__getitem__)
        squares = (
            (1 / moving[lightest] + 1 / moving[other]) / (1 / physical[lightest] + 1 / physical[other])
            for other in physical
        )
        return float(max(squares) ** 0.5)
