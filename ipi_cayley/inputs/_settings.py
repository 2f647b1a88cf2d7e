"""The plain data that is read from an i-PI input. Times, frequencies and temperatures are in atomic units."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ..theory._maps import CAP, CAPPED_CAYLEY
from ..theory._splitting import has_thermostat, scheme_name


class Paths(NamedTuple):
    """The normal modes of the closed or of the open ring polymers, with the centroid first."""

    mass_factors: np.ndarray  # each mode's dynamical mass over the physical one
    # The spring frequencies of the modes. Each inner list covers one continuous range of temperatures, which is a
    # single temperature or the course of a ramp.
    springs: list[list[np.ndarray]]


@dataclass(frozen=True)
class Thermostat:
    """The thermostat of a dynamics. The defaults describe a run without one."""

    kinds: tuple[str, ...] = ()  # i-PI's class names, one for each member of a `multi` thermostat
    tau: float | None = None  # the centroid's time constant, if there is just one
    pile_lambda: float = 0.0  # PILE's friction on the internal modes, over critical damping; 0 without PILE
    caps_friction: bool = False  # whether it has <pile_max_frequency>

    @property
    def only_rescales(self) -> bool:
        """Whether it is `svr`, which holds the total kinetic energy but not that of each mode."""
        return self.kinds == ("ThermoSVR",) and self.tau is not None


@dataclass(frozen=True)
class Outputs:
    """What a simulation writes."""

    names: frozenset[str]  # of the properties and trajectories, without units and arguments
    has_dipoles: bool


@dataclass
class Settings:
    """What one dynamics of one system will run. A system without dynamics has an empty `mode`."""

    prefix: str
    nbeads: int
    propagator: str
    outputs: Outputs
    motion: str  # the mode of <motion>
    mode: str = ""  # the ensemble of <dynamics>
    splitting: str = ""
    dt: float = 0.0
    nmts: tuple[int, ...] = (1,)  # how many steps each level of a multiple time step takes
    outer_beads: int = 0  # how many beads feel the forces of the outer levels
    inner_steps_agree: bool = True  # whether all dynamics of this system have the same innermost step
    style: str = "rpmd"  # of <frequencies>
    substeps: int = 1  # the Verlet steps in each half step of the `bab` propagator
    temperatures: list[float] = field(default_factory=list)  # its own first, then those of replicas and ramps
    closed_paths: Paths | None = None
    open_paths: Paths | None = None
    has_bosons: bool = False
    names_propagator: bool = False  # whether <normal_modes> has that attribute
    thermostat: Thermostat = Thermostat()
    sampling_masses: dict[str, float] = field(default_factory=dict)  # by label, in dalton
    physical_masses: dict[str, float] = field(default_factory=dict)  # the same, as far as they are known
    draws_momenta: bool = False  # whether <initialize> draws thermal velocities
    eco_obstacle: str = ""  # what in the input i-PI cannot run with `eco` springs

    @property
    def tag(self) -> str:
        """The name of the XML tag that holds this dynamics."""
        return "driven_dynamics" if self.mode.startswith("eda") else "dynamics"

    @property
    def inner_steps(self) -> int:
        """The number of innermost steps in one time step."""
        return math.prod(self.nmts)

    @property
    def selects_us(self) -> bool:
        return self.propagator in CAP

    @property
    def is_capped_bcocb(self) -> bool:
        return (self.propagator, self.splitting) == (CAPPED_CAYLEY, "baoab")

    @property
    def splitting_matters(self) -> bool:
        """Whether the splitting changes the step. It only moves the thermostat, and stock `nvt-cc` ignores it."""
        return has_thermostat(self.mode) and (self.mode != "nvt-cc" or self.selects_us)

    @property
    def scheme(self) -> str:
        """The name of the step as a word of its operators, such as BCOCB."""
        if not self.mode:
            return "no dynamics"
        return scheme_name(self.mode, self.splitting, self.nmts, "C" if self.selects_us else "A")


class InputFile(NamedTuple):
    """An i-PI input or checkpoint that has been read."""

    path: Path
    folder: Path  # where i-PI must be started to find the files that the input names
    systems: list[list[Settings]]  # for each system, one item for each of its dynamics
    objections: list[str]  # sentences that say why `i-pi` would refuse the file
