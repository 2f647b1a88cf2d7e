import shutil
from pathlib import Path

import pytest
from harness import CAP, OURS, dynamics, run, run_ipi, simulation, system, write_input

import ipi_cayley

pytestmark = pytest.mark.core


def python(code, **options):
    return run(None, "-c", code, **options)[0].split()


def test_start_up_imports_next_to_nothing():
    listing = "import sys; print(*sys.modules)"
    without = {name for name in python(listing, IPI_CAYLEY_AUTOLOAD="0") if not name.startswith("ipi_cayley")}
    added = set(python(listing)) - without  # the .start file of Python 3.15 imports our hook in either case
    assert added == {"ipi_cayley", "ipi_cayley.plugin", "ipi_cayley.plugin._autoload"}


@pytest.mark.slow
@pytest.mark.parametrize(
    "first",
    [
        "import ipi",
        "import importlib.util as u; u.find_spec('ipi')",
        "import ipi_cayley.step._normal_modes",
        "import ipi_cayley.cli._check",
        "import ipi_cayley.plugin._autoload as a; a.watch(); import ipi_cayley; ipi_cayley.register()",
    ],
)
def test_registers_once_whatever_is_imported_first(first):
    code = "from ipi.inputs.normalmodes import InputNormalModes as I; print(*I.attribs['propagator'][1]['options'])"
    out, err = run(None, "-c", f"{first}; {code}")
    assert out.split() == ["exact", "cayley", "bab", OURS, CAP]
    assert "ipi-cayley" not in err


def test_plain_ipi_knows_the_flag_unless_switched_off():
    assert "BCOCB with the strong_cayley propagator" in run_ipi(simulation())[0]
    assert "bcocb is not a valid option" in run_ipi(simulation(), status=1, IPI_CAYLEY_AUTOLOAD="0")[1]


@pytest.mark.slow
def test_run_command_needs_no_hook_and_takes_ipis_flags():
    write_input(simulation())
    assert "BCOCB" in run("i-pi-cayley", "run", "input.xml", IPI_CAYLEY_AUTOLOAD="0")[0]
    assert "BCOCB" not in run("i-pi-cayley", "run", "-V", "quiet", "input.xml", IPI_CAYLEY_AUTOLOAD="0")[0]
    assert "not found" in run("i-pi-cayley", "run", "absent.xml", status=2)[1]


def test_a_fault_in_the_plugin_does_not_stop_a_stock_run(monkeypatch):
    shutil.copytree(Path(ipi_cayley.__file__).parent, "broken/ipi_cayley")
    Path("broken/ipi_cayley/plugin/_hooks.py").write_text("raise RuntimeError('a fault')")
    monkeypatch.setenv("PYTHONPATH", str(Path("broken").resolve()), prepend=":")
    assert "not loaded" in run_ipi(simulation(system(dynamics("baoab"))))[1]
    assert Path("RESTART").exists()
    assert "not a valid option" in run_ipi(simulation(), status=1)[1]
