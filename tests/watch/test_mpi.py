"""However a run under `mpiexec` ends, the job ends too, with i-PI's status, and no driver is cut short."""

from pathlib import Path

import numpy as np
import pytest
from harness import (
    DATA,
    dynamics,
    harmonic,
    needs_mpi,
    properties,
    rows,
    run_ipi,
    run_mpi,
    simulation,
    system,
    write_input,
)

pytestmark = [needs_mpi, pytest.mark.slow]
ATOMS = 2000  # MPI buffers a short result, but a driver with a long one waits until i-PI takes it
STEPS = 6
MPI = "<ffmpi name='well'/>"


def text(forcefield=MPI, systems=1):
    """One bead for each driver, so that both are called in every step."""
    options = {"motion": dynamics("capped_bcocb"), "nbeads": 2, "masses": [1.0] * ATOMS}
    return simulation(
        "".join(system(prefix="ab"[index], **options) for index in range(systems)),
        forcefield,
        STEPS,
        properties("potential"),
        attributes=f"threading='{systems > 1}'",
    )


def job(text, ending="none", **options):
    write_input(text)
    output = run_mpi("-m", "custom", "-P", DATA / "slow_rank.py", "-o", f"ending={ending}", **options)
    assert sorted(path.name for path in Path().glob("left-*")) == ["left-1", "left-2"]
    return output


def test_a_complete_run_exits_with_0_after_its_drivers():
    job(text())
    assert len(rows("a_run.out")) == STEPS + 1


def test_a_run_that_is_stopped_in_a_force_call_ends_and_goes_on_from_its_restart():
    job(text(), "EXIT")
    assert 0 < len(rows("a_run.out")) < STEPS + 1
    for name in "EXIT", "left-1", "left-2":
        Path(name).unlink()
    job(Path("RESTART").read_text())
    run_ipi(text(harmonic()), "direct")
    np.testing.assert_allclose(rows("a_run.out"), rows("direct/a_run.out"), rtol=1e-6)


def test_systems_in_threads_that_are_stopped_in_a_force_call_end():
    job(text(systems=2), "EXIT")
    assert len(rows("b_run.out")) < STEPS + 1
    assert Path("RESTART").exists()


def test_a_run_that_goes_wrong_exits_with_1_while_another_driver_is_at_work():
    assert "the energies of system 'a' are not finite" in job(text(), "failure", status=1)[1]
    assert Path("RESTART").exists()


def test_a_script_that_fails_releases_its_drivers():
    script = (
        "from ipi.engine.simulation import Simulation\n"
        "Simulation.load_from_xml(open('input.xml')).run()\n"
        "raise SystemExit(3)"
    )
    job(text(), server=["-c", script], status=3)
