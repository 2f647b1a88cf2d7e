"""Hold a fitted reference against samples: what it misses there, whether that is too much, and the audit's baseline."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from typing import NamedTuple

import numpy as np
from ipi.utils.units import Constants

from ..advice._contractible import families_of
from ..reference._file import Baseline, Reference
from ..reference._frame import Frame, missed
from ..reference._gaps import PRESSURE, SHEAR, Ring, force_sizes, gaps_of, kinetic_energies, scales_of
from ._engine import Engine
from ._fitting import latest_samples
from ._groups import labels_of
from ._progress import Fitted, Progress, Sample
from ._samples import frames_of, of_systems

# A reference has gone astray in a frame if the force that it misses on some atom is this many times the largest that
# contraction drops in a typical frame. A bond can break in that way without any heat.
_ASTRAY = 1.5
# A frame is new ground for a reference if it misses this many times as much there as in a typical frame of its fit.
_NEW_GROUND = 3.0
ASTRAY = "the atoms went astray"


class Miss(NamedTuple):
    """What a contraction with some reference gets wrong on one sample."""

    sample: Sample
    frame: Frame
    ring: Ring  # the result with all beads less the contracted one


def misses_of(engine: Engine, references: Sequence[Reference], nbeads: int, samples: Sequence[Sample]) -> list[Miss]:
    """Return what a contraction to `nbeads` misses on each sample. Those on which the forces fail are left out.

    `references` has one reference for each system.
    """
    found = []
    for index in sorted({sample.system for sample in samples}):
        potential = references[index].potential(labels_of(engine, index))
        for sample in of_systems(samples, [index]):
            found += [Miss(sample, frame, missed(potential, frame)) for frame in frames_of(engine, [sample], nbeads)]
    return found


def misses_on(engine: Engine, progress: Progress, samples: Sequence[Sample]) -> list[Miss]:
    """Return what the pilot's present contraction misses on each sample."""
    assert progress.fitted is not None
    return misses_of(engine, progress.fitted.references, progress.fitted.rung.nbeads, samples)


def in_systems(misses: Sequence[Miss], systems: Collection[int]) -> list[Miss]:
    return [miss for miss in misses if miss.sample.system in systems]


def kinds_in(engine: Engine, fitted: Fitted, index: int) -> np.ndarray:
    """Return the kind that its reference gives to each atom of a system."""
    return fitted.references[index].form.kinds_of(labels_of(engine, index))


def gaps_in(misses: Sequence[Miss], kinds: np.ndarray) -> np.ndarray:
    """Return a vector of gaps for each of these misses, which must all belong to systems with the same atoms."""
    return np.array([gaps_of(miss.frame.displacements, kinds, miss.ring) for miss in misses])


def _on_the_worst_atom(ring: Ring) -> float:
    return float(np.sqrt((ring.forces**2).mean(axis=(0, 2))).max())


def _exceeds(misses: Sequence[Miss], times: float, usual: Sequence[Ring]) -> bool:
    """Say whether any miss, on its worst atom, is so many times the median of the usual ones."""
    limit = times * np.median([_on_the_worst_atom(ring) for ring in usual])
    return any(_on_the_worst_atom(miss.ring) > limit for miss in misses)


def has_gone_astray(engine: Engine, progress: Progress, misses: Sequence[Miss]) -> bool:
    """Say whether the present reference is plainly wrong for an atom in any of these samples."""
    assert progress.fitted is not None
    for index in sorted({miss.sample.system for miss in misses}):
        sound = frames_of(engine, latest_samples(progress, [index]), progress.fitted.rung.nbeads)
        if _exceeds(in_systems(misses, [index]), _ASTRAY, [frame.dropped for frame in sound]):
            return True
    return False


def is_new_ground(engine: Engine, progress: Progress, misses: Sequence[Miss]) -> bool:
    """Say whether the present reference does much worse in any of these samples than in those of its fit."""
    for index in sorted({miss.sample.system for miss in misses}):
        sound = misses_on(engine, progress, latest_samples(progress, [index]))
        if _exceeds(in_systems(misses, [index]), _NEW_GROUND, [miss.ring for miss in sound]):
            return True
    return False


def with_baselines(engine: Engine, fitted: Fitted, misses: Sequence[Miss]) -> Fitted:
    """Note in each reference how it fares on samples of a contracted run that it was not fitted on, for the audit.

    It gets one baseline for each temperature that its systems have.
    """
    references = list(fitted.references)
    for family in families_of(engine.settings):
        temperatures = {index: float(engine.systems[index].ensemble.temp) for index in family}
        kinds, baselines = kinds_in(engine, fitted, family[0]), []
        for temperature in dict.fromkeys(temperatures.values()):
            own = in_systems(misses, [index for index in family if temperatures[index] == temperature])
            baselines.append((temperature, _baseline(own, kinds, Constants.kb * temperature)))
        for index in family:
            references[index] = references[index]._replace(
                baseline=baselines[0][1], other_temperatures=tuple(baselines[1:])
            )
    return fitted._replace(references=tuple(references))


def _baseline(misses: Sequence[Miss], kinds: np.ndarray, kt: float) -> Baseline:
    frames = [miss.frame for miss in misses]
    kinetic = np.mean([kinetic_energies(each.displacements, kinds, each.whole.forces, kt) for each in frames], axis=0)
    shares = gaps_in(misses, kinds) / scales_of(kinetic)
    if not any(frame.whole.virial.any() for frame in frames):  # a force code need not give a stress
        shares[:, PRESSURE : SHEAR.stop] = 0.0
    residuals = np.sqrt(np.mean([force_sizes(kinds, miss.ring.forces) ** 2 for miss in misses], axis=0))
    scatter = shares.std(axis=0, ddof=1)
    return Baseline(len(frames), kinetic / np.bincount(kinds), shares.mean(axis=0), scatter, residuals)
