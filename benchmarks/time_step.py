"""Force calls at equal accuracy: the longest time step of each scheme in q-TIP4P/F water."""

from __future__ import annotations

import matplotlib.pyplot as plt
import numpy as np
from water_runs import Run, mean, parse_options, reference_runs, run_all, show, table

TOLERANCES = {"virial": 0.01, "primitive": 0.03}
VIEW = {"virial": (-1.2, 2.5), "primitive": (-15, 4)}
# No longer step counts: this is the one that observables.py runs for 20 ps.
LONGEST = 1.4
# Time steps in fs, placed around the points where each scheme leaves the tolerances.
LADDERS = {
    (64, "BCOCB"): (0.5, 1.0, 1.2, 1.3, 1.4, 1.5),
    (64, "cayley baoab"): (0.45, 0.6, 0.8, 1.0),
    (64, "exact baoab"): (0.4, 0.55, 0.7, 0.9),
    (64, "default"): (0.16, 0.23, 0.3, 0.4),
    (32, "BCOCB"): (0.5, 1.0, 1.2, 1.3, 1.4, 1.5),
    (32, "cayley baoab"): (0.55, 0.7, 0.85, 1.05),
    (32, "exact baoab"): (0.5, 0.65, 0.8, 1.0),
    (32, "default"): (0.23, 0.3, 0.4),
}


def sweeps() -> dict[tuple[int, str, float], list[Run]]:
    return {
        (nbeads, scheme, friction): [
            Run(
                scheme,
                nbeads,
                fs,
                5000 if scheme == "BCOCB" else 3000,
                friction,
                seed=round(1000 * fs + 10 * friction),
            )
            for fs in ladder
        ]
        for (nbeads, scheme), ladder in LADDERS.items()
        for friction in ((0.5,) if scheme == "BCOCB" else (0.5, 0.2))
    }


def longest_steps(steps: np.ndarray, bias: np.ndarray, error: np.ndarray, tolerance: float) -> np.ndarray:
    """For each row of biases, where a weighted fit of aΔt² + bΔt⁴ first leaves the tolerance.

    The answer never exceeds the longest step that ran.
    """
    grid = np.linspace(0, steps.max(), 1001)
    design = np.stack([steps**2, steps**4], axis=1) / error[:, None]
    coefficients = np.linalg.lstsq(design, (bias / error).T, rcond=None)[0]
    outside = np.abs(np.stack([grid**2, grid**4], axis=1) @ coefficients) > tolerance
    return np.where(outside.any(axis=0), grid[outside.argmax(axis=0)], grid[-1])


def main() -> None:
    options = parse_options(__doc__)
    series = sweeps()
    references = {nbeads: reference_runs(nbeads) for nbeads in (64, 32)}
    results = run_all([run for runs in (*references.values(), *series.values()) for run in runs], options)

    rng = np.random.default_rng(0)
    figure, axes = plt.subplots(2, 2, figsize=(9, 6), sharex=True, sharey="row", layout="constrained")
    for column, nbeads in enumerate((32, 64)):
        # Both estimators have the same small-step limit, and the virial one finds it with less noise.
        reference, reference_error = mean(results, references[nbeads], "virial")
        check = show(*mean(results, references[nbeads], "primitive"))
        print(f"{nbeads} beads: reference {show(reference, reference_error, 2)} meV per H (primitive {check})\n")
        redrawn_reference = rng.normal(reference, reference_error, (2000, 1))
        limits, raw = {}, []
        for (count, scheme, friction), runs in series.items():
            if count != nbeads:
                continue
            raw += [
                [scheme, friction, run.fs, *(show(*mean(results, [run], n), 2) for n in TOLERANCES)] for run in runs
            ]
            runs = [run for run in runs if results[run]["survived"]]
            steps = np.array([run.fs for run in runs])
            found = []
            for row, (name, tolerance) in enumerate(TOLERANCES.items()):
                value, error = np.array([mean(results, [run], name) for run in runs]).T
                bias = rng.normal(value, error, (2000, len(runs))) / redrawn_reference - 1
                found.append(np.minimum(longest_steps(steps, bias, error / reference, tolerance), LONGEST))
                colour = f"C{[s for n, s in LADDERS if n == 64].index(scheme)}"
                style = {"fmt": "o-", "label": scheme} if friction == 0.5 else {"fmt": "s:", "mfc": "white"}
                percent = 100 * (value / reference - 1)
                axes[row, column].errorbar(steps, percent, 100 * error / reference, color=colour, ms=4, **style)
            limits[scheme, friction] = np.minimum(*found), found[0]
        table(["Scheme", "λ", "Δt, fs", "Virial, meV", "Primitive, meV"], raw)
        ours = limits["BCOCB", 0.5]
        table(
            ["Scheme", "λ", "Longest step, fs", "BCOCB's gain", "Virial only, fs", "BCOCB's gain"],
            (
                [
                    *key,
                    *(
                        show(x.mean(), x.std(), 2)
                        for own, best in zip(pair, ours, strict=True)
                        for x in (own, best / own)
                    ),
                ]
                for key, pair in limits.items()
            ),
        )
        axes[0, column].set_title(f"{nbeads} beads")
        axes[1, column].set_xlabel("time step, fs")
        for row, (name, tolerance) in enumerate(TOLERANCES.items()):
            axes[row, column].axhspan(-100 * tolerance, 100 * tolerance, color="0.9")
            axes[row, 0].set_ylim(VIEW[name])
            axes[row, 0].set_ylabel(f"error of the {name} estimator, %")
    axes[0, 0].legend(title="open squares: λ = 0.2", fontsize=8, title_fontsize=8, loc="lower right", ncols=2)
    figure.savefig(options.out / "time-step.png", dpi=90)


if __name__ == "__main__":
    main()
