"""Numba's cache and its switches never give wrong forces, slow forces or a traceback."""

import pytest
from harness import run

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
