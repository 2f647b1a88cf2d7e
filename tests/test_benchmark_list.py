"""Every figure of the manual has a benchmark that a stranger can run, and every benchmark has a figure."""

import importlib
import re
from pathlib import Path

import numpy as np
import pytest
from harness import ROOT, run

from benchmarks.__main__ import scripts
from benchmarks.common import nep_pes
from benchmarks.common.systems import MATERIALS, copy_material, material_names
from ipi_cayley.inputs._read import read_input


def test_the_manual_names_each_benchmark_and_no_other():
    pages = "".join(page.read_text() for page in ROOT.glob("docs/**/*.md"))
    assert set(re.findall(r"python -m benchmarks ([a-z_]+)", pages)) == set(scripts())


def test_each_benchmark_can_be_started():
    for name, path in scripts().items():
        assert callable(importlib.import_module(f"benchmarks.{path.parent.name}.{name}").main)


def test_the_entry_point_lists_the_benchmarks_and_passes_on_options(monkeypatch):
    monkeypatch.setenv("PYTHONPATH", str(ROOT))
    listing, _ = run(None, "-m", "benchmarks")
    assert re.findall(r"(?m)^  (\w+)", listing) == list(scripts())
    assert "--quick" in run(None, "-m", "benchmarks", "pressure", "--help")[0]


@pytest.mark.parametrize("name", material_names())
def test_a_material_has_all_its_files_and_its_row_in_the_list(name):
    copy_material(name, Path())
    ((settings,),) = read_input(Path("input.xml")).systems
    assert Path(re.search("<pes_path>([^<]*)", Path("input.xml").read_text())[1]).is_file()
    assert f"| `{name}` | {len(settings.labels)} |" in (MATERIALS / "README.md").read_text()


def test_a_model_with_other_parameters_is_refused(monkeypatch):
    monkeypatch.setattr(nep_pes, "CACHE", Path())
    Path("water.txt").write_text("nep4 2 O H\n 1.0\n")
    with pytest.raises(SystemExit, match="not the model"):
        nep_pes.model_file("water")


def test_the_bias_of_malonaldehyde_has_the_forces_of_its_energy():
    flat = importlib.import_module("benchmarks.materials.malonaldehyde.flat").Flat()
    rng = np.random.default_rng(0)
    positions = np.array([[0, 0, 0], [4.8, 0, 0], [2.2, 0.5, 0]]) + rng.normal(size=(3, 3)) / 20
    move = 1e-5 * rng.normal(size=(3, 3))
    change = flat(None, positions + move)[0] - flat(None, positions - move)[0]
    assert change == pytest.approx(-2 * np.vdot(flat(None, positions)[1], move), rel=1e-6)
