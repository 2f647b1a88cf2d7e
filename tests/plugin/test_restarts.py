import re
import signal
from pathlib import Path

import numpy as np
import pytest
from dense_reference import make_reference
from harness import (
    CAP,
    CAPPED,
    DATA,
    OURS,
    SHORTHAND,
    advance,
    dynamics,
    finish,
    load,
    properties,
    rows,
    run,
    run_ipi,
    sampling_masses,
    simulation,
    start,
    state,
    system,
    wait_until,
    write_input,
)
from ipi.engine.simulation import Simulation

from ipi_cayley.step._constraints import Constraints

pytestmark = pytest.mark.core

OUTPUTS = properties("step", "conserved", "potential", "thermostat_temperature")
SAMPLING = system(dynamics("capped_bcocb", dt=0.5, fix=""), modes=sampling_masses(H=4, O=2.5))


def with_steps(text, steps):
    return re.sub(r"<total_steps>.*?</total_steps>", f"<total_steps>{steps}</total_steps>", text)


def ended(text):
    loaded = load(text)
    loaded.run()
    return loaded.syslist[0]


def assert_same_run(found, expected, tolerance):
    np.testing.assert_allclose(state(found), state(expected), atol=tolerance)
    assert found.ensemble.econs == pytest.approx(expected.ensemble.econs, rel=tolerance)


def assert_continues(restart):
    saved = Path(restart).read_text()
    step = re.search(r"<step>(\d+)</step>", saved)  # i-PI leaves it out if the signal came during the first step
    steps = int(step[1] if step else 0) + 5
    assert_same_run(ended(with_steps(saved, steps)), ended(simulation(steps=steps)), 1e-9)


@pytest.mark.parametrize(("floatformat", "tolerance"), [("%16.8e", 1e-6), ("%24.16e", 1e-12)])
@pytest.mark.parametrize(
    "subject",
    [
        system(),
        system(dynamics("obabo"), OURS, attributes="fft_threads='2'"),
        system(dynamics(dt=0.5, thermostat=CAPPED, fix="")),
        system(modes="<open_paths>[1]</open_paths><frequencies style='pa-cmd'>[9]</frequencies>"),
        system(dynamics("capped_bcocb")),
        SAMPLING,
    ],
    ids=["bcocb", "obcbo", "friction cap", "open pa-cmd", "capped", "sampling masses"],
)
def test_a_periodic_checkpoint_continues_the_trajectory(subject, floatformat, tolerance):
    text = simulation(subject, outputs="<checkpoint stride='6'/>").replace("%24.16e", floatformat)
    whole = ended(text)
    assert_same_run(ended(Path("run.restart").read_text()), whole, tolerance)


@pytest.mark.slow
@pytest.mark.parametrize("how", ["end", "SIGTERM", "EXIT"])
def test_restart_file_continues_the_trajectory(how):
    write_input(simulation(steps=8 if how == "end" else 10**6, outputs=OUTPUTS, attributes=""), "first")
    server = start("i-pi", "input.xml", cwd="first")
    if how != "end":
        wait_until(lambda: len(rows("first/run.out")) > 0)
        server.send_signal(signal.SIGTERM) if how == "SIGTERM" else Path("first/EXIT").touch()
    finish(server)
    assert_continues("first/RESTART")


# The signal is real, and the profiler only picks its moment: the state is half stored.
UNTIMELY = """
import itertools, signal, sys
from ipi.engine.simulation import Simulation
from ipi.inputs.beads import InputBeads

def profile(frame, event, _, calls=itertools.count()):
    if event == "call" and frame.f_code is InputBeads.store.__code__ and next(calls) == 5:
        sys.setprofile(None)
        signal.raise_signal(signal.SIGTERM)

loaded = Simulation.load_from_xml(open("input.xml"))
sys.setprofile(profile)
loaded.run()
"""


def test_a_signal_while_the_state_is_stored_leaves_a_whole_restart_file():
    write_input(simulation(steps=10**6, outputs=OUTPUTS), "first")
    finish(start(None, "-c", UNTIMELY, cwd="first"))
    assert_continues("first/RESTART")


def test_a_read_only_simulation_needs_no_checkpoint():
    (subject,) = Simulation.load_from_xml(simulation(), read_only=True).syslist
    np.testing.assert_array_equal(advance(subject, 3), advance(load(simulation()).syslist[0], 3))


@pytest.mark.parametrize("propagator", [OURS, CAP])
def test_a_stock_checkpoint_switches_over_by_the_flag_and_back_without_it(propagator):
    ended(simulation(system(dynamics("baoab")), outputs="<checkpoint stride='6'/>"))
    stock = Path("run.restart").read_text()
    reference = load(stock).syslist[0]
    make_reference(reference, propagator == CAP)
    switched = load(stock.replace("'baoab'", repr(SHORTHAND[propagator])))
    switched.chk.write()
    np.testing.assert_allclose(advance(switched.syslist[0], 4), advance(reference, 4), atol=1e-11)

    back = Path("RESTART").read_text().replace(f"propagator='{propagator}'", "")
    run_ipi(back, "back", IPI_CAYLEY_AUTOLOAD="0")


@pytest.mark.parametrize(
    ("name", "subject"),
    [
        ("checkpoint-0.1.0.xml", system(dynamics(dt=0.5, thermostat=CAPPED, fix=""))),
        ("checkpoint-capped-masses.xml", SAMPLING),
    ],
    ids=["strong_cayley and pile_max_frequency", "capped_cayley and sampling_masses"],
)
def test_a_stored_checkpoint_still_opens_and_continues(name, subject, monkeypatch):
    """Each fixture is step 6 of its input. Never write one anew.

    When they were stored, `fixcom` held the centre of the sampling masses. So the first six steps do that here.
    """
    with monkeypatch.context() as patch:
        patch.setattr(Constraints, "pins_physical_centre", False)
        loaded = load(simulation(subject, steps=6))
        loaded.run()
    loaded.step, loaded.tsteps = 6, 10
    loaded.syslist[0].nm.modes.taint()  # the forces of the last kick are cached
    loaded.run()
    (whole,) = loaded.syslist
    stored = (DATA / name).read_text().replace("soft_well.py", str(DATA / "soft_well.py"))
    assert_same_run(ended(stored), whole, 1e-10)


def test_ipis_tools_read_our_files():
    replicas = system(prefix="a") + system(prefix="b", temperature=1.05)
    exchange = "<smotion mode='remd'><remd><stride>1</stride></remd></smotion>"
    run_ipi(simulation(replicas, outputs=OUTPUTS + "<checkpoint stride='6'/>", extra=exchange))
    run("i-pi-remdsort", "input.xml")
    assert len(rows("SRT_a_run.out")) >= 10
    run("i-pi-trimsim", "run.restart")
    assert rows("trim/a_run.out")[-1, 0] == 6
