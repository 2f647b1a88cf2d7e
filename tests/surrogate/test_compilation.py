"""Numba's cache and its switches never give wrong forces, slow forces or a traceback."""

from pathlib import Path

import pytest
from harness import marked, molecules, run, with_flag

AS_ANOTHER_HOST = """
import sys
import numba.core.codegen
numba.core.codegen.get_host_cpu_features = lambda: sys.argv[1]
from ipi_cayley.surrogate._lanes import WIDTH
print(WIDTH)
"""
WATER = "from ase.build import molecule; from ipi_cayley.forces import QTIP4PF; a = molecule('H2O', vacuum=4, pbc=True)"
WITHOUT_A_CACHE = """
import numba.core.caching
numba.core.caching.CacheImpl._locator_classes = []
from ipi_cayley._jit import compiled
twice = compiled()(lambda x: 2 * x)
print(twice(2), len(twice.signatures))
"""


@pytest.mark.slow
def test_hosts_that_share_a_cache_agree_on_the_width_of_a_vector():
    def widths(**environment):
        return [int(run(None, "-c", AS_ANOTHER_HOST, host, **environment)[0]) for host in ("+avx512f", "+avx2")]

    assert widths() == [16, 8]
    assert widths(NUMBA_CPU_NAME="generic") == [8, 8]


def test_without_a_folder_for_the_cache_the_loops_are_still_compiled():
    out, err = run(None, "-c", WITHOUT_A_CACHE)
    assert out.split() == ["4", "1"] and "NUMBA_CACHE_DIR" in err


def test_a_disabled_compiler_gets_a_message():
    _, err = run(None, "-c", f"{WATER}; QTIP4PF().get_forces(a)", status=1, NUMBA_DISABLE_JIT="1")
    assert "Unset that variable" in err and "Traceback" not in err


def test_a_change_in_an_imported_module_is_compiled_anew_and_a_broken_cache_costs_only_time():
    Path("package").mkdir()
    Path("package/loop.py").write_text(
        "from ipi_cayley._jit import compiled\nfrom .number import NUMBER\n@compiled()\ndef get():\n    return NUMBER\n"
    )

    def result():
        return run(None, "-B", "-c", "from package.loop import get; print(get())", NUMBA_CACHE_DIR="cache")

    for number in "12":
        Path("package/number.py").write_text(f"NUMBER = {number}")
        assert result() == (f"{number}\n", "")
    for index in list(Path("cache").rglob("*.nbi")):
        index.unlink()
        index.mkdir()  # so that it can be neither read nor written
    out, err = result()
    assert out == "2\n" and "NUMBA_CACHE_DIR" in err and "Traceback" not in err


def test_the_threads_follow_the_variable_of_open_mp_unless_numbas_is_set():
    count = "from ipi_cayley._jit import thread_count; print(thread_count())"
    assert run(None, "-c", count, OMP_NUM_THREADS="1")[0] == "1\n"
    assert run(None, "-c", count, OMP_NUM_THREADS="1", NUMBA_NUM_THREADS="3")[0] == "3\n"


FORKED = """
import os, signal, sys
from ipi.engine.simulation import Simulation
from ipi_cayley.surrogate import _compiled

_compiled._NEIGHBOURS_FOR_THREADS = 0
motion = Simulation.load_from_xml(open("input.xml").read(), read_only=True).syslist[0].motion
[motion.step() for _ in range(6)]
if not os.fork():
    signal.alarm(60)
    motion.step()
    os._exit(0)
sys.exit(os.wait()[1])
"""


@pytest.mark.slow
def test_the_threads_work_after_a_fork():
    Path("input.xml").write_text(marked(with_flag(molecules(2, nbeads=32))))
    run(None, "-c", FORKED, NUMBA_NUM_THREADS="2")
