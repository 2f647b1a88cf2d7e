"""Each patch, applied to a copy of the installed i-PI, with the start-up hook off."""

import shutil
import subprocess
from pathlib import Path

import ipi
import numpy as np
import pytest
from harness import IPI_VERSION, OURS, ROOT, dynamics, properties, rows, run, run_ipi, simulation, system

pytestmark = pytest.mark.skipif(IPI_VERSION != (3, 3, 1), reason="the patches are for i-PI 3.3.1")

NO_HOOK = {"IPI_CAYLEY_AUTOLOAD": "0"}


def patched(name):
    shutil.copytree(Path(ipi.__file__).parent, "patched/ipi")
    command = ["patch", "-p1"] if shutil.which("patch") else ["git", "apply"]
    with (ROOT / "patches" / name).open() as patch:
        subprocess.run(command, stdin=patch, cwd="patched", check=True)
    return NO_HOOK | {"PYTHONPATH": str(Path("patched").resolve())}


@pytest.mark.slow
def test_entry_points_load_us_and_thermostats_take_a_subclass():
    environment = patched("0001-load-plugins.patch")
    run_ipi(simulation(), status=1, **NO_HOOK)
    assert "BCOCB" in run_ipi(simulation(), **environment)[0]

    Path("stock.xml").write_text(simulation(system(dynamics("baoab"))))
    script = (
        "import ipi\n"
        "def subclass(simulation):\n"
        "    nm = simulation.syslist[0].nm\n"
        "    nm.__class__ = type('Other', (type(nm),), {})\n"
        "ipi.Simulation.load_from_xml(open('stock.xml'), post_init_hook=subclass)"
    )
    assert "expects a NormalModes" in run(None, "-c", script, status=1, **NO_HOOK)[1]
    run(None, "-c", script, **environment)


@pytest.mark.slow
def test_corrected_cayley_gives_our_trajectory():
    def potentials(propagator, folder, **environment):
        modes = "<open_paths>[1]</open_paths><frequencies style='pa-cmd'>[9]</frequencies>"
        subject = system(dynamics("baoab"), propagator, modes=modes)
        run_ipi(simulation(subject, outputs=properties("potential", "spring")), folder, **environment)
        return rows(f"{folder}/run.out")

    ours = potentials(OURS, "ours")
    assert np.abs(potentials("cayley", "before", **NO_HOOK) - ours).max() > 0.1
    np.testing.assert_allclose(potentials("cayley", "after", **patched("0002-correct-cayley.patch")), ours, rtol=1e-10)
