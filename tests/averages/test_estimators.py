"""`summary` on real runs of harmonic wells. Each result must meet its closed form within 4 of its standard errors."""

import re
from pathlib import Path

import numpy as np
import pytest
from harness import dynamics, harmonic, molecules, properties, run_file, run_ipi, sampling_masses, simulation, system
from ipi.utils.units import unit_to_user

import ipi_cayley
from benchmarks.common import harmonic_wells as closed
from benchmarks.common.harmonic_wells import wells
from ipi_cayley._units import GIGAPASCAL

MEV = unit_to_user("energy", "millielectronvolt", 1.0)


@pytest.fixture
def ran(capsys):
    def ran(text, name="input.xml"):
        Path(name).write_text(text)
        run_file(name, capsys)
        return name

    return ran


def by_name(*paths):
    return {each["name"]: each for each in ipi_cayley.summary(*paths)["quantities"]}


def assert_meets(found, truth, precision):
    """The error must be below the share `precision` of the truth, or the test would say nothing."""
    assert abs(found["mean"] - truth) < 4 * found["error"] < 4 * precision * abs(truth), (found, truth)


@pytest.mark.slow
def test_the_isotope_estimators_and_the_heat_capacity(ran):
    kinds = "zetatd", "zetasc", "tdfep", "scfep"
    names = ", ".join(f"isotope_{kind}(alpha=1.3;atom=H)" for kind in kinds)
    found = by_name(ran(wells(f"scaledcoords, {names}", [1, 1], steps=4000, stride=3)))
    for kind in kinds:
        assert_meets(found[f"1000 ln alpha from isotope_{kind}(alpha=1.3;atom=H)"], closed.ln_alpha(1, 1.3), 0.35)
    assert_meets(found["1000 ln alpha from isotope_zetasc(alpha=1.3;atom=H)"], closed.ln_alpha(1, 1.3), 0.03)
    assert_meets(found["kinetic energy from isotope_scfep(alpha=1.3;atom=H)"], MEV * closed.kinetic(1.3), 0.01)
    assert_meets(found["kinetic energy from isotope_tdfep(alpha=1.3;atom=H)"], MEV * closed.kinetic(1.3), 0.06)
    assert_meets(found["heat capacity"], 2 * closed.heat_capacity(1), 0.1)


def test_the_integration_over_mass_and_the_ratio_between_two_sites(ran):
    paths = [
        ran(wells("kinetic_cv", [mass] * 10, stiffness, steps=600, seed=seed, prefix=seed), f"{seed}.xml")
        for seed, (stiffness, mass) in enumerate([(9, 1), (9, 2), (4, 1), (4, 2)])
    ]
    *_, stiff, soft, between = ipi_cayley.summary(*paths)["quantities"]
    truths = [closed.ln_alpha(1, 2, stiffness=each) for each in (9, 4)]
    assert_meets(stiff, truths[0], 0.1)
    assert_meets(soft, truths[1], 0.15)
    assert_meets(between, truths[0] - truths[1], 0.05)


@pytest.mark.slow
def test_a_bias_is_reweighted(ran):
    found = by_name(ran(wells("potential, ensemble_bias", [1], bias=2.0, steps=3000)))
    assert_meets(found["potential"], 4 / 6 * closed.kinetic(1, stiffness=6), 0.04)
    assert_meets(found["potential reweighted"], closed.kinetic(1), 0.06)


@pytest.mark.slow
def test_the_compressibility_of_an_ideal_gas(ran):
    """The volume of N free atoms has the variance V kT/P, so the compressibility is 1/P."""
    barostat = "<barostat mode='isotropic'><tau>2</tau><thermostat mode='langevin'><tau>1</tau></thermostat></barostat>"
    gas = system(dynamics(mode="npt", dt=0.2, extra=barostat), nbeads=1, ensemble="<pressure>0.05</pressure>")
    text = simulation(gas, harmonic(1e-12), 4000, properties("step", "volume", stride=3))
    assert_meets(by_name(ran(text))["compressibility"], GIGAPASCAL / 0.05, 0.15)


@pytest.mark.parametrize("splitting", ["obabo", "capped_bcocb"])
def test_replicas_are_sorted_by_temperature_from_the_input_the_restart_and_their_files(splitting):
    replicas = "".join(
        system(dynamics(splitting, dt=0.3), nbeads=1, temperature=each, prefix=f"t{each}") for each in (1.0, 1.6)
    )
    exchange = "<smotion mode='remd'><remd><stride>5</stride></remd></smotion>"
    outputs = properties("step", "potential", "ensemble_temperature", stride=2)
    run_ipi(simulation(replicas, harmonic(), 1500, outputs, exchange))
    assert len(Path("run.remd_idx").read_text().splitlines()) > 50
    means = []
    for paths in ["input.xml"], ["RESTART"], ["t1.0_run.out", "t1.6_run.out"]:
        found = sorted(ipi_cayley.summary(*paths)["quantities"], key=lambda each: (each["name"], each["temperature_k"]))
        assert [(each["mean"], each["error"]) for each in found[:2]] == [(1.0, 0), (1.6, 0)]
        assert [each["temperature_k"] for each in found[2:]] == pytest.approx([315775, 1.6 * 315775], rel=1e-5)
        means.append([each["mean"] for each in found[2:]])
        for each, temperature in zip(found[2:], (1.0, 1.6), strict=True):
            assert_meets(each, 4.5 * temperature, 0.12)
    assert np.ptp(means, axis=0) == pytest.approx(0, abs=1e-9)


def test_a_restart_from_an_earlier_checkpoint_counts_each_step_once():
    text = wells("potential", [1], steps=300).replace("</output>", "<checkpoint filename='chk' stride='200'/></output>")
    run_ipi(text)
    unbroken = by_name("input.xml")["potential"]
    run_ipi(Path("run.chk").read_text())
    assert len(re.findall(r"(?m)^ ", Path("run.out").read_text())) > unbroken["rows"]
    again = by_name("RESTART")["potential"]
    assert (again["rows"], again["mean"]) == (unbroken["rows"], pytest.approx(unbroken["mean"], rel=1e-5))


def test_inputs_whose_structure_files_differ_in_an_isotope_are_not_pooled(ran):
    for label in "HD":
        text = molecules(4, steps=20, outputs=properties(f"kinetic_cv({label})")).replace("'run'", f"'{label}'")
        Path(f"{label}.xyz").write_text(Path("molecules.xyz").read_text().replace("H ", f"{label} "))
        ran(text.replace("molecules.xyz", f"{label}.xyz"), f"{label}.xml")
    light, heavy, ratio = ipi_cayley.summary("H.xml", "D.xml")["quantities"]
    assert light["group"] != heavy["group"]
    assert ratio["name"].startswith("1000 ln alpha from 1.008 to 2.014 Da")


def test_nominal_time_is_mentioned_even_for_the_file_alone(ran):
    heavy = system(dynamics("capped_bcocb"), modes=sampling_masses(H=3.0))
    ran(simulation(heavy, outputs=properties("time", "potential")))
    for path in "input.xml", "run.out":
        assert "Time is nominal" in ipi_cayley.summary(path)["notes"][0]
