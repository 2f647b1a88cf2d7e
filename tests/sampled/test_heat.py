"""A stiff bias, too long an outer step and a weak thermostat all end in the right averages, or in a stop.

The system is a gas of harmonic springs. Averages are held against closed forms within 4 standard errors.
"""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from harness import (
    DATA,
    advance,
    assert_within,
    load,
    marked,
    molecules,
    needs_ipi,
    needs_plumed,
    properties,
    rows,
    run,
    run_ipi,
    water,
    with_flag,
)
from ipi.inputs.simulation import InputSimulation
from ipi.utils.units import unit_to_internal

from ipi_cayley._units import FEMTOSECOND
from ipi_cayley.surrogate._equations import Equations

pytestmark = pytest.mark.slow

KT, BEADS, MOLECULES = unit_to_internal("temperature", "kelvin", 300), 4, 24
REDUCED_MASS = unit_to_internal("mass", "dalton", 1 / (1 / 1.00794 + 1 / 15.9994))
PILE = "<thermostat mode='pile_l'><tau units='femtosecond'>{}</tau></thermostat>"
MASSES = "<normal_modes><sampling_masses>{H: 4}</sampling_masses></normal_modes>"


def stiffness(period_fs):
    return REDUCED_MASS * (2 * np.pi / (period_fs * FEMTOSECOND)) ** 2


def springs(period_fs, fs, inner, **options):
    options = {"thermostat": PILE.format(50), "nbeads": BEADS} | options
    text = molecules(MOLECULES, bond=0.02, fs=fs, parameters=f"stiffness: {stiffness(period_fs)}", **options)
    return marked(with_flag(text).replace("bound_pair", "spring_pair"), inner)


def blocks(subject, name, steps):
    values = [(advance(subject, 1), subject.properties[name][0])[1] for _ in range(steps)]
    return np.reshape(values, (12, -1)).mean(axis=1)


def stored(simulation):
    status = InputSimulation()
    status.store(simulation)
    return status.write(name="simulation")


@pytest.mark.parametrize("is_sampled", [True, False], ids=["sampled beads", "multiple time steps"])
def test_a_stiff_bias_has_its_closed_form(is_sampled):
    """The bias on the centroids vibrates once in 7 fs, which kicks at every 3 fs could hardly follow."""
    field = (
        f"<ffdirect name='u'><pes>custom</pes><pes_path>{DATA / 'spring_pair.py'}</pes_path>"
        f"<parameters>{{stiffness: {stiffness(7)}}}</parameters></ffdirect><system>"
    )
    text = springs(40, 0.5, 6, ensemble="<bias><force forcefield='u' nbeads='1'/></bias>").replace("<system>", field)
    if not is_sampled:
        text = text.replace("sampled_beads='2'/>", "><mts_weights>[0,1]</mts_weights></force>").replace(
            "[1,6]", "[1,5]"
        )
    (subject,) = load(text).syslist
    advance(subject, 150)
    found = blocks(subject, "ensemble_bias", 720) / (
        1.5 * KT * MOLECULES * stiffness(7) / (stiffness(7) + stiffness(40))
    )
    assert_within(found, 1.0)
    assert found.std(ddof=1) / np.sqrt(12) < 0.03
    assert not is_sampled or subject._cayley_sampler.calls < 2.3 * 870


@needs_plumed
@needs_ipi(3, 2)
def test_plumed_acts_in_the_inner_steps_and_lays_one_hill_in_each_pace():
    """A stiff wall stands beside the hills. On the same random numbers, the bias follows that with all beads."""
    plumed = "<ffplumed name='p'><file mode='xyz'>molecules.xyz</file><plumed_dat>plumed.dat</plumed_dat></ffplumed>"
    update = "<smotion mode='metad'><metad><metaff>[p]</metaff></metad></smotion>"
    for folder, inner in ("plain", 1), ("sampled", 4):
        options = {"steps": 160 // inner, "outputs": properties("ensemble_bias", stride=4 // inner)}
        bias = "<bias><force forcefield='p' nbeads='1'/></bias>"
        text = with_flag(molecules(6, 6, fs=0.4, ensemble=bias, **options)).replace(
            "<system", f"{plumed}{update}<system"
        )
        Path(folder).mkdir()
        Path(folder, "plumed.dat").write_text(
            "d: DISTANCE ATOMS=1,2\nRESTRAINT ARG=d AT=0.1 KAPPA=800000\n"
            f"METAD ARG=d SIGMA=0.005 HEIGHT=0.5 PACE={20 // inner} FILE=HILLS"
        )
        Path("molecules.xyz").rename(f"{folder}/molecules.xyz")
        run_ipi(marked(text, inner) if inner > 1 else text, folder)
    plain, sampled = rows("plain/run.out"), rows("sampled/run.out")
    assert np.abs(sampled - plain).max() < 0.1 * plain.std()
    assert len(rows("sampled/HILLS")) == len(rows("plain/HILLS")) >= 7


@pytest.fixture
def wrong_surrogate(monkeypatch):
    """It lacks 3% of the springs, which then act only in the kicks."""
    solve = Equations.solve
    monkeypatch.setattr(Equations, "solve", lambda self: 0.97 * solve(self))


def resonant(**options):
    """The outer step is half the period of the springs."""
    return springs(12, 2 * 0.957, 3, **options)


def test_kicks_that_resonate_are_doubled_and_not_tripled_and_a_restart_remembers(wrong_surrogate):
    loaded = load(resonant())
    (subject,) = loaded.syslist
    advance(subject, 300)
    calls = subject._cayley_sampler.calls
    assert_within(blocks(subject, "temperature(nm=0)", 720), KT)
    assert 4 <= (subject._cayley_sampler.calls - calls) / 720 < 4.2
    (restarted,) = load(stored(loaded)).syslist
    np.testing.assert_allclose(advance(restarted, 5), advance(subject, 5), atol=1e-4)
    assert restarted._cayley_sampler.calls >= 20 and "<nmts shape='(2)'> [ 1, 3 ]" in stored(loaded)


def test_with_one_kick_they_would_heat(wrong_surrogate):
    loaded = load(resonant())
    loaded._cayley_guard.watches[0].operators.steering.holds_heat = False
    advance(loaded.syslist[0], 100)
    assert blocks(loaded.syslist[0], "temperature(nm=0)", 120).mean() > 1.3 * KT


def test_two_kicks_in_three_inner_steps_are_two_steps_of_two():
    """With every bead drawn and the same state, the two runs are the same."""
    text = springs(20, 1.0, 3).replace("beads='2'", "beads='4'")
    first = load(text)
    advance(first.syslist[0], 20)
    doubled = load(checkpoint := stored(first)).syslist[0]
    halved = re.sub("(?<=<timestep>)[^<]*", str(1.5 * FEMTOSECOND), checkpoint).replace("[ 1, 3 ]", "[ 1, 2 ]")
    course = doubled.simul._cayley_guard.watches[0].operators.steering.course
    doubled._cayley_sampler.course = replace(course, outer_heat=course.outer_heat._replace(fewest_kicks=2))
    np.testing.assert_allclose(advance(doubled, 4), advance(load(halved).syslist[0], 8), atol=1e-4)


def test_beside_sampling_masses_a_weak_thermostat_gets_the_friction_that_it_lacks(capsys):
    """The start is at rest. The thermostat's own time constant of 20 ps would leave it cold for this whole run."""
    text = re.sub("<velocities.*</velocities>", "", springs(12, 2.0, 2, modes=MASSES, thermostat=PILE.format(20000)))
    text = text.replace(" sampled_beads='2'", "").replace("4.0</timestep><nmts>[1,2]</nmts>", "2.0</timestep>")
    loaded = load(text)
    (subject,) = loaded.syslist
    advance(subject, 800)
    assert_within(blocks(subject, "temperature(nm=0)", 3600), KT)
    assert capsys.readouterr().out.count("the centroids get more friction") == 1
    # A checkpoint rounds the positions to 5e-7 bohr, which these springs turn into momenta of a few 1e-5.
    np.testing.assert_allclose(advance(load(stored(loaded)).syslist[0], 5), advance(subject, 5), atol=1e-4)


def test_a_firm_thermostat_beside_sampling_masses_gets_none(capsys):
    advance(load(marked(water(nbeads=8, fs=2.8, tau=230, modes=MASSES), 3, forcefield="water")).syslist[0], 70)
    assert "more friction" not in capsys.readouterr().out


def test_a_small_force_beside_a_large_one_keeps_its_own_scatter():
    """Its estimate has the mean of its energy on all beads, and less than twice that energy's scatter."""
    field = (
        f"<ffdirect name='g'><pes>custom</pes><pes_path>{DATA / 'spring_pair.py'}</pes_path>"
        f"<parameters>{{stiffness: {stiffness(20) / 1000}}}</parameters></ffdirect><system>"
    )
    forces = "<force forcefield='f'/><force forcefield='g' sampled_beads='2'/>"
    (subject,) = load(springs(20, 1.0, 2, forces=forces).replace("<system>", field)).syslist
    advance(subject, 60)
    found = []
    for _ in range(240):
        advance(subject, 1)
        estimates = [subject.properties[name][0] for name in ("pot_component(0)", "pot_component(1)", "potential")]
        assert estimates[0] + estimates[1] == pytest.approx(estimates[2], rel=1e-10)
        found.append([estimates[1], subject.forces.pots_component(1).mean()])
    estimated, exact = np.transpose(found)
    assert_within(estimated - exact, 0.0)
    assert estimated.std() < 2 * exact.std()


@pytest.mark.parametrize("is_restart", [False, True])
def test_the_springs_of_a_force_field_are_dropped_under_forces_whose_bonds_can_break(is_restart):
    first = load(marked(water(nbeads=4, fs=0.5), 2, forcefield="water"))
    advance(first.syslist[0], 15)
    Path("first.chk").write_text(stored(first))
    started = marked(water(nbeads=4, fs=0.5, start="<file mode='chk'>first.chk</file>"), 2, forcefield="water")
    text = stored(first) if is_restart else started
    wells = re.sub(
        "(?s)<ffdirect.*</ffdirect>",
        "<ffdirect name='water'><pes>harmonic</pes><parameters>{k1: 1e-4}</parameters></ffdirect>",
        text,
    )
    for forces, bonds in (text, 16), (wells, 0):
        (subject,) = load(forces).syslist
        assert np.isfinite(advance(subject, 2)).all()
        assert len(subject._cayley_sampler.learner.knowledge.terms.bonds) == bonds


def test_heat_that_the_kicks_book_and_cannot_hold_stops_the_run(capsys):
    """These forces are no gradient, so the surrogate misses what heats, and `conserved` does not show it."""
    text = with_flag(molecules(20, 4, fs=0.5, parameters="curl: 0.002", outputs=properties("step", "potential")))
    _, err = run_ipi(marked(text), status=1)
    assert re.search("keeps the centroids .* too hot", err) and "its forces match its energy" in err
    assert "biased" in run("i-pi-cayley", "summary", "input.xml", status=2)[0]
