"""A structure that the first contraction has changed is not passed on, and one that all beads change too is kept."""

import re
from pathlib import Path

import numpy as np
import pytest
from ase import Atoms
from harness import load, molecules, run_file, tuned, warnings_in
from ipi.utils.depend import dstrip

from ipi_cayley._units import ANGSTROM
from ipi_cayley.pilot import _misses, _pilot, _structure
from ipi_cayley.pilot._state import SystemState


@pytest.mark.parametrize("periodic", [(True, True, True), (True, True, False), (False, False, False)])
def test_the_nearest_distances_are_those_of_ase_in_a_skewed_cell(periodic):
    random = np.random.default_rng(4)
    cell = np.array([[9.0, 3.0, -2.0], [0.0, 8.0, 2.5], [0.0, 0.0, 10.0]])
    beads = random.uniform(-0.5, 1.5, (12, 3)) @ cell.T + random.normal(0, 0.2, (4, 12, 3))
    distances = Atoms(positions=beads.mean(axis=0), cell=cell.T, pbc=periodic).get_all_distances(mic=True)
    expected = np.minimum(np.sort(distances, axis=1)[:, 1], 3 * ANGSTROM)
    found = _structure.nearest_distances(SystemState(beads.reshape(4, -1), np.zeros(0), cell), periodic)
    assert found == pytest.approx(expected)
    assert found.min() < 3 * ANGSTROM


def bond_in_angstrom(system, atoms_in_a_molecule):
    centroids = dstrip(system.beads.qc).reshape(-1, atoms_in_a_molecule, 3)
    return np.median(np.linalg.norm(centroids[:, 1] - centroids[:, 0], axis=1)) / ANGSTROM


def bond_at_the_start(name):
    return bond_in_angstrom(load(Path(name).read_text()).syslist[0], 3)


@pytest.fixture
def propped(capsys, monkeypatch):
    """An input of data/propped_pair.py, settled with all beads.

    The pilot's check of single atoms would stop the contraction of so crude a model first, and is turned off.
    """
    monkeypatch.setattr(_misses, "_ASTRAY", np.inf)
    text = molecules(nbeads=16, fs=1.2, parameters="pull: 0.0075").replace("bound_pair", "propped_pair")
    title = Path("molecules.xyz").read_text().splitlines()[1]
    sites = 25.0 * np.array(np.unravel_index(np.arange(30), (4, 4, 4))).T
    atoms = "".join(f"O {x} {y} {z}\nH {x + 1.3} {y} {z}\nHe {x + 12.5} {y + 12.5} {z + 12.5}\n" for x, y, z in sites)
    Path("molecules.xyz").write_text(f"90\n{title}\n{atoms}")
    tuned(text, capsys, "--exact", target="settled.xml")
    return Path("settled.xml").read_text()


@pytest.mark.slow
def test_the_new_start_has_the_bonds_of_all_beads_and_not_those_of_a_poor_contraction(propped, capsys):
    report = tuned(propped, capsys)
    assert report["contraction"] is None
    assert report["counts_tried"] == []
    found = re.search(r"typical H atom came to lie (\S+) Å .* against (\S+) Å", report["not_contracted"])
    loaded, log = run_file("new.xml", capsys, 300)
    true_bond = bond_in_angstrom(loaded.syslist[0], 3)
    assert warnings_in(log) == []
    # The median of 30 bonds scatters by about 4%.
    assert bond_at_the_start("new.xml") == pytest.approx(true_bond, rel=0.15)
    assert float(found[2]) == pytest.approx(bond_at_the_start("new.xml"), rel=0.15)
    assert float(found[1]) < 0.8 * true_bond
    assert not any(sentence.startswith("The structure of the new start") for sentence in report["untested"])


@pytest.mark.slow
def test_a_budget_too_small_to_settle_again_is_named_and_that_one_serves(propped, capsys, monkeypatch):
    def spend_the_budget(bench, progress):
        bench.budget.limit = min(bench.budget.limit, bench.budget.spent + 1000)
        return progress

    stages = list(_pilot._STAGES)
    stages.insert(stages.index(_structure.keep_structure), spend_the_budget)
    with monkeypatch.context() as patch:
        patch.setattr(_pilot, "_STAGES", stages)
        report = tuned(propped, capsys, status=1)
    assert report["written"] is None
    assert report["reason"].startswith("the structure has changed")
    budget = re.search(r"--budget, such as ([\d,]+)", report["reason"])[1].replace(",", "")
    tuned(propped, capsys, "--budget", budget)
    assert bond_at_the_start("new.xml") == pytest.approx(bond_at_the_start("settled.xml"), rel=0.15)


@pytest.mark.slow
def test_bonds_that_all_beads_shorten_too_do_not_cost_the_contraction(capsys, monkeypatch):
    """The start is stretched, and the input's step is so short that the first steps hardly relax it."""
    settle_again, settled = _structure._settled_with_all_beads, []
    monkeypatch.setattr(_structure, "_settled_with_all_beads", lambda *given: settled.append(1) or settle_again(*given))
    text = molecules(nbeads=12, fs=0.005)
    lines = Path("molecules.xyz").read_text().splitlines()
    lines[3::2] = [f"H {float(line.split()[1]) + 0.35} {line.split(maxsplit=2)[2]}" for line in lines[3::2]]
    Path("molecules.xyz").write_text("\n".join(lines) + "\n")
    assert tuned(text, capsys)["contraction"]
    assert settled == [1]
