"""One force call runs the calculator's program once, and sends the energy that belongs to the forces."""

from pathlib import Path

import ase.io
import pytest
from ase.build import bulk
from ase.calculators.emt import EMT
from ase.units import Hartree
from harness import finish, properties, rows, run, simulation, start, write_input

# Like ASE's calculators that write an input file, this one yields only what it was asked for.
CALCULATOR = """
from ase.calculators.emt import EMT
from ase.calculators.mixing import SumCalculator

class Program(EMT):
    implemented_properties = ["energy", "free_energy", "forces", "stress", "dipole"]

    def calculate(self, atoms=None, properties=(), system_changes=()):
        with open("runs", "a") as log:
            log.write(".")
        super().calculate(atoms, properties, system_changes)
        found = self.results | {"energy": self.results["energy"] + 1, "dipole": atoms.positions[0]}
        self.results = {name: found[name] for name in ("energy", *properties)}

def summed():
    return SumCalculator([Program()])
"""
SYSTEM = """<system><initialize nbeads='1'><file mode='ase'>cu.extxyz</file></initialize>
<forces><force forcefield='s'/></forces><ensemble><temperature units='kelvin'>300</temperature></ensemble>
<motion mode='dynamics'><dynamics mode='nve'><timestep>40</timestep></dynamics></motion></system>"""


@pytest.mark.parametrize("name", ["Program", pytest.param("summed", marks=pytest.mark.slow)])
def test_each_of_three_force_calls_is_one_run_and_gives_the_free_energy(name, prefix):
    Path("program.py").write_text(CALCULATOR)
    (atoms := bulk("Cu", cubic=True)).rattle(0.1, seed=1)
    ase.io.write("cu.extxyz", atoms)
    socket = "<ffsocket name='s' mode='unix'><address>s</address></ffsocket>"
    write_input(simulation(SYSTEM, socket, 2, properties("potential")))
    server = start("i-pi", "input.xml", "-S", prefix)
    run("i-pi-cayley", "client", f"program:{name}", "--structure", "cu.extxyz", "--unix", "s", "-S", prefix)
    finish(server)
    assert Path("runs").read_text() == "..."
    atoms.calc = EMT()
    assert rows("run.out")[0, 0] * Hartree == pytest.approx(atoms.get_potential_energy(), abs=1e-5)
