"""The pilot asks the forces themselves whether they are periodic, and whether the energy follows them."""

from pathlib import Path

import numpy as np
import pytest
from ase.build import bulk
from harness import files, molecules, tuned

from ipi_cayley.cli._check import main as check
from ipi_cayley.inputs._read import read_input
from ipi_cayley.pilot._engine import Engine
from ipi_cayley.pilot._journal import Journal
from ipi_cayley.pilot._questions import periodic_axes
from ipi_cayley.pilot._session import open_session

COPPER = """
import numpy as np
from ase import Atoms
from ase.calculators.emt import EMT
from ase.units import Bohr, Hartree

__DRIVER_NAME__, __DRIVER_CLASS__ = "copper", "Copper"


class Copper:
    def __init__(self, axes, own_cell, **_):
        self.pbc, self.keeps_cell, self.cell = [axis in axes for axis in "xyz"], own_cell == "yes", None

    def __call__(self, cell, positions):
        self.cell = self.cell if self.keeps_cell and self.cell is not None else cell.T * Bohr
        atoms = Atoms(f"Cu{len(positions)}", positions * Bohr, cell=self.cell, pbc=self.pbc, calculator=EMT())
        return atoms.get_potential_energy() / Hartree, atoms.get_forces() * Bohr / Hartree, np.zeros((3, 3)), ""
"""


def axes_found(axes, own_cell="no", wraps="false", edge=3.6):
    atoms = bulk("Cu", cubic=True, a=3.6)
    atoms.rattle(0.05, seed=1)
    atoms.center(about=(0, 0, 0))
    rows = "".join(f"Cu {x} {y} {z}\n" for x, y, z in atoms.positions)
    text = molecules(count=1)
    title = f"# CELL(abcABC): {edge} {edge} {edge} 90 90 90 positions{{angstrom}} cell{{angstrom}}"
    Path("molecules.xyz").write_text(f"4\n{title}\n{rows}")
    Path("copper.py").write_text(COPPER)
    forcefield = (
        f"<ffdirect name='f' pbc='{wraps}'><pes>custom</pes><pes_path>copper.py</pes_path>"
        f"<parameters>{{axes: {axes}, own_cell: {own_cell}}}</parameters>"
    )
    Path("input.xml").write_text(text[: text.index("<ffdirect")] + forcefield + text[text.index("</ffdirect>") :])
    source = read_input(Path("input.xml"))
    with open_session(source, "tune", None, True) as session:
        engine = Engine(source, session, Journal(session, None))
        found = periodic_axes(engine, engine.start, 0)
    return "".join(np.array(list("xyz"))[list(found)]) or "none", session.calls


@pytest.mark.core
@pytest.mark.parametrize("options", [{}, {"own_cell": "yes"}, {"wraps": "true"}], ids=str)
@pytest.mark.parametrize("axes", ["xyz", "xz", "y", "none"])
def test_the_forces_decide_which_axes_are_periodic(axes, options):
    """A code may keep a cell of its own, and i-PI may wrap the atoms for a code that is not periodic."""
    assert axes_found(axes, **options)[0] == axes


def test_a_lone_cluster_is_not_torn_apart_to_find_out():
    assert axes_found("none", edge=40) == ("none", 4)


@pytest.mark.parametrize(
    ("parameters", "words"),
    [("energy: 0", "did not change at all"), ("energy: 27.2", "27 times"), ("energy: -1", "-1 times")],
)
def test_an_energy_that_does_not_follow_the_forces_is_named_at_once(parameters, words, capsys):
    report = tuned(molecules(nbeads=8, parameters=parameters), capsys, status=1)
    assert report["reason"].startswith("the energy does not follow the forces")
    assert words in report["reason"]
    assert report["force_calls"] < 10
    assert "new.xml" not in files()
    assert check(["input.xml", "--measure"]) == 2
    assert "the energy does not follow the forces" in capsys.readouterr().err
