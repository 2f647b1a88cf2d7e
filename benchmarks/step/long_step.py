"""The capped step in water, beside the paper's map and stock i-PI: under PILE, under weak thermostats, and in RPMD."""

from __future__ import annotations

from itertools import chain

from benchmarks.common.tables import over_runs, parse_options, show, table
from benchmarks.common.water_probes import diffusion
from benchmarks.common.water_runs import Run, heat, mean, reference_runs, run_all

BEADS = (32, 64)
THERMOSTATS = {
    "PILE": {},
    "PILE, λ = 0.01": {"pile_lambda": 0.01},
    "`langevin`": {"thermostat": "langevin"},
    "`svr`": {"thermostat": "svr"},
}
# 10 ps each. The stock rows are as long as it takes to see that they are wrong.
THERMOSTATTED = {
    (nbeads, name, scheme): Run(scheme, nbeads, 1.4, 7200 if scheme in ("capped", "BCOCB") else 1500, **settings)
    for nbeads in BEADS
    for name, settings in THERMOSTATS.items()
    for scheme in ("capped", "BCOCB", "cayley baoab", "default")
}
# Weak friction mixes the modes slowly, so the errors need independent runs: 10 ps each, after 1 ps under PILE.
WEAK = {
    (nbeads, name, fs): [
        Run(
            "capped",
            nbeads,
            fs,
            round(10000 / fs),
            seed=seed,
            every=round(7 / fs),
            launch=Run("capped", nbeads, fs, round(1000 / fs), seed=1000 + seed, every=100),
            **settings,
        )
        for seed in range(count)
    ]
    for nbeads, fs, count in ((32, 1.4, 6), (64, 1.4, 4), (32, 0.7, 4))
    for name, settings in THERMOSTATS.items()
    if settings
}


def trajectories(scheme: str, nbeads: int, fs: float, count: int) -> list[Run]:
    """RPMD for 2 ps, each after 1 ps of its own under PILE at 1.0 fs. Only the short step draws new momenta."""
    return [
        Run(
            scheme,
            nbeads,
            fs,
            round(2000 / fs),
            mode="nve",
            seed=seed,
            probes=("motion",),
            every=round(10 / fs),
            launch=Run("capped" if fs < 1 else scheme, nbeads, max(fs, 1.0), 1000, seed=1000 + seed, every=100),
        )
        for seed in range(count)
    ]


RPMD = {
    (nbeads, scheme, fs): trajectories(scheme, nbeads, fs, count)
    for nbeads, many, short in ((32, 64, 32), (64, 32, 16))
    for scheme, fs, count in (
        ("BCOCB", 0.25, short),
        ("capped", 1.0, many),
        ("capped", 1.4, 3),
        ("BCOCB", 1.0, 3),
        ("default", 1.0, 3),
    )
}
RUNS = list(chain(THERMOSTATTED.values(), *map(reference_runs, BEADS), *WEAK.values(), *RPMD.values()))


def single_runs(results: dict[Run, dict]) -> None:
    rows = []
    for nbeads in BEADS:
        limits = (show(*mean(results, reference_runs(nbeads), name), 2) for name in ("virial", "primitive"))
        rows.append([nbeads, "PILE", "BCOCB, 0.25 fs", *limits, "", ""])
        for (count, name, scheme), run in THERMOSTATTED.items():
            if count != nbeads:
                continue
            cells = [f"blew up after {results[run]['ps']:.2f} ps", "", "", ""]
            if results[run]["survived"]:
                cells = [show(*mean(results, [run], each), 2) for each in ("virial", "primitive", "temperature")]
                cells.append(show(*heat(results[run]), 0))
            rows.append([nbeads, name, scheme, *cells])
    table(["Beads", "Thermostat", "Scheme", "Virial, meV", "Primitive, meV", "`temperature`, K", "Heat"], rows)


# heading: what one run gives, and the digits
ENERGIES = {
    "Virial, meV": (lambda result: result["virial"].mean(), 2),
    "Primitive, meV": (lambda result: result["primitive"].mean(), 1),
    "Heat": (lambda result: heat(result)[0], 2),
}
MOTION = {"Translation, K": (lambda result: result["translation"].mean(), 0), "D, Å²/ps": (diffusion, 3)}


def ensembles(results: dict[Run, dict], groups: dict[tuple, list[Run]], kind: str, columns: dict[str, tuple]) -> None:
    rows = []
    for key, runs in groups.items():
        held = [results[run] for run in runs if results[run]["survived"]]
        cells = (over_runs(list(map(read, held)), digits) if len(held) > 1 else "" for read, digits in columns.values())
        rows.append([*key, f"{len(held)} of {len(runs)}", *cells])
    table(["Beads", kind, "Δt, fs", "Held", *columns], rows)


def main() -> None:
    results = run_all(RUNS, parse_options(__doc__))
    single_runs(results)
    ensembles(results, WEAK, "Thermostat", ENERGIES)
    ensembles(results, RPMD, "Scheme", ENERGIES | MOTION)
