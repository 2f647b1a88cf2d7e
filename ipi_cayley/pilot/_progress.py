"""The plain data that the stages of a pilot hand to each other, and the tools that they share."""

from __future__ import annotations

import math
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np

from .._wording import counted
from ..advice._purpose import STATICS, Purpose
from ..advice._vibration import Vibration
from ..inputs._edits import Contraction, Edits
from ..inputs._settings import Settings
from ..reference._file import Reference
from ..reference._gaps import Ring
from ..reference._neighbours import Periodic
from ..theory._splitting import PAIRED_STEPS
from ._budget import Budget
from ._differences import Comparison
from ._engine import Engine
from ._state import State
from ._trial import Trial
from ._twins import AllBeads

# By default, contraction may change each element's kinetic energy by this share.
DEFAULT_TOLERANCE = 0.005
# What a contraction is to save: time on the clock of this machine, or force calls.
SAVE_TIME, SAVE_CALLS = "time", "calls"


class Request(NamedTuple):
    """What the user has asked of `tune`. None stands for the default."""

    purpose: str | None = None
    beads: int | str | None = None  # a count, or `AUTO`
    budget: int | None = None
    tolerance: float | None = DEFAULT_TOLERANCE  # of the contraction, as a share; None to leave it out
    save: str = SAVE_TIME

    @property
    def nbeads(self) -> int | None:
        """The count of beads, if the user has given one."""
        return self.beads if isinstance(self.beads, int) else None


class Bench(NamedTuple):
    """What every stage works with. References are tried as files in the folder `scratch`."""

    engine: Engine
    budget: Budget
    request: Request
    scratch: Path

    @property
    def systems(self) -> list[Settings]:
        return self.engine.settings

    @property
    def tolerance(self) -> float:
        return self.request.tolerance or 0.0

    @property
    def keeps_step(self) -> bool:
        """Whether a second clock, such as that of metadynamics, counts the input's steps."""
        return any(each.clock for each in self.systems)

    @property
    def has_constant_energy(self) -> bool:
        return any(each.mode == "nve" for each in self.systems)


class Sample(NamedTuple):
    """One ring polymer, with the costly potential on all its beads. With that on contracted beads it is a frame."""

    system: int  # its index
    cell: np.ndarray
    beads: np.ndarray  # (beads, atoms, 3)
    whole: Ring
    gap_weights: np.ndarray | float = 1.0  # as in `Frame`


class Rung(NamedTuple):
    """One contraction to try: its beads, and whether its reference has triplets or pairs alone."""

    nbeads: int
    triplets: bool

    def offers_more_than(self, other: Rung) -> bool:
        return self.nbeads > other.nbeads or (self.triplets and not other.triplets)

    def __str__(self) -> str:
        beads = counted(self.nbeads, "bead")
        return beads if self.triplets else f"{beads} and pairs alone"


class Fitted(NamedTuple):
    """For each system its reference, and the edit that contracts it with that. Systems of one family share them."""

    contractions: tuple[Contraction, ...]
    references: tuple[Reference, ...]
    frames: int  # that they were fitted on
    rung: Rung


class Held(NamedTuple):
    """A candidate whose trial was healthy."""

    step_fs: float  # of the first system, as it may be written
    edits: list[Edits]
    trial: Trial


class Attempt(NamedTuple):
    """What the twin test has shown for one rung."""

    rung: Rung
    comparison: Comparison
    budget_to_decide: int = 0  # if the twins could not decide, a budget with which they should
    has_outer_step: bool = False


@dataclass(frozen=True)
class Progress:
    """All that a pilot knows so far. The tuples of edits, vibrations and purposes have one item for each system."""

    state: State  # the latest thermal one; in the end, that from which the new input starts
    base: tuple[Edits, ...]  # what every run has, which is the beads and their springs
    no_verdict: str = ""  # once the pilot has given up: why, and what to do

    # From the settling and the measuring.
    settling_fs: float = 0.0  # the step that the settling has reached
    frequencies: tuple[float, ...] = ()  # a lower estimate of each fastest vibration, in atomic units
    is_steady: bool = False  # whether the drifts had died down
    vibrations: tuple[Vibration, ...] = ()
    purposes: tuple[Purpose, ...] = ()

    # From the trials.
    trials: tuple[tuple[str, Trial], ...] = ()  # each under the name of its kind
    firm: Held | None = None  # the longest step that has held under PILE
    final: Held | None = None  # what is to be written

    # For the contraction.
    not_contracted: str = ""  # once it is ruled out, a clause that says why
    before_contraction: State | None = None  # the last state that no contracted step has led to
    periodic: tuple[Periodic, ...] = ()  # of each system
    samples: tuple[Sample, ...] = ()  # from sound runs, the latest last
    lessons: tuple[tuple[Sample, ...], ...] = ()  # for each failure of a reference, samples from just before it
    failures: int = 0  # how many of those the present rung has had
    surveys: tuple[tuple[Sample, ...], ...] = ()  # the samples of each survey that a reference has not passed
    fitted: Fitted | None = None
    all_beads: AllBeads | None = None  # the twin with all beads, which serves every rung
    rungs: tuple[Rung, ...] = ()  # those that are still to be tried
    attempts: tuple[Attempt, ...] = ()
    gain_in_time: float = 1.0  # how many times as fast as all beads the final candidate has run
    gain_in_calls: float = 1.0  # how many times fewer force calls than all beads it makes, at the same inner step
    step_cut: str = ""  # if the final step is shorter than the first that was tried, a clause that says why

    @property
    def is_statics(self) -> bool:
        return all(purpose.name == STATICS for purpose in self.purposes)

    @property
    def reference_steps(self) -> int:
        """How many steps of the reference one step of the final candidate has. It is 1 without an outer step."""
        assert self.final is not None
        return math.prod(self.final.edits[0].nmts or ()) if self.fitted else 1

    @property
    def final_attempt(self) -> Attempt:
        """The twins that have judged the final candidate, which must be contracted."""
        assert self.final is not None
        is_paired = self.final.edits[0].nmts == PAIRED_STEPS
        return next(each for each in reversed(self.attempts) if each.has_outer_step == is_paired)
