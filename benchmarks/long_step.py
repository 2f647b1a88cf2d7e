"""The capped step in water, beside the paper's map and stock i-PI: under PILE, under weak thermostats, and in RPMD."""

from __future__ import annotations

import numpy as np
from tables import parse_options, show, table
from water_probes import diffusion
from water_runs import Run, heat, mean, reference_runs, run_all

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
# A global thermostat leaves each mode the energy that it starts with, so the start must fit the step, as in RPMD.
THERMOSTATTED |= {
    (nbeads, "`svr`, momenta kept from PILE", "capped"): Run(
        "capped", nbeads, 1.4, 7200, thermostat="svr", launch=Run("capped", nbeads, 1.4, 300, seed=2, every=100)
    )
    for nbeads in BEADS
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
    for nbeads, many, short in ((32, 16, 8), (64, 10, 5))
    for scheme, fs, count in (
        ("BCOCB", 0.25, short),
        ("capped", 1.0, many),
        ("capped", 1.4, 3),
        ("BCOCB", 1.0, 3),
        ("default", 1.0, 3),
    )
}
RUNS = [*THERMOSTATTED.values(), *(run for runs in (*map(reference_runs, BEADS), *RPMD.values()) for run in runs)]


def over_trajectories(values: list[float], digits: int) -> str:
    return show(np.mean(values), np.std(values, ddof=1) / np.sqrt(len(values)), digits)


def main() -> None:
    results, rows = run_all(RUNS, parse_options(__doc__)), []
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

    rows = []
    for key, runs in RPMD.items():
        held = [results[run] for run in runs if results[run]["survived"]]
        cells = [""] * 5
        if len(held) > 1:
            cells = [over_trajectories([each[name].mean() for each in held], 1) for name in ("virial", "primitive")]
            cells.append(over_trajectories([each["translation"].mean() for each in held], 0))
            cells.append(over_trajectories([diffusion(each) for each in held], 3))
            cells.append(over_trajectories([heat(each)[0] for each in held], 2))
        rows.append([*key, f"{len(held)} of {len(runs)}", *cells])
    header = [
        "Beads",
        "Scheme",
        "Δt, fs",
        "Held",
        "Virial, meV",
        "Primitive, meV",
        "Translation, K",
        "D, Å²/ps",
        "Heat",
    ]
    table(header, rows)


if __name__ == "__main__":
    main()
