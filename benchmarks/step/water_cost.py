"""The time and memory of our q-TIP4P/F, per bead, alone and in a batch of 32."""

from __future__ import annotations

import timeit
import tracemalloc
from functools import partial

import numpy as np
from ase.units import Bohr

from benchmarks.common.tables import parse_options, table
from benchmarks.common.water_inputs import STRUCTURE
from ipi_cayley.client._structure import read_structure
from ipi_cayley.forces._water import Water


def main() -> None:
    options, rows = parse_options(__doc__), []
    for copies in 1, 2:
        atoms = read_structure(STRUCTURE).repeat(copies)
        for beads in 1, 32:
            positions = atoms.positions / Bohr + np.random.default_rng(0).normal(0, 0.1, (beads, len(atoms), 3))
            evaluate = partial(Water(), atoms.cell.array / Bohr, positions)
            seconds = np.median(timeit.repeat(evaluate, number=1, repeat=1 if options.quick else 9))
            tracemalloc.start()
            evaluate()
            rows.append(
                [
                    len(atoms) // 3,
                    beads,
                    f"{1000 * seconds / beads:.2g}",
                    tracemalloc.get_traced_memory()[1] // 10**6 + 1,
                ]
            )
            tracemalloc.stop()
    table(["Molecules", "Beads in a batch", "ms per bead", "Peak memory, MB"], rows)
