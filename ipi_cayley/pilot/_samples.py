"""Gather samples from a pilot's runs: ring polymers with the costly potential on all their beads."""

from __future__ import annotations

from collections.abc import Collection, Sequence

import numpy as np

from ..reference._frame import Frame, contract
from ._engine import Engine, Segment
from ._progress import Progress, Sample

# A ring polymer whose radius is this many times that of any sound one is kept from the force code.
_LARGEST_GROWTH = 2.0


def of_systems(samples: Sequence[Sample], systems: Collection[int]) -> list[Sample]:
    return [sample for sample in samples if sample.system in systems]


def free_samples(segments: Sequence[Segment]) -> tuple[Sample, ...]:
    """Return the samples at the ends of segments with all beads, which cost no force call."""
    return tuple(
        Sample(index, state.cell, state.beads, segment.rings[index])
        for segment in segments
        for index, state in enumerate(segment.state.systems)
    )


def take_samples(engine: Engine, segments: Sequence[Segment], count: int) -> tuple[Sample, ...]:
    """Evaluate each system at the ends of `count` segments, which are spread evenly and include the last."""
    indices = np.unique(np.ceil(np.linspace(0, len(segments), count + 1)[1:]).astype(int) - 1)
    states = [(system, state) for index in indices for system, state in enumerate(segments[index].state.systems)]
    return _evaluated(engine, [(system, state.beads, state.cell) for system, state in states])


def samples_before(engine: Engine, progress: Progress, blown_up: Segment) -> tuple[Sample, ...]:
    """Return samples from just before a contracted run blew up: the start of that segment, and its last sound steps."""
    system = blown_up.failed_system
    start = blown_up.state.systems[system]
    widest = _LARGEST_GROWTH * max(_largest_radius(sample.beads) for sample in of_systems(progress.samples, [system]))
    steps = [(system, beads, cell) for beads, cell in blown_up.before_failure if _largest_radius(beads) < widest]
    return _evaluated(engine, [(system, start.beads, start.cell), *steps[-2:]])


def _largest_radius(beads: np.ndarray) -> float:
    return float(np.linalg.norm(beads - beads.mean(axis=0), axis=2).max())


def _evaluated(engine: Engine, structures: Sequence[tuple[int, np.ndarray, np.ndarray]]) -> tuple[Sample, ...]:
    """Return a sample for each system's index, positions and cell on which the forces do not fail."""
    found = ((system, cell, beads, engine.evaluate(cell, beads, system)) for system, beads, cell in structures)
    return tuple(Sample(system, cell, beads, whole.as_ring()) for system, cell, beads, whole in found if whole)


def frames_of(engine: Engine, samples: Sequence[Sample], count: int) -> list[Frame]:
    """Add to each sample the costly potential on `count` contracted beads. Those on which it fails are left out."""
    found = ((each, engine.evaluate(each.cell, contract(each.beads, count), each.system)) for each in samples)
    return [Frame(each.cell, each.beads, each.whole, few.as_ring(), each.gap_weights) for each, few in found if few]
