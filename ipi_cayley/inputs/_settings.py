"""The plain data that is read from an i-PI input. Times, frequencies and temperatures are in atomic units."""

from __future__ import annotations

import math
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from .._units import FEMTOSECOND
from ..host._outputs import Printed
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
    is_coloured: bool = False  # whether it gives each frequency a temperature of its own, as PIGLET does
    caps_friction: bool = False  # whether it has <pile_max_frequency>


class Barostat(NamedTuple):
    tau: float  # its time constant
    pressure: float  # the largest component of the external stress, also along a ramp
    has_inertia: bool  # whether the cell has a mass, and so oscillates; stochastic rescaling has none
    friction_tau: float | None  # the time constant of the cell's thermostat, if that is `langevin`


class Start(NamedTuple):
    """Where the starting momenta come from."""

    kind: str = "rest"  # "drawn" thermally, "stored" in a checkpoint, "given" by the user, or else "rest"
    temperature: float | None = None  # at which they were drawn or stored, if the input shows it
    is_inline: bool = False  # whether they stand in the input itself, which then does not show what step they fit

    def is_at(self, temperature: float) -> bool:
        """Say whether the momenta were drawn or stored within 5% of this temperature, as far as the input shows."""
        if temperature <= 0 or self.kind not in ("drawn", "stored"):
            return False
        return abs((self.temperature or temperature) / temperature - 1) <= 0.05


class Force(NamedTuple):
    """One <force> of a system."""

    forcefield: str
    nbeads: int  # on which it is evaluated
    levels: tuple[int, ...]  # the levels of the multiple time step in which it acts; none if its weight is 0
    weight: float
    level_weight: float  # the sum of its <mts_weights>, which multiplies its potential as its weight does
    sampled_beads: int = 0  # the fewest, or 0 if it is evaluated on all its beads
    is_cheap: bool = False  # whether it is a restraint or the like, beside a costly force
    fourth_order_share: float = 1.0  # the evaluations that Suzuki-Chin adds to each one of it
    orientations: int = 1  # the force calls for one bead, which are several in an average over rotations

    @property
    def is_costly(self) -> bool:
        """Whether its calls count, and whether `tune` would give it sampled beads."""
        return not self.is_cheap


class Stream(NamedTuple):
    """One file of properties, or one trajectory."""

    printed: tuple[Printed, ...]
    names: frozenset[str]  # of its quantities, without units and arguments
    stride: int
    is_trajectory: bool
    velocities: str  # the name of a velocity or momentum in it, if it has one
    response: str  # "dipoles" or "polarizabilities", if it has those, which serve only for spectra
    has_positions: bool  # whether it is a trajectory of the beads or of the centroids
    has_extras: bool  # whether it holds anything that the force code sends beside its forces


@dataclass(frozen=True)
class Outputs:
    """What a simulation writes."""

    streams: tuple[Stream, ...]

    @property
    def names(self) -> frozenset[str]:
        """The names of all properties and trajectories."""
        return frozenset(name for stream in self.streams for name in stream.names)

    @property
    def printed(self) -> list[Printed]:
        return [each for stream in self.streams for each in stream.printed]

    @property
    def frame_strides(self) -> frozenset[int]:
        """The strides of the outputs from which a time correlation would be taken.

        These are the velocities and extras, or in their absence all trajectories.
        """
        moving = [stream for stream in self.streams if stream.velocities or stream.response or stream.has_extras]
        return frozenset(stream.stride for stream in moving or self.streams if moving or stream.is_trajectory)


class Slowdown(NamedTuple):
    """How many times slower new sampling masses make the atoms that they slow most, and the label of those."""

    factor: float = 1.0
    label: str = ""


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
    labels: list[str] | None = None  # of the atoms; None if they could not be read
    start: Start = Start()
    barostat: Barostat | None = None
    forces: tuple[Force, ...] = ()
    has_bias: bool = False
    sampling_obstacles: tuple[str, ...] = ()  # what in the input does not go with sampled beads
    has_hamiltonian_weights: bool = False  # other than 1
    exchange_chance: float = 0.0  # that a step ends in a trial to exchange this replica
    other_motions: tuple[str, ...] = ()  # the modes of the motions that act beside this dynamics
    clock: str = ""  # a part of the input that keeps time by counting steps, and that we cannot edit
    clock_counts_calls: bool = False  # whether one of the <forces> has such a clock, which each call advances
    eco_obstacle: str = ""  # what in the input i-PI cannot run with `eco` springs
    eco_obstacle_under_pile: str = ""  # the same, if PILE were to replace the thermostat

    @property
    def tag(self) -> str:
        """The name of the XML tag that holds this dynamics."""
        return "driven_dynamics" if self.mode.startswith("eda") else "dynamics"

    @property
    def step_fs(self) -> float:
        """The time step in fs, without the round-off of the change of units."""
        return float(f"{self.dt / FEMTOSECOND:.9g}")

    @property
    def inner_steps(self) -> int:
        """The number of innermost steps in one time step."""
        return math.prod(self.nmts)

    @property
    def is_sampled(self) -> bool:
        return any(force.sampled_beads for force in self.forces)

    @property
    def costly_forces(self) -> list[Force]:
        return [force for force in self.forces if force.is_costly]

    def slowdown(self, masses: dict[str, float] | None) -> Slowdown:
        """Compare these sampling masses, in dalton by label, with the present ones. None keeps those."""
        if masses is None:
            return Slowdown()
        old = self.physical_masses | self.sampling_masses
        new = self.physical_masses | masses
        slowed = [label for label in old if new.get(label, 0.0) > old[label]]
        return max((Slowdown(math.sqrt(new[label] / old[label]), label) for label in slowed), default=Slowdown())

    def slowdown_from_physical(self, masses: dict[str, float]) -> float:
        """Return the largest factor by which these sampling masses slow any atom, against its physical mass."""
        return replace(self, sampling_masses={}).slowdown(masses).factor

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
        nmts = (1,) if self.is_sampled else self.nmts
        return scheme_name(self.mode, self.splitting, nmts, "C" if self.selects_us else "A")


class InputFile(NamedTuple):
    """An i-PI input or checkpoint that has been read."""

    path: Path
    text: str  # decoded, with Unix line ends
    newline: str  # with which its lines end
    folder: Path  # where i-PI must be started to find the files that the input names
    systems: list[list[Settings]]  # for each system, one item for each of its dynamics
    objections: list[str]  # sentences that say why `i-pi` would refuse the file
    obstacle: str = ""  # why its text cannot be edited, with the cure
    migration: str = ""  # a sentence, if `text` has been carried over from an earlier version
