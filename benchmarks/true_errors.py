"""Hold the error that `tune` reports for a contraction against the true one, from long twin runs and plain runs."""

from __future__ import annotations

import json
import os
import re
import shutil
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from ase.build import molecule
from plain_runs import plain_error, plain_run
from scan import scan
from systems import HERE, SYSTEMS, WATER, System, copy_material, custom, learned_water
from tables import over_runs, parse_options, show, table
from tuned_runs import span, tune
from twin_runs import long_twins, run_as_written

from ipi_cayley._errors import CayleyError

LEARNED, AT_PRESSURE, ZUNDEL = "machine-learned water", "q-TIP4P/F water, 1 bar", "H₅O₂⁺"
MOLECULES = ("H2O", "NH3", "CH4", "HCN", "H2CO", "H2O2", "C2H2", "C2H4", "N2H4", "HCOOH", "CH3OH", "CH3Cl")
OWN: dict[str, System] = {
    "q-TIP4P/F water": WATER,
    AT_PRESSURE: replace(WATER, thermostat="pile_g", barostat="isotropic"),
    "para-hydrogen, 25 K": SYSTEMS["para-hydrogen, 25 K"],
    ZUNDEL: replace(
        SYSTEMS[ZUNDEL], forces=custom(HERE / "xtb.py") + "<parameters>{{charge: 1}}</parameters>", nbeads=16
    ),
    **{name: System(molecule(name), custom(HERE / "xtb.py"), 300, 16, 0.5) for name in MOLECULES},
}
# The true error comes from this many pairs of twins, of this many steps each. H₅O₂⁺ gets twice the pairs.
PAIRS, PAIR_STEPS = 6, 260
# The pairs start along one run of the written input. It takes the first number of steps, or in a molecule the second.
WRITTEN_STEPS, STEPS_OF_A_MOLECULE = 10_200, 3600
# These systems are also run plainly, contracted and with all beads: so many independent runs of so many steps each.
PLAIN = {"ice-x": (4, 1200), LEARNED: (4, 1500), AT_PRESSURE: (6, 15_000)}
# Last, the written inputs of this many seeds of the machine-learned water run for this many ps.
HELD_SEEDS, HELD_PS = 3, 100
# The cost of the pilot is taken from this many seeds of the machine-learned water.
SEEDS_FOR_COST = 7


@dataclass(frozen=True)
class Case:
    """One input. It is copied from the folder `source`, or else it is one of our own."""

    name: str
    out: Path
    seed: int = 1
    source: Path | None = None
    potential: Path | None = None

    @property
    def folder(self) -> Path:
        return self.out / f"{re.sub(r'[^0-9A-Za-z]+', '-', self.name)}-{self.seed}"


@dataclass(frozen=True)
class Run:
    case: Case
    way: str  # "twins", "written", or for a plain run "contracted" or "all beads"
    repeats: int  # the number of pairs, or the number of this plain run
    steps: int
    written_steps: int = 0  # of the run along which twins start


def pilot(case: Case) -> dict:
    shutil.rmtree(case.folder, ignore_errors=True)
    case.folder.mkdir(parents=True)
    if case.source:
        copy_material(case.source, case.potential, case.folder)
    else:
        (learned_water(case.potential) if case.potential else OWN[case.name]).write(case.folder, case.seed)
    return {"report": json.dumps(tune(case.folder, None, "--beads", "auto", "--save", "calls"))}


def measure(run: Run) -> dict:
    """Return the results of a run, or only `stopped` with the message, if the plugin has stopped it."""
    os.chdir(run.case.folder)
    try:
        return results_of(run)
    except CayleyError as error:
        return {"stopped": str(error)}


def results_of(run: Run) -> dict:
    if run.way == "written":
        return run_as_written(Path("new.xml"), run.steps, seed=4000, labels="HO")
    if run.way == "twins":
        return long_twins(Path("new.xml"), run.repeats, run.steps, 1000, run.written_steps // run.repeats)
    is_contracted = run.way == "contracted"
    return plain_run(Path("new.xml"), run.steps, (2000 if is_contracted else 3000) + run.repeats, is_contracted)


def reported(contraction: dict) -> dict[str, list[float]]:
    """Return the errors that a report prints, under the names that `twin_runs` gives the estimators."""
    contraction = contraction["long_run"]
    found = {f"K {label}": pair for label, pair in contraction["kinetic_percent"].items()}
    keys = {"potential": "potential_mev", "pressure": "pressure_mpa"}
    if contraction["density_percent"]:
        keys = {"enthalpy": "enthalpy_mev", "density": "density_percent"}
    return found | {name: contraction[key] for name, key in keys.items() if contraction[key]}


def finished(results: dict[Run, dict]) -> dict[Run, dict]:
    """Print the runs that the plugin has stopped, and return the others."""
    for run, result in results.items():
        if "stopped" in result:
            print(f"STOPPED: {run.case.name}, {run.way}. {result['stopped']}\n")
    return {run: result for run, result in results.items() if "stopped" not in result}


def in_report_units(name: str, difference: np.ndarray, exact: float) -> np.ndarray:
    return 100 * difference / exact if name.startswith("K ") or name == "density" else difference


def comparisons(case: Case, report: dict, twins: dict) -> Iterator[tuple[str, list[float], list[float], float]]:
    """Yield each quantity's name, its reported and its true error with their standard errors, and its tolerance."""
    labels = [line.split()[0] for line in (case.folder / "start.xyz").read_text().splitlines()[2:] if line.strip()]
    tolerance = report["contraction"]["tolerance_percent"]
    kinetic = np.mean([twins[f"K {label}"][:, 1].mean() for label in labels])
    limits = {"potential": tolerance / 100 * kinetic, "enthalpy": tolerance / 100 * kinetic, "pressure": np.inf}
    for name, pair in reported(report["contraction"]).items():
        differences = in_report_units(name, twins[name][:, 0] - twins[name][:, 1], twins[name][:, 1].mean())
        truth = [differences.mean(), differences.std(ddof=1) / np.sqrt(len(differences))]
        yield name, pair, truth, limits.get(name, tolerance)


def print_twins(reports: dict[Case, dict], truths: dict[Case, dict]) -> None:
    rows, deviations, outside = [], [], []
    for case, report in reports.items():
        beads, cells = str(report["systems"][0]["nbeads"]), ["", "", ""]
        if case in truths:
            found = list(comparisons(case, report, truths[case]))
            for name, pair, truth, limit in found:
                deviations.append(abs(pair[0] - truth[0]) / np.hypot(pair[1], truth[1]))
                if abs(truth[0]) > limit:
                    outside.append(f"{case.name}: {name} {show(*truth, 2)}")
                print(f"{case.name}: {name} is reported as {show(*pair, 2)}, and is {show(*truth, 2)}")
            name, pair, truth, _ = max(found, key=lambda each: abs(each[2][0]) / each[3])
            beads, cells = f"{report['contraction']['nbeads']} of {beads}", [name, show(*pair, 2), show(*truth, 2)]
            if report["contraction"]["outer_step"]:
                beads += ", outer step"
            print(*truths[case]["warnings"], sep="\n")
        elif report["contraction"]:
            beads, cells = f"{report['contraction']['nbeads']} of {beads}", ["stopped", "", ""]
        else:
            print(f"{case.name} is not contracted, because {report['not_contracted']}.\n")
        costs = [f"{report[key]:,.0f}" for key in ("calls_per_ps_after", "gain", "force_calls")]
        rows.append([case.name, beads, *costs, *cells])
    table(["System", "Beads", "Calls per ps", "Gain", "Pilot's calls", "Worst quantity", "Reported", "True"], rows)
    within = [int(np.count_nonzero(np.array(deviations) <= errors)) for errors in (1, 2, 3)]
    print(f"Of {len(deviations)} reported errors, {within} are within 1, 2 and 3 standard errors of the true ones.")
    print("True errors outside the tolerance:", "; ".join(outside) or "none")
    print("Written runs with a warning:", sum(len(each["warnings"]) > 0 for each in truths.values()), "\n")


def print_plain(reports: dict[Case, dict], results: dict[Run, dict]) -> None:
    rows = []
    for case in dict.fromkeys(run.case for run in results if run.way != "twins"):
        ours, exact = (
            [r for run, r in results.items() if (run.case, run.way) == (case, way)]
            for way in ("contracted", "all beads")
        )
        claims = reported(reports[case]["contraction"])
        for name in [*claims, *{"diffusion"} & set(ours[0])]:
            values = np.array([float(result[name]) for result in exact])
            claim = show(*claims[name], 2) if name in claims else ""
            error = show(*in_report_units(name, plain_error(ours, exact, name), values.mean()), 3)
            rows.append([case.name, name, over_runs(values, 3), claim, error])
    table(["System", "Quantity", "With all beads", "Reported error", "Error in plain runs"], rows)


def main() -> None:
    options = parse_options(
        __doc__,
        materials="a folder of folders, each with an input.xml and its start.xyz",
        potential="the custom i-PI potential that those inputs name",
        water="a custom i-PI potential of water, such as a machine-learned one",
    )
    out = options.out.resolve() / "true-errors"
    cases, more_seeds = [], []
    if options.materials:
        if not options.potential:
            raise SystemExit("--materials needs --potential.")
        folders = sorted(path.parent for path in options.materials.resolve().glob("*/input.xml"))
        cases += [Case(each.name, out, source=each, potential=options.potential.resolve()) for each in folders]
    if options.water:
        learned, *more_seeds = (
            Case(LEARNED, out, 1 + i, potential=options.water.resolve()) for i in range(SEEDS_FOR_COST)
        )
        cases.append(learned)
    cases += [Case(name, out) for name in (["H2O", AT_PRESSURE] if options.quick else OWN)]
    tuned = scan(pilot, cases + more_seeds, out / "pilots", "pilots")
    reports = {case: json.loads(str(result["report"])) for case, result in tuned.items()}

    contracted, runs = [case for case in cases if reports[case]["contraction"]], []
    for case in contracted:
        pairs = PAIRS * (2 if case.name == ZUNDEL else 1)
        written_steps = STEPS_OF_A_MOLECULE if case.name in (*MOLECULES, ZUNDEL) else WRITTEN_STEPS
        runs.append(Run(case, "twins", *((2, 80, 200) if options.quick else (pairs, PAIR_STEPS, written_steps))))
    for case in (case for case in contracted if case.name in PLAIN):
        count, steps = (2, 200) if options.quick else PLAIN[case.name]
        runs += [Run(case, way, index, steps) for index in range(count) for way in ("contracted", "all beads")]
    results = finished(scan(measure, runs, out / "runs", "runs"))

    print_twins(
        {case: reports[case] for case in cases}, {run.case: r for run, r in results.items() if run.way == "twins"}
    )
    print_plain(reports, results)
    if learned_reports := [report for case, report in reports.items() if case.name == LEARNED]:
        print("Pilots of the machine-learned water:", *sorted(report["force_calls"] for report in learned_reports))
        print(
            "Their calls per ps:", span([report["calls_per_ps_after"] for report in learned_reports], ","), flush=True
        )

    held = [
        Run(case, "written", 0, 400 if options.quick else round(1000 * HELD_PS / report["systems"][0]["timestep_fs"]))
        for case, report in reports.items()
        if case.name == LEARNED and case.seed <= HELD_SEEDS
    ]
    for run, result in finished(scan(measure, held, out / "runs", "written inputs")).items():
        blocks = np.array([block.mean(axis=0) for block in np.array_split(result["kinetic"], 10)])
        hydrogen, oxygen = (over_runs(column, 2) for column in blocks.T)
        print(f"{run.case.name} ran {run.steps:,} steps. K is {hydrogen} meV for H, and {oxygen} for O.")
        print(*result["warnings"] if len(result["warnings"]) else ["No warning."], sep="\n")


if __name__ == "__main__":
    main()
