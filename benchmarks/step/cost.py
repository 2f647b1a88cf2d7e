"""The fewest force calls per ps at which each scheme gives the quantum kinetic energy of water.

The error of the beads and that of the step are found apart, and their sizes are added: none may cancel the other.
"""

from __future__ import annotations

import re
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from benchmarks.common.tables import parse_options, show, table
from benchmarks.common.water_runs import Run, mean, reference_runs, run_all

TOLERANCES = {"virial": 0.01, "primitive": 0.03}
DRAWS = 2000


class Candidate(NamedTuple):
    title: str
    scheme: str
    eco: bool
    ladder: tuple[float, ...]  # steps in fs, around those at which it leaves the tolerances
    longest: float = np.inf  # for ours, the step that we recommend
    masses: tuple[float, ...] = ()

    @property
    def beads(self) -> tuple[int, ...]:
        return (16, 20, 24) if self.eco else (64, 80)

    def runs(self, nbeads: int) -> list[Run]:
        steps = 4000 if self.eco else 2000
        ladder = self.ladder if nbeads > 16 else ()
        return [
            Run(self.scheme, nbeads, fs, steps, eco=self.eco, masses=self.masses, seed=round(100 * fs) + nbeads)
            for fs in ladder
        ]


CANDIDATES = [
    Candidate("i-PI's default", "default", False, (0.2, 0.3, 0.45)),
    Candidate("i-PI's default, `eco`", "default", True, (0.3, 0.45, 0.6)),
    Candidate("i-PI's `cayley` with `baoab`", "cayley baoab", False, (0.45, 0.6, 0.85)),
    Candidate("i-PI's `cayley` with `baoab`, `eco`", "cayley baoab", True, (0.7, 0.9, 1.1)),
    Candidate("`bcocb`, `eco`", "BCOCB", True, (1.2, 1.4), 1.4),
    Candidate("`capped_bcocb`, `eco`", "capped", True, (1.2, 1.4), 1.4),
    Candidate("`capped_bcocb`, `eco`, sampling masses", "capped", True, (2.4, 2.8), 2.8, (6, 6)),
]


def small_step(nbeads: int, eco: bool) -> list[Run]:
    """The value for these beads. At 0.7 fs the step's error is a quarter of the 0.3% that long_step.py finds."""
    if (nbeads, eco) == (64, False):
        return reference_runs(64)
    return [Run("capped", nbeads, 0.7, 6000, eco=eco, seed=seed) for seed in range(3 if eco else 2)]


LIMIT = small_step(48, True)
KINDS = sorted({(nbeads, each.eco) for each in CANDIDATES for nbeads in each.beads})
RUNS = [
    *LIMIT,
    *(run for kind in KINDS for run in small_step(*kind)),
    *(run for each in CANDIDATES for nbeads in each.beads for run in each.runs(nbeads)),
]


def piglet_runs(path: Path) -> list[Run]:
    """With the thermostat of any i-PI input for water at 298 K."""
    text = path.read_text()
    found = re.search(r"(?s)<thermostat mode=.nm_gle.*?</thermostat>", text)
    shape = found and re.search(r"<A[^>]*shape=.\(\s*(\d+)", found[0])
    if not found or not shape:
        raise SystemExit(f"{path} has no <thermostat mode='nm_gle'> with an <A shape=...>. Give a PIGLET input.")
    first = Run("default", int(shape[1]), 0.25, 0, thermostat=found[0])
    schemes = ("default", 0.25), ("default", 0.5), ("exact baoab", 0.5), ("exact baoab", 1.0), ("BCOCB", 1.0)
    return [replace(first, scheme=scheme, fs=fs, steps=round(8000 / fs)) for scheme, fs in schemes]


def longest_steps(steps: np.ndarray, bias: np.ndarray, error: np.ndarray, allowance: np.ndarray | float) -> np.ndarray:
    """For each row of biases, where a weighted fit of aΔt² + bΔt⁴ first leaves that row's allowance.

    The answer never exceeds the longest step that ran.
    """
    grid = np.linspace(0, steps.max(), 1001)
    design = np.stack([steps**2, steps**4], axis=1) / error[:, None]
    coefficients = np.linalg.lstsq(design, (bias / error).T, rcond=None)[0]
    outside = np.abs(np.stack([grid**2, grid**4], axis=1) @ coefficients) > allowance
    return np.where(outside.any(axis=0), grid[outside.argmax(axis=0)], grid[-1])


def main() -> None:
    options = parse_options(__doc__, piglet="an i-PI input with a PIGLET thermostat for water at 298 K")
    piglets = piglet_runs(options.piglet) if options.piglet else []
    results, rng = run_all(RUNS + piglets, options), np.random.default_rng(0)
    # Both estimators have the same small-step limit, and the virial one finds it with less noise.
    limit, limit_error = mean(results, LIMIT, "virial")
    print(f"The quantum limit is {show(limit, limit_error, 2)} meV per H.\n")
    exact = {kind: mean(results, small_step(*kind), "virial") for kind in KINDS}
    by_beads = ([nbeads, "yes" if eco else "", show(*each, 2)] for (nbeads, eco), each in exact.items())
    table(["Beads", "`eco`", "Virial, meV"], by_beads)

    rows, raw = [], []
    for candidate in CANDIDATES:
        options_by_beads = []
        for nbeads in candidate.beads:
            runs = [run for run in candidate.runs(nbeads) if results[run]["survived"]]
            raw += [
                [candidate.title, nbeads, run.fs, *(show(*mean(results, [run], n), 2) for n in TOLERANCES)]
                for run in runs
            ]
            if len(runs) < 2:
                continue
            own = rng.normal(*exact[nbeads, candidate.eco], DRAWS)
            bead_error = np.abs(own / rng.normal(limit, limit_error, DRAWS) - 1)
            steps, found = np.array([run.fs for run in runs]), [np.full(DRAWS, candidate.longest)]
            for name, tolerance in TOLERANCES.items():
                value, error = np.array([mean(results, [run], name) for run in runs]).T
                bias = (rng.normal(value, error, (DRAWS, len(runs))) - own[:, None]) / limit
                found.append(longest_steps(steps, bias, error / limit, tolerance - bead_error))
            low, middle, high = np.maximum(np.percentile(np.min(found, axis=0), [16, 50, 84]), 1e-3)
            options_by_beads.append((1000 * nbeads / middle, nbeads, middle, 1000 * nbeads / high, 1000 * nbeads / low))
        calls, nbeads, fs, fewest, most = min(options_by_beads)
        spread = f"{round(fewest, -2):,.0f} to {round(most, -2):,.0f}" if most > 1.01 * fewest else ""
        rows.append([candidate.title, nbeads, f"{fs:.2f}", f"{round(calls, -2):,.0f}", spread])
    table(["Scheme", "Beads", "Δt, fs", "Virial, meV", "Primitive, meV"], raw)
    table(["Scheme", "Beads", "Δt, fs", "Force calls per ps", "68% range"], rows)
    if piglets:
        table(
            ["PIGLET under", "Beads", "Δt, fs", "Force calls per ps", "Virial, meV"],
            (
                [r.scheme, r.nbeads, r.fs, f"{r.calls_per_ps:,.0f}", show(*mean(results, [r], "virial"))]
                for r in piglets
            ),
        )
