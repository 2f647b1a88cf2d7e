"""What either command writes for a system unlike liquid water runs without a warning."""

import json
from dataclasses import replace
from pathlib import Path

import pytest
from ase.build import bulk

from benchmarks.common.systems import SYSTEMS
from benchmarks.common.tuned_runs import command, is_clean, run

pytestmark = pytest.mark.slow

# Of para-hydrogen in an independent thermal state, in cm⁻¹. Its lattice has under 40.
THERMAL_FREQUENCY = 190
CASES = {
    "lattice": replace(SYSTEMS["para-hydrogen, 25 K"], nbeads=4, fs=1.0),
    "cold crystal under a barostat": replace(
        SYSTEMS["aluminium, 100 K, constant stress"], atoms=bulk("Al", cubic=True, a=4.0), barostat="isotropic"
    ),
    "hot water": SYSTEMS["water with a wall, 3000 K, 30 GPa"],
}


@pytest.mark.parametrize("way", [("tune",), ("check", "--measure")], ids=" ".join)
@pytest.mark.parametrize("name", CASES)
def test_the_written_input_runs(name, way, prefix):
    folder, system = Path(prefix), CASES[name]
    system.write(folder, seed=7)
    ended = command(folder, system, *way, "input.xml", "--write", "new.xml", "--json")
    assert ended.returncode == 0, ended.stderr[-500:]
    (found,) = json.loads(ended.stdout)["systems"]
    assert is_clean(result := run(folder, system, "new.xml", 420)), result["log"]
    step_fs = found.get("recommended_timestep_fs") or found["timestep_fs"]
    if name == "lattice" and way[0] == "tune":
        assert found["frequency_cm"] == pytest.approx(THERMAL_FREQUENCY, rel=0.2)
    if name == "hot water" and way[0] == "check":
        assert step_fs == system.fs
    else:
        assert step_fs > 3 * system.fs


def test_a_quick_measurement_of_a_lattice_finds_the_thermal_frequency(prefix):
    """One seed scatters by 15%, so the mean of four is within two of its standard errors."""
    found = []
    for seed in range(1, 5):
        CASES["lattice"].write(Path(prefix), seed=seed)
        ended = command(Path(prefix), CASES["lattice"], "check", "--measure", "input.xml", "--json")
        found.append(json.loads(ended.stdout)["systems"][0]["frequency_cm"])
    assert sum(found) / 4 == pytest.approx(THERMAL_FREQUENCY, rel=0.15)
