"""A run stops if the heat of its own step has made it too hot beyond doubt. Any other hot run goes on."""

import re
from pathlib import Path

import numpy as np
import pytest
from harness import (
    dynamics,
    harmonic,
    load,
    molecules,
    properties,
    rows,
    run,
    run_ipi,
    simulation,
    system,
    warnings_in,
    water,
    with_flag,
)

import ipi_cayley

pytestmark = pytest.mark.slow

OUTPUTS = properties("step", "temperature{kelvin}", "kinetic_cv(H)", stride=2)
WEAK = "<tau units='femtosecond'>100</tau><pile_lambda>0.01</pile_lambda>"


def test_rpmd_that_heats_is_stopped_and_its_restart_goes_on_at_a_shorter_step():
    _, err = run_ipi(water("bcocb", fs=1.0, mode="nve", steps=3000, outputs=OUTPUTS), status=1)
    assert re.search(r"(?s)has added at least \d+% of the thermal energy.*shorten <timestep>.*RESTART holds", err)
    step = int(re.search(r"that of step (\d+)", err)[1])
    assert rows("run.out")[-1, 0] == step
    shorter = re.sub(
        "<timestep>.*</timestep>", "<timestep units='femtosecond'>0.25</timestep>", Path("RESTART").read_text()
    )
    Path("RESTART").write_text(shorter.replace("<total_steps>3000", f"<total_steps>{step + 500}"))
    assert "drifts" not in run("i-pi", "RESTART")[0]


def too_hot():
    """A fiftieth of each bond acts in an outer step of half its period.

    Only their anharmonicity limits the resonance.
    """
    forces = "".join(
        f"<force forcefield='f' weight='{weight}'><mts_weights>{levels}</mts_weights></force>"
        for weight, levels in ((0.98, [0, 1]), (0.02, [1, 0]))
    )
    text = with_flag(molecules(20, 1, fs=4.4, forces=forces, steps=2000, outputs=OUTPUTS))
    return text.replace("</timestep>", "</timestep><nmts>[1,9]</nmts>")


def test_a_thermostatted_run_that_its_step_keeps_hot_is_stopped_and_summary_knows():
    _, err = run_ipi(too_hot(), status=1)
    assert re.search(r"keeps the centroids \d+% too hot. The averages so far are wrong", err)
    assert {each["verdict"] for each in ipi_cayley.summary("input.xml")["quantities"]} == {"biased"}
    shorter = re.sub(
        "<timestep>.*</timestep>", "<timestep units='femtosecond'>0.5</timestep>", Path("RESTART").read_text()
    )
    Path("RESTART").write_text(shorter)
    run("i-pi", "RESTART")
    report = ipi_cayley.summary("RESTART")
    assert report["failures"] == [] and report["quantities"][-1]["verdict"] != "biased"


def test_the_switch_lets_it_go_on():
    run_ipi(too_hot(), IPI_CAYLEY_GUARD="0")


RAMP = (
    "<motion mode='t_ramp'><t_ramp><t_start units='kelvin'>450</t_start><t_end units='kelvin'>100</t_end>"
    "<total_steps>1200</total_steps></t_ramp></motion>"
)
HOT_ON_PURPOSE = {
    "a hot start": water("bcocb", kelvin=150, tau=5000, steps=1200),
    "a ramp": water("bcocb", tau=1000, steps=1200, beside=RAMP),
    "a second temperature": water("bcocb", steps=1200).replace(
        "</tau>", "</tau><pile_centroid_t units='kelvin'>200</pile_centroid_t>"
    ),
}


@pytest.mark.parametrize("name", HOT_ON_PURPOSE)
def test_a_run_that_is_hot_for_another_reason_goes_on(name, capsys):
    """The paper's map at this step makes enough heat to be warned of, but PILE carries it away."""
    load(HOT_ON_PURPOSE[name]).run()
    assert re.search("health after 1200 steps", capsys.readouterr().out)


def test_under_a_weak_thermostat_the_printed_errors_cover_the_scatter_between_runs(capsys):
    """The mean squared deviation of 12 runs, in their printed errors, lies in the 99.8% range of chi squared."""
    weak, deviations = "<thermostat mode='pile_l'><tau>100</tau></thermostat>", []
    for seed in range(12):
        thermal = np.random.default_rng(seed).normal(size=(2, 1, 90))
        subject = system(dynamics("capped_bcocb", thermostat=weak), nbeads=1, masses=[1] * 30, state=thermal)
        load(simulation(subject, harmonic(), 1000).replace("<seed>11", f"<seed>{seed}")).run()
        log = capsys.readouterr().out
        found, error, target = map(float, re.findall(r"at (\S+) \+- (\S+) K, for a target of (\S+) K", log)[-1])
        deviations.append((found - target) / error)
        assert warnings_in(log) == []
    assert 0.18 < np.mean(np.square(deviations)) < 2.75
