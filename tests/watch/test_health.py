"""The lines on a run's health, and the warnings at its launch."""

import re
import signal
from pathlib import Path

import numpy as np
import pytest
from harness import (
    dynamics,
    finish,
    harmonic,
    load,
    properties,
    rows,
    simulation,
    start,
    system,
    wait_until,
    warnings_in,
    water,
    write_input,
)
from ipi.utils.units import unit_to_internal

pytestmark = pytest.mark.core

REPORT = r"health after (\d+) steps: the step adds (\S+) \+- (\S+)% .* centroids are at (\S+) \+- (\S+) K"
CHECKPOINT = "<file mode='chk'>{}</file>"
DRAWN = "<velocities mode='thermal' units='kelvin'>300</velocities>"


def log_of(text, capsys):
    loaded = load(text)
    loaded.run()
    for output in loaded.outputs:
        getattr(output, "force_flush", list)()
    return capsys.readouterr().out


def test_the_heat_is_the_drift_of_conserved_and_too_much_draws_one_warning(capsys):
    log = log_of(water("bcocb", steps=416, outputs=properties("conserved")), capsys)
    early, last = np.array(re.findall(REPORT, log), float)
    assert (early[0], last[0]) == (200, 416)
    conserved = rows("run.out")[:, 0]
    thermal = 72 * 32 * unit_to_internal("temperature", "kelvin", 300)
    assert last[1] == pytest.approx(100 * (conserved[416] - conserved[208]) / 0.208 / thermal, abs=0.01)
    (warning,) = warnings_in(log)
    assert re.search("`conserved` drifts.*capped_bcocb", warning)


@pytest.mark.slow
@pytest.mark.parametrize("options", [{}, {"thermostat": "langevin"}, {"nbeads": 4}, {"nbeads": 1}])
def test_the_recommended_settings_draw_no_warning(options, capsys):
    """The centroids are within 4 of the standard errors that are printed, and 3%, of the target."""
    log = log_of(water(steps=816, **options), capsys)
    assert warnings_in(log) == []
    *_, kelvin, error = map(float, re.findall(REPORT, log)[-1])
    assert abs(kelvin - 300) < 4 * error + 9


@pytest.mark.slow
def test_cold_centroids_draw_one_warning(capsys):
    """They start at rest at the bottom of a harmonic well, where a weak thermostat leaves them."""
    weak = "<thermostat mode='pile_l'><tau>2000</tau></thermostat>"
    subject = system(dynamics("capped_bcocb", thermostat=weak), masses=[1] * 30, state=np.zeros((2, 4, 90)))
    (warning,) = warnings_in(log_of(simulation(subject, harmonic(), 1700), capsys))
    assert re.search(r"centroids are 9\d\.\d% too cold.*<tau>", warning)


@pytest.mark.slow
def test_the_slow_wander_under_a_weak_thermostat_draws_no_warning(capsys):
    """These 30 oscillators start thermal, and their thermostat has a time constant of 2,000 steps.

    In closed form, their mean temperature over 3,200 steps then scatters by 8.3%. This seed is 2 to 3 of those off.
    """
    weak = "<thermostat mode='pile_l'><tau>200</tau></thermostat>"
    thermal = np.random.default_rng(23).normal(size=(2, 1, 90))
    subject = system(dynamics("capped_bcocb", thermostat=weak), nbeads=1, masses=[1] * 30, state=thermal)
    log = log_of(simulation(subject, harmonic(), 6408).replace("<seed>11", "<seed>24"), capsys)
    ratio = unit_to_internal("temperature", "kelvin", float(re.findall(REPORT, log)[-1][3]))
    assert 2 * 0.083 < ratio - 1 < 3 * 0.083
    assert warnings_in(log) == []


def test_a_run_that_is_told_to_end_still_reports():
    write_input(simulation(steps=10**6, outputs=properties("step")))
    server = start("i-pi", "input.xml")
    wait_until(lambda: len(rows("run.out")) > 250)
    server.send_signal(signal.SIGTERM)
    assert int(re.findall(REPORT, finish(server)[0])[-1][0]) > 200


@pytest.mark.slow
def test_rpmd_from_a_thermostatted_run_has_the_temperature_and_no_warning(capsys):
    """One trajectory of 2,304 momenta has its temperature to 6.3 K. It is within 3 of these."""
    log_of(water(fs=1.0, outputs="<checkpoint stride='300' filename='chk'/>", steps=300), capsys)
    rpmd = water(fs=1.0, mode="nve", start=CHECKPOINT.format("run.chk"), outputs=properties("temperature{kelvin}"))
    assert warnings_in(log_of(rpmd, capsys)) == []
    assert abs(rows("run.out").mean() - 300) < 3 * 6.3


def test_a_checkpoint_without_our_note_that_is_edited_by_hand_is_found_out(capsys):
    """It no longer shows the step that its momenta belong to. They are at 62% of the temperature."""
    stock = simulation(
        system(dynamics(dt=0.5), masses=[1] * 100), harmonic(6.0), 100, "<checkpoint stride='100' filename='chk'/>"
    )
    log_of(stock, capsys)
    edited = re.sub(r"<\?ipi-cayley.*", "", Path("run.chk").read_text())
    edited = edited.replace("'nvt'", "'nve'").replace("strong_cayley", "capped_cayley")
    edited = re.sub(r"<timestep>.*?<", "<timestep>0.05<", edited).replace("<total_steps>100", "<total_steps>300")
    (warning,) = warnings_in(log_of(edited, capsys))
    assert re.search(r"run at [78]\d% of their temperature.*through <initialize>", warning)
