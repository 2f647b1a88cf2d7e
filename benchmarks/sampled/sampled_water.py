"""Sampled beads against all beads in liquid water: its slow averages, and the bands."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from ipi.utils.depend import dstrip
from ipi.utils.units import unit_to_user

from benchmarks.common import sampled_runs, water_probes
from benchmarks.common.sampled_runs import average, calls_of, difference
from benchmarks.common.scan import scan
from benchmarks.common.systems import LEARNED_WATER, WATER
from benchmarks.common.tables import parse_options, show, table
from benchmarks.step.observables import BANDS, band
from ipi_cayley._units import ANGSTROM
from ipi_cayley.step._constraints import centroid_scale
from ipi_cayley.step._mid_step import mid_step_momenta

ALL_BANDS = {"Libration": (300, 1100), **BANDS}
# Diffusion comes from the squared displacements at these two lags, in ps.
LAGS = 0.5, 2.0


@dataclass(frozen=True)
class Job:
    ps: float
    inner_steps: int = 3  # 0 stands for all beads
    seed: int = 1
    kelvin: float = 380
    nbeads: int = 8
    fs: float = 2.8  # the inner step
    has_masses: bool = True  # whether the atoms move with sampling masses
    thermostat: str = "pile_l"  # or "" for constant energy
    tau_fs: float = 230
    megapascal: float | None = None
    repeats: int | tuple[int, int, int] = 1  # of the box of 32 molecules, along each edge
    is_learned: bool = False  # whether the potential is machine-learned, and not q-TIP4P/F

    def text(self) -> str:
        atoms, inside = (
            WATER.atoms.repeat(self.repeats),
            (LEARNED_WATER if self.is_learned else WATER).forces.format(nbeads=self.nbeads),
        )
        beads = np.tile(atoms.positions.ravel() * ANGSTROM, self.nbeads).tolist()
        bath = f'<thermostat mode="{self.thermostat}"><tau units="femtosecond">{self.tau_fs}</tau>'
        bath += "<pile_lambda>0.5</pile_lambda></thermostat>"
        piston = (
            '<barostat mode="isotropic"><tau units="femtosecond">300</tau>'
            '<thermostat mode="langevin"><tau units="femtosecond">200</tau></thermostat></barostat>'
        )
        masses = "<sampling_masses>{H: 5, O: 8}</sampling_masses>" * self.has_masses
        text = f"""<simulation verbosity="low" threading="false"><output/><prng><seed>1</seed></prng>
<ffdirect name="f">{inside}</ffdirect>
<system><beads natoms="{len(atoms)}" nbeads="{self.nbeads}"><q shape="({self.nbeads},{3 * len(atoms)})">{beads}</q>
<m units="dalton">{atoms.get_masses().tolist()}</m><names>[{", ".join(atoms.symbols)}]</names></beads>
<cell units="angstrom">{atoms.cell[:].ravel().tolist()}</cell>
<initialize nbeads="{self.nbeads}"><velocities mode="thermal" units="kelvin">{self.kelvin}</velocities></initialize>
<forces><force forcefield="f"/></forces><normal_modes>{masses}</normal_modes>
<ensemble><temperature units="kelvin">{self.kelvin}</temperature>
<pressure units="megapascal">{self.megapascal or 0}</pressure></ensemble>
<motion mode="dynamics"><dynamics mode="{"npt" if self.megapascal else "nvt"}" splitting="capped_bcocb">
<timestep units="femtosecond">{self.fs}</timestep>{bath}{piston * bool(self.megapascal)}</dynamics></motion>
</system></simulation>"""
        return sampled_runs.with_sampled_beads(text, self.inner_steps)


def molecules(system: Any) -> dict:
    """Return the molecules' centres in units of the cell, and the temperature of their translation in mid-step."""
    (watch,), nm = system.simul._cayley_guard.watches, system.nm
    scale = np.broadcast_to(centroid_scale(nm), system.beads.qc.shape)
    momenta = (mid_step_momenta(watch.operators, centroid_only=True)[0] / scale).reshape(-1, 3, 3).sum(axis=1)
    moving = (dstrip(system.beads.m3)[0] / scale**2).reshape(-1, 3, 3).sum(axis=1)
    translation = (momenta**2 / moving).sum() / (momenta.size - 3) / nm.nbeads
    oxygens = dstrip(system.beads.qc).reshape(-1, 3)[::3] @ dstrip(system.cell.ih).T
    return {
        "translation": unit_to_user("temperature", "kelvin", translation),
        "oxygens": oxygens.astype("f4"),
        "edge": system.cell.h[0, 0] / ANGSTROM,
    }


def pressure(system: Any) -> dict:
    """Return the pressure in MPa. The swing of the bonds scatters it by 1 GPa, unless every step is read."""
    return {"pressure": unit_to_user("pressure", "megapascal", system.properties["pressure_cv"][0])}


def measure(job: Job) -> dict:
    simulation, steps = sampled_runs.load(job.text(), job.seed), round(1000 * job.ps / job.fs)
    if job.fs < 1:
        return sampled_runs.run(simulation, steps, [water_probes.velocities], job.inner_steps or sampled_runs.STRIDE)
    stride = sampled_runs.STRIDE * (4 if job.ps > 50 else 1)
    return sampled_runs.run(simulation, steps, [sampled_runs.printed, molecules], stride, pressure)


def over_blocks(values: list[float]) -> np.ndarray:
    return np.array([np.mean(values), np.std(values, ddof=1) / np.sqrt(len(values))])


def blocks_of(result: dict) -> list[np.ndarray]:
    """Return the rows of three blocks of a run, without its first tenth."""
    return np.array_split(np.arange(len(result["time"]) // 10, len(result["time"])), 3)


def diffusion(runs: list[dict]) -> np.ndarray:
    """Return the diffusion coefficient in Å² per nominal ps, and its standard error."""
    found = []
    for result in runs:
        frame_ps = (result["time"][1] - result["time"][0]) / 1000
        for rows in blocks_of(result):
            positions = result["oxygens"][rows] * result["edge"][rows].mean()
            long = min(round(LAGS[1] / frame_ps), len(rows) // 2)
            short = max(round(long * LAGS[0] / LAGS[1]), 1)
            squares = [((positions[lag:] - positions[:-lag]) ** 2).mean() for lag in (short, long)]
            found.append((squares[1] - squares[0]) / (2 * (long - short) * frame_ps))
    return over_blocks(found)


def statics_row(sampled: list[dict], exact: list[dict]) -> list[str]:
    def off(name: str, digits: int, in_percent: bool = True) -> str:
        return difference(average(sampled, name), average(exact, name), digits, in_percent)

    temperatures = [off(name, 2) for name in ("temperature H", "temperature O", "translation")]
    slow = [off("density", 2), off("pressure", 0, False), off("potential", 2, False)]
    mobility = difference(diffusion(sampled), diffusion(exact), 1, True)
    return [*calls_of(sampled), off("kinetic H", 2), off("kinetic O", 2), *temperatures, *slow, mobility]


def band_centres(runs: list[dict], limits: tuple[float, float]) -> np.ndarray:
    return over_blocks([band(result, rows, *limits)[0] for result in runs for rows in blocks_of(result)])


# Each case is one job, and the number of seeds from which it is run on either side.
STATICS = {
    "100 MPa": (Job(150, megapascal=100), 8),
    "256 molecules": (Job(12, repeats=2), 2),
}
SPECTRA = Job(6, inner_steps=7, kelvin=298, nbeads=32, fs=0.5, has_masses=False, thermostat="pile_g", tau_fs=1000), 3


def sides(job: Job, seeds: int, quick: bool = False) -> list[list[Job]]:
    """Return the runs of a case with sampled beads, and those with all beads."""
    job, seeds = (replace(job, ps=job.fs), 1) if quick else (job, seeds)
    return [[replace(job, inner_steps=k, seed=seed) for seed in range(1, seeds + 1)] for k in (job.inner_steps, 0)]


def main() -> None:
    options = parse_options(__doc__)
    learned = Job(12, kelvin=298, nbeads=32, is_learned=True), 2
    cases = STATICS | {"Machine-learned, 298 K, 32 beads": learned, "": SPECTRA}
    jobs = {name: sides(*case, options.quick) for name, case in cases.items()}
    everything = [job for pair in jobs.values() for side in pair for job in side]
    results = scan(measure, everything, options.out / "sampled-water", "water")
    runs = {name: [[results[job] for job in side] for side in pair] for name, pair in jobs.items()}
    sampled, exact = runs.pop("")
    header = ["Calls a step", "Calls per ps", "K of H, %", "K of O, %", "T of H, %", "T of O, %", "Translation, %"]
    header += ["Density, %", "Pressure, MPa", "Potential, meV", "Diffusion, %"]
    table(["", *header], [[name, *statics_row(*pair)] for name, pair in runs.items()])
    centres = {name: [band_centres(side, limits) for side in (sampled, exact)] for name, limits in ALL_BANDS.items()}
    rows = [[name, show(*pair[1], 0), difference(*pair, 0)] for name, pair in centres.items()]
    table(["Band", "All beads, cm⁻¹", "Shift, cm⁻¹"], rows)
    squares = [
        average([{"v": (each["velocities"] ** 2).mean(axis=1)} for each in side], "v") for side in (sampled, exact)
    ]
    print(f"The centroids of H are {difference(*squares, 1, True)}% hotter than with all beads.")
    print("Calls of the spectra, a step and per ps:", *calls_of(sampled))
    print("Runs that did not hold:", sum(not result["held"] for result in results.values()))
