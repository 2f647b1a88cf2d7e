"""A checkpoint holds all that a run has learned, in little room, and a damaged one is refused."""

import json
import re
import shutil
from pathlib import Path

import numpy as np
import pytest
from harness import DATA, advance, load, marked, properties, rows, run, run_ipi, water
from ipi.inputs.simulation import InputSimulation
from ipi.utils.depend import dstrip
from ipi.utils.io.inputs.io_xml import xml_parse_string

from ipi_cayley._errors import CayleyError

pytestmark = pytest.mark.slow

FIXTURE = DATA / "checkpoint-sampled.xml"


def liquid(**options):
    masses = "<normal_modes><sampling_masses>{H: 5, O: 8}</sampling_masses></normal_modes>"
    return marked(water(**{"fs": 2.0, "nbeads": 8, "modes": masses} | options), 3, forcefield="water")


def stored(simulation):
    status = InputSimulation()
    status.store(simulation)
    return status.write(name="simulation")


@pytest.mark.core
@pytest.mark.parametrize("stop", [1, 20])
def test_a_restarted_run_equals_the_unbroken_one(stop):
    """Through a new fit on either side of the stop. i-PI's checkpoint keeps nine digits of the positions."""
    outputs = properties("step", "potential", "conserved", "kinetic_cv", "pressure_cv", "temperature")
    run_ipi(liquid(steps=34, outputs=outputs), "whole")
    run_ipi(liquid(steps=stop, outputs=outputs), "broken")
    restart = Path("broken/RESTART")
    restart.write_text(re.sub(r"<total_steps>\d+", "<total_steps>34", restart.read_text()))
    run("i-pi", "RESTART", cwd="broken")
    whole = rows("whole/run.out")
    np.testing.assert_allclose((rows("broken/run.out") - whole) / whole.std(axis=0), 0, atol=2e-3)


@pytest.mark.parametrize("nbeads", [4, 8, 32])
def test_a_checkpoint_is_at_most_three_times_as_large_when_its_samples_are_full(nbeads):
    loaded = load(liquid(nbeads=nbeads))
    advance(loaded.syslist[0], 120)
    learner = loaded.syslist[0]._cayley_sampler.learner
    for _ in range(20):
        learner.add_surprise(learner.knowledge.usual[0])
    assert len(stored(loaded)) < 3 * len(stored(load(water(nbeads=nbeads))))


def test_an_input_without_the_attribute_stores_no_trace_of_it():
    assert "sampled" not in stored(load(water()))


@pytest.mark.core
def test_the_stored_checkpoint_opens_with_its_surrogate_and_goes_on_with_two_beads():
    (subject,) = load(FIXTURE.read_text()).syslist
    sampler, expected = subject._cayley_sampler, json.loads((DATA / "checkpoint-sampled-forces.json").read_text())
    np.testing.assert_allclose(sampler.surrogate.get().forces[0], expected, atol=1e-6)
    assert np.std(expected - dstrip(subject.forces.f)[0].reshape(-1, 3)) < 0.1 * np.std(expected)
    assert (len(sampler.learner.knowledge.usual), len(sampler.learner.knowledge.surprises)) == (15, 1)
    advance(subject, 10)
    assert sampler.calls < 25


@pytest.mark.parametrize(
    ("pattern", "replacement", "message"),
    [
        ('(?<="coefficients":")....', "AAAA", "is damaged"),
        (r'"forces":"[^<]*', "", "is damaged"),
        (r'"draw":\[8,\[\d+', '"draw":[8,[99', "is damaged"),
        (r'"misses":\[', '"misses":[NaN,', "is damaged"),
        (r'"draws":\d+', '"draws":"many"', "is damaged"),
        (r'"draw":\[8', '"draw":[9', "with 9 beads, but the system has 24 with 8"),
        ('"version":1', '"version":3', "Upgrade ipi-cayley"),
    ],
)
def test_a_damaged_state_is_refused(pattern, replacement, message):
    with pytest.raises(CayleyError, match=message):
        load(re.sub(pattern, replacement, FIXTURE.read_text()))


def test_without_its_state_a_checkpoint_learns_anew():
    shutil.copy(FIXTURE, "old.xml")
    text = re.sub("(?s)<sampled_beads_state>.*</sampled_beads_state>", "", Path("old.xml").read_text())
    (subject,) = load(text).syslist
    assert np.isfinite(advance(subject, 10)).all() and 8 * 8 <= subject._cayley_sampler.calls < 120


@pytest.mark.parametrize("value", [3, "3", " 3 "])
def test_the_attribute_is_read_from_json_and_stored(value):
    io_json = pytest.importorskip("ipi.utils.io.inputs.io_json")
    text = json.dumps(io_json.xmlnode_to_json(xml_parse_string(marked(water(), beads="COUNT", forcefield="water"))))
    assert "sampled_beads='3'" in stored(load(text.replace('"COUNT"', json.dumps(value))))
