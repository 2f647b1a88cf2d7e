"""What the water benchmarks share: one kind of run through `i-pi`, its cache, and the command line."""

from __future__ import annotations

import argparse
import shutil
import subprocess
import tempfile
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import numpy as np
from ase import Atoms
from ase.geometry.rdf import get_rdf
from ase.units import Bohr
from ipi.utils.io import iter_file_name
from ipi.utils.tools import compute_acf_xyz
from ipi.utils.units import unit_to_user

from ipi_cayley._launcher import own_command
from ipi_cayley._scan import scan
from ipi_cayley.forces._water_run import STRUCTURE, pile_dynamics, read_series, water_input
from ipi_cayley.theory._statistics import block_mean

SCHEMES = {
    "default": ("exact", "obabo"),
    "exact baoab": ("exact", "baoab"),
    "cayley baoab": ("cayley", "baoab"),
    "OBCBO": ("strong_cayley", "obabo"),
    "BCOCB": ("strong_cayley", "baoab"),
}
# Discarded from the start of each run, which begins with equilibrated positions and fresh momenta.
SETTLING_FS = 100


@dataclass(frozen=True)
class Run:
    scheme: str
    nbeads: int
    fs: float
    steps: int
    pile_lambda: float = 0.5
    seed: int = 1
    trpmd: bool = False  # a global centroid thermostat; also gives a spectrum and radial distributions
    cap: bool = False  # <pile_max_frequency>
    inner: int = 0  # inner steps with the intramolecular force, per outer step with the rest
    contracted: int = 0  # beads that feel the intermolecular force

    @property
    def frame_stride(self) -> int:
        return int(2.81 / self.fs)


def _direct(name: str, part: str, batch: int) -> str:
    return (
        f'<ffdirect name="{name}"><pes>qtip4pf</pes><parameters>{{part: {part}}}</parameters>'
        f"<batch_size>{batch}</batch_size></ffdirect>"
    )


def input_for(run: Run, start: Path | None = None) -> str:
    propagator, splitting = SCHEMES[run.scheme]
    cap = '<pile_max_frequency units="inversecm">3600</pile_max_frequency>' * run.cap
    pieces = {"forcefields": _direct("water", "all", run.nbeads)}
    if run.inner:
        pieces["forcefields"] = _direct("intra", "intra", run.nbeads) + _direct("inter", "inter", run.contracted)
        pieces["forces"] = (
            '<force forcefield="intra"><mts_weights>[0,1]</mts_weights></force>'
            f'<force forcefield="inter" nbeads="{run.contracted}"><mts_weights>[1,0]</mts_weights></force>'
        )
    if run.trpmd:
        pieces["outputs"] = (
            f'<trajectory filename="v" stride="{run.frame_stride}" flush="0">v_centroid</trajectory>'
            f'<trajectory filename="q" stride="{8 * run.frame_stride}" flush="0" bead="-4">positions</trajectory>'
        )
    pieces["start"] = f'<file mode="chk">{start}</file>' if start else f'<file mode="xyz">{STRUCTURE}</file>'
    thermostat = "pile_g" if run.trpmd else "pile_l"
    return water_input(
        prefix="water",
        steps=run.steps,
        nbeads=run.nbeads,
        seed=run.seed,
        dynamics=pile_dynamics(splitting, run.fs, thermostat, run.pile_lambda, cap, run.inner),
        normal_modes=f'<normal_modes propagator="{propagator}"/>',
        **pieces,
    )


def _launch(text: str, folder: Path) -> None:
    (folder / "input.xml").write_text(text)
    done = subprocess.run(own_command("run", "input.xml"), cwd=folder, capture_output=True, text=True)
    if done.returncode and "not finite" not in done.stderr:  # a blow-up is a result
        raise RuntimeError(done.stderr)


def _equilibrate(out: Path, run: Run) -> dict:
    with tempfile.TemporaryDirectory() as folder:
        _launch(input_for(run), Path(folder))
        shutil.copy(Path(folder, "RESTART"), out / f"start-{run.nbeads}.chk")
    return {}


def _measure(out: Path, run: Run) -> dict:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        _launch(input_for(run, out / f"start-{run.nbeads}.chk"), folder)
        series = read_series(folder / "water.out")
        survived = len(series["time"]) > run.steps and bool((np.abs(series["potential"]) < 1e4).all())
        result = {"survived": survived, **series}
        if run.trpmd and survived:
            result |= _spectrum(run, folder) | _radial_distributions(folder)
    settled = series["time"] >= min(SETTLING_FS, run.steps * run.fs / 4)
    return result | {key: values[settled] for key, values in series.items()}


def _spectrum(run: Run, folder: Path) -> dict:
    interval = run.frame_stride * run.fs
    lag = min(round(250 / interval), run.steps // run.frame_stride // 5)
    *_, omega, density, _ = compute_acf_xyz(
        str(folder / "water.v.xyz"),
        lag,
        length_zeropadding=8 * lag,
        spectral_windowing="cosine-hanning",
        labels=["H"],
        timestep=interval,
        time_units="femtosecond",
    )
    half = len(omega) // 2
    return {"wavenumber": unit_to_user("frequency", "inversecm", omega[:half]), "spectrum": density[:half]}


def _radial_distributions(folder: Path) -> dict:
    """One row per saved time, averaged over the saved beads."""
    rows: dict[str, list] = {"OO": [], "OH": []}
    for frames in zip(*(iter_file_name(str(path)) for path in folder.glob("water.q_*.xyz")), strict=True):
        beads = [
            Atoms(
                list(frame["atoms"].names),
                np.reshape(np.array(frame["atoms"].q), (-1, 3)) * Bohr,
                cell=np.array(frame["cell"].h).T * Bohr,
                pbc=True,
            )
            for frame in frames
        ]
        for name, elements in ("OO", (8, 8)), ("OH", (8, 1)):
            found = [get_rdf(atoms, 4.8, 120, elements=elements) for atoms in beads]
            rows[name].append(np.mean([g for g, _ in found], axis=0))
    return {"radius": found[0][1], **rows}


def run_all(runs: Iterable[Run], options: argparse.Namespace) -> dict[Run, dict]:
    """The time series of each run. `--quick` shortens the runs, but they keep their names here."""
    out = options.out.resolve() / ("quick" if options.quick else "full")
    actual = {run: replace(run, steps=max(40, run.steps // 100)) if options.quick else run for run in runs}
    starts = [Run("BCOCB", n, 1.0, 40 if options.quick else 1000) for n in sorted({r.nbeads for r in actual})]
    scan(partial(_equilibrate, out), starts, out / "starts", "equilibration")
    results = scan(partial(_measure, out), actual.values(), out, "water")
    return {run: results[short] for run, short in actual.items()}


def mean(results: dict[Run, dict], runs: Iterable[Run], name: str) -> tuple[float, float]:
    """The mean over runs laid end to end, with the standard error of ten blocks; NaN after a blow-up."""
    runs = list(runs)
    if not all(results[run]["survived"] for run in runs):
        return np.nan, np.nan
    return block_mean(np.concatenate([results[run][name] for run in runs]))


def reference_runs(nbeads: int) -> list[Run]:
    """The small-step reference, in pieces that can run side by side."""
    return [Run("BCOCB", nbeads, 0.25, 6000, seed=seed) for seed in range(1, 7 if nbeads == 64 else 4)]


def show(value: float, error: float, digits: int = 1) -> str:
    return f"{value:.{digits}f} ± {error:.{digits}f}" if np.isfinite(value) else "blew up"


def table(header: list[str], rows: Iterable[Iterable[object]]) -> None:
    """Print Markdown."""
    for row in (header, ["---"] * len(header), *rows):
        print("|", " | ".join(map(str, row)), "|")
    print()


def parse_options(description: str) -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--quick", action="store_true", help="short runs, to try the script; no statistics")
    parser.add_argument("--out", type=Path, default=Path("benchmark-runs"), help="for the cache and the plots")
    options = parser.parse_args()
    options.out.mkdir(parents=True, exist_ok=True)
    return options
