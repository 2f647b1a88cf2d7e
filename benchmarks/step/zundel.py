"""A second system: H₅O₂⁺ on the reactive GFN2-xTB surface, from examples/zundel, through our socket client."""

from __future__ import annotations

import re
import shutil
import tempfile
from dataclasses import dataclass
from pathlib import Path

from benchmarks.common.client_runs import EXAMPLE, TBLITE, series, with_client
from benchmarks.common.scan import scan
from benchmarks.common.tables import mean_and_error, parse_options, show, table
from benchmarks.common.water_runs import SCHEMES, heat


@dataclass(frozen=True)
class Run:
    scheme: str
    fs: float
    steps: int
    masses: bool = False


RUNS = [
    Run("capped", 0.5, 6000),
    Run("default", 0.5, 2000),
    Run("BCOCB", 1.4, 3000),
    Run("capped", 1.4, 3000),
    Run("capped", 2.8, 4000, masses=True),
]


def measure(run: Run) -> dict:
    propagator, splitting = SCHEMES[run.scheme]
    text = (EXAMPLE / "input.xml").read_text().replace(">2.8<", f">{run.fs}<").replace(">1000<", f">{run.steps}<")
    text = text.replace("capped_bcocb", splitting).replace(
        "<normal_modes>", f"<normal_modes propagator='{propagator}'>"
    )
    if not run.masses:
        text = re.sub("<sampling_masses>.*", "", text)
    with tempfile.TemporaryDirectory() as folder:
        shutil.copytree(EXAMPLE, folder, dirs_exist_ok=True)
        Path(folder, "input.xml").write_text(text)
        return series(folder, with_client(folder, TBLITE, "h5o2.xyz", "run", "input.xml"), 5)


def main() -> None:
    options = parse_options(__doc__)
    runs = [Run(run.scheme, run.fs, 60, run.masses) for run in RUNS] if options.quick else RUNS
    rows = []
    for run, result in scan(measure, runs, options.out / "zundel", "zundel").items():
        cells = ["blew up", "", ""]
        if result["survived"]:
            cells = [*(show(*mean_and_error(result[name])) for name in ("virial", "primitive")), show(*heat(result), 0)]
        rows.append([run.scheme, "equal" if run.masses else "", run.fs, *cells])
    table(["Scheme", "Sampling masses", "Δt, fs", "Virial, meV", "Primitive, meV", "Heat, meV per ps"], rows)
