"""Settings under which stock i-PI, or a plain long step, gives a wrong number. Tolerances are 4 standard errors."""

import re
from pathlib import Path

import numpy as np
import pytest
from harness import (
    advance,
    assert_within,
    dynamics,
    harmonic,
    load,
    load_system,
    molecules,
    needs_ipi,
    potential,
    simulation,
    system,
    with_flag,
)
from ipi.utils.depend import dstrip

import ipi_cayley

ATOMS, BEADS, STIFFNESS = 1500, 4, 6.0
DRAWN = "<velocities mode='thermal'>1</velocities>"


def in_a_well(stiffness):
    """The potential energy of one coordinate, at β = ħ = m = 1."""
    return (stiffness / (stiffness + (2 * BEADS * np.sin(np.pi * np.arange(BEADS) / BEADS)) ** 2)).sum() / 2


def wells(motion, atoms, steps=9, outputs=""):
    return simulation(system(motion, masses=[1] * atoms), harmonic(STIFFNESS), steps, outputs)


def potentials(subject, steps):
    """The mean potential energy of each coordinate over some steps."""
    return np.mean([STIFFNESS / 2 * advance(subject, 1)[0] ** 2 for _ in range(steps)], axis=(0, 1))


def rpmd(dt, beside="", atoms=ATOMS):
    """Constant energy, from the checkpoint of a thermostatted run at a step of 0.4, where ΩΔt is 0.98."""
    load(wells(dynamics("capped_bcocb", dt=0.4), atoms, 100, "<checkpoint stride='100' filename='chk'/>")).run()
    text = wells(dynamics("capped_bcocb", "nve", dt), 1)
    start = f"<initialize nbeads='{BEADS}'><file mode='chk'>run.chk</file>{beside}</initialize>"
    return text[: text.index("<beads")] + start + text[text.index("<forces>") :]


@pytest.mark.slow
@pytest.mark.parametrize(("dt", "beside"), [(0.4, DRAWN), (0.4, ""), (0.05, "")], ids=["drawn", "kept", "other step"])
def test_rpmd_has_the_potential_energy_of_the_thermostatted_run(dt, beside):
    (subject,) = load(rpmd(dt, beside)).syslist
    Path("run.chk").unlink()
    assert_within(potentials(subject, 100), in_a_well(STIFFNESS))


@pytest.mark.slow
def test_drawn_momenta_that_are_not_fitted_make_it_too_high(monkeypatch):
    monkeypatch.setattr("ipi_cayley.watch._system_watch.fit_momenta", lambda *_: None)
    found = potentials(load(rpmd(0.4, DRAWN)).syslist[0], 100)
    assert found.mean() - in_a_well(STIFFNESS) > 4 * found.std() / np.sqrt(len(found))


def test_the_fit_is_the_closed_form_and_a_restart_does_not_repeat_it():
    loaded = load(rpmd(0.4, DRAWN, 5))
    (subject,), (watch,) = loaded.syslist, loaded._cayley_guard.watches
    drawn = np.array(dstrip(subject.nm.pnm)[0])
    watch.launch()
    np.testing.assert_allclose(dstrip(subject.nm.pnm)[0], drawn * np.sqrt(1 - STIFFNESS * 0.4**2 / 4), rtol=3e-4)
    loaded.chk.store()
    loaded.chk.write(store=False)
    np.testing.assert_allclose(advance(load(Path("RESTART").read_text()).syslist[0], 2), advance(subject, 2), atol=1e-6)


@pytest.mark.slow
@needs_ipi(3, 3)
def test_a_script_that_draws_momenta_gets_them_fitted():
    from ipi.scripting import InteractiveSimulation

    script = InteractiveSimulation(rpmd(0.4))
    script.thermalize_momenta()
    assert_within(potentials(script.syslist[0], 100), in_a_well(STIFFNESS))


def test_a_bias_acts_under_constrained_centroids():
    """The centroids stay at the origin, so only the internal modes have energy."""
    bias = "<bias><force forcefield='bias'/></bias>"
    fields = harmonic(STIFFNESS) + potential("bias", stiffness=20, quartic=0)
    subject = load_system(
        fields,
        motion=dynamics("capped_bcocb", "nvt-cc"),
        masses=[1] * 60,
        ensemble=bias,
        state=np.zeros((2, BEADS, 180)),
    )
    advance(subject, 30)
    assert_within(potentials(subject, 200), (in_a_well(STIFFNESS + 20) - 0.5) * STIFFNESS / (STIFFNESS + 20))


def test_hamiltonian_weights_are_refused_by_the_run_and_by_check():
    text = simulation(system(ensemble="<hamiltonian_weights>[0.5]</hamiltonian_weights>"))
    with pytest.raises(ValueError, match="<force weight="):
        load(text)
    Path("input.xml").write_text(text)
    with pytest.raises(ValueError, match="<force weight="):
        ipi_cayley.check("input.xml")


def blocks_of(text, name, steps):
    (subject,), values = load(with_flag(text)).syslist, []
    advance(subject, 200)
    for _ in range(steps):
        advance(subject, 1)
        values.append(subject.properties[name][0])
    return np.reshape(values, (10, -1)).mean(axis=1)


@pytest.mark.slow
def test_the_pressure_of_a_gas_under_multiple_time_steps_is_that_of_an_ideal_gas(monkeypatch):
    """An outer force pulls on the stiff bonds, and the inner one holds against it."""
    levels = "".join(
        f"<force forcefield='{name}'><mts_weights>{weights}</mts_weights></force>"
        for name, weights in (("f", [0, 1]), ("pull", [1, 0]))
    )
    text = molecules(60, 2, fs=2.0, forces=levels).replace("</timestep>", "</timestep><nmts>[1,5]</nmts>")
    field = text[text.index("<ffdirect") : text.index("<system>")]
    text = text.replace(field, field + field.replace("'f'", "'pull'").replace("0.18", "0, pull: 0.005"))
    ideal = 60 * 300 * 3.1668152e-6 / 188.97261**3
    assert_within(blocks_of(text, "pressure_cv", 1000), ideal)
    monkeypatch.setattr("ipi_cayley.step._mean_stress.MeanStress.excess", lambda *_: 0.0)
    at_the_end_of_a_step = blocks_of(text, "pressure_cv", 500)
    assert abs(at_the_end_of_a_step.mean() - ideal) > 6 * at_the_end_of_a_step.std(ddof=1) / np.sqrt(10)


@pytest.mark.slow
@pytest.mark.parametrize("mode", ["svr", "langevin"])
def test_a_weak_thermostat_at_a_long_step_gives_the_kinetic_energy_of_pile(mode, capsys):
    def kinetic(kind, tau):
        bath = f"<thermostat mode='{kind}'><tau units='femtosecond'>{tau}</tau></thermostat>"
        return blocks_of(molecules(60, 16, fs=1.2, thermostat=bath), "kinetic_cv(H)", 1000)

    expected = kinetic("pile_l", 100)
    assert "PILE's friction" not in capsys.readouterr().out
    assert_within(kinetic(mode, 100) - expected, 0)
    assert capsys.readouterr().out.count("PILE's friction") == 1


def test_a_short_step_keeps_the_dynamics_of_a_weak_thermostat(capsys):
    bath = "<thermostat mode='svr'><tau units='femtosecond'>100</tau></thermostat>"
    advance(load(with_flag(molecules(8, 8, fs=0.25, thermostat=bath))).syslist[0], 300)
    assert "PILE's friction" not in capsys.readouterr().out


@pytest.mark.parametrize("noise", [0, 0.003])
@pytest.mark.parametrize("mode", ["sc", "nvt"])
def test_closed_rings_in_a_soft_well_get_no_friction_even_from_noisy_forces(mode, noise, capsys):
    bath = "<thermostat mode='langevin'><tau units='femtosecond'>100</tau></thermostat>"
    text = molecules(8, 16, mode=mode, thermostat=bath, parameters=f"stiffness: 0.001, noise: {noise}")
    advance(load(with_flag(text).replace("bound_pair", "spring_pair")).syslist[0], 70)
    assert "PILE's friction" not in capsys.readouterr().out


@pytest.mark.core
@pytest.mark.parametrize("stop", [2, 10, 40])
def test_a_restart_keeps_the_friction_that_was_added_and_adds_it_at_the_same_step(stop, capsys):
    bath = "<thermostat mode='svr'><tau units='femtosecond'>100</tau></thermostat>"
    loaded = load(with_flag(molecules(4, 8, fs=1.2, thermostat=bath)))
    advance(loaded.syslist[0], stop)
    loaded.chk.write()
    restart = Path("RESTART").read_text()
    np.testing.assert_allclose(advance(load(restart).syslist[0], 20), advance(loaded.syslist[0], 20), atol=1e-4)
    assert "PILE's friction" in capsys.readouterr().out
    advance(load(re.sub("(?<=<timestep>)[^<]*", "10", restart)).syslist[0], 20)
    assert "PILE's friction" not in capsys.readouterr().out


@pytest.mark.slow
def test_a_restart_at_constant_energy_whose_step_is_edited_gets_its_momenta_fitted():
    loaded = load(rpmd(0.4))
    advance(loaded.syslist[0], 5)
    loaded.chk.write()
    edited = re.sub("(?<=<timestep>)[^<]*", "0.05", Path("RESTART").read_text())
    assert_within(potentials(load(edited).syslist[0], 100), in_a_well(STIFFNESS))
    unfitted = potentials(load(re.sub(r"<\?ipi-cayley.*", "", edited)).syslist[0], 100)
    assert in_a_well(STIFFNESS) - unfitted.mean() > 4 * unfitted.std() / np.sqrt(len(unfitted))
