"""Sampled beads in each supported workflow, against the same input on all beads, and over each kind of client."""

import re
from itertools import combinations
from pathlib import Path

import numpy as np
import pytest
from harness import (
    DATA,
    advance,
    calls,
    finish,
    harmonic,
    load,
    marked,
    molecules,
    needs_ipi,
    needs_mpi,
    needs_plumed,
    properties,
    rows,
    run_file,
    run_ipi,
    run_mpi,
    simulation,
    start,
    state,
    system,
    wait_until,
    warnings_in,
    water,
    with_flag,
    write_input,
)
from ipi.utils.depend import dstrip

from ipi_cayley.theory._sampling import Draw

pytestmark = pytest.mark.slow

PILE = "<thermostat mode='pile_l'><tau units='femtosecond'>100</tau></thermostat>"
WELL = "<ffdirect name='w'><pes>harmonic</pes><parameters>{k1: 1e-6}</parameters></ffdirect><system"
PRESSURE = "<pressure>1e-9</pressure><stress>[1e-9,0,0,0,1e-9,0,0,0,1e-9]</stress>"
MASSES = "<normal_modes><sampling_masses>{H: 4}</sampling_masses></normal_modes>"


def gas(**options):
    return with_flag(molecules(**{"count": 6, "nbeads": 6, "fs": 0.5, "parameters": "log: calls"} | options))


def under_pressure(mode, barostat, bias=""):
    piston = (
        f"<barostat mode='{barostat}'><tau units='femtosecond'>100</tau><h0>[189,0,0,0,189,0,0,0,189]</h0></barostat>"
    )
    return gas(mode=mode, thermostat=PILE + piston, ensemble=PRESSURE + bias).replace("<system", WELL)


def beside(motion):
    return re.sub("(?s)<motion.*</motion>", rf"<motion mode='multi'>\g<0>{motion}</motion>", gas())


def committee():
    members = "".join(
        re.findall("(?s)<ffdirect.*</ffdirect>", gas(parameters=f"log: calls, depth: {depth}"))[0]
        for depth in (0.17, 0.19)
    )
    return re.sub("(?s)<ffdirect.*</ffdirect>", f"<ffcommittee name='f'>{members}</ffcommittee>", gas())


WORKFLOWS = {
    "nvt": gas,
    "masses": lambda: gas(modes=MASSES),
    "npt with a bias": lambda: under_pressure("npt", "isotropic", "<bias><force forcefield='w'/></bias>"),
    "flexible": lambda: under_pressure("npt", "flexible"),
    "nst": lambda: under_pressure("nst", "anisotropic"),
    "open paths": lambda: gas(modes="<normal_modes><open_paths>[1]</open_paths></normal_modes>"),
    "fixed atoms": lambda: gas().replace("<dynamics", "<fixatoms>[0,2,3]</fixatoms><fixcom>false</fixcom><dynamics"),
    "several forces": lambda: gas(
        forces="<force forcefield='f' weight='1.3'/><force forcefield='w' nbeads='1'/>"
        "<force forcefield='f' weight='-0.3'/>"
    ).replace("<system", WELL),
    "committee": committee,
    "ramp": lambda: beside(
        "<motion mode='t_ramp'><t_ramp><t_start>1e-3</t_start><t_end>1.2e-3</t_end>"
        "<total_steps>50</total_steps></t_ramp></motion>"
    ),
}


@pytest.mark.core
@pytest.mark.parametrize("name", WORKFLOWS)
def test_with_every_bead_drawn_the_run_is_that_without_the_attribute(name):
    """The surrogate is fitted twice on the way, and cancels."""
    text = WORKFLOWS[name]()
    (ours,), (plain,) = load(marked(text, beads=6)).syslist, load(text).syslist
    assert ours.properties["conserved"][0] == pytest.approx(plain.properties["conserved"][0], abs=1e-10)
    np.testing.assert_allclose(advance(ours, 20), advance(plain, 20), atol=1e-7)
    np.testing.assert_allclose(dstrip(ours.cell.h), dstrip(plain.cell.h), atol=1e-7)
    assert ours._cayley_sampler.learner.knowledge.coefficients.any()


@pytest.mark.core
@pytest.mark.parametrize("name", [name for name in WORKFLOWS if name != "ramp"])
def test_two_beads_and_two_inner_steps_follow_all_beads_on_the_same_random_numbers(name):
    """The surrogate can follow these bonds closely. The atoms move by 0.5 bohr, and the two runs part by under 0.02."""
    text = WORKFLOWS[name]()
    (ours,), (plain,) = load(marked(text, 2)).syslist, load(text).syslist
    if name == "masses":  # whose thermostat on the bonds draws further numbers
        (ours,) = load(marked(text)).syslist
    first, each = state(ours)[0], int(ours.motion.nmts[-1])
    advance(ours, 40)
    before, conserved = calls(), ours.properties["conserved"][0]
    found = advance(ours, 40)[0]
    assert (calls() - before) / 40 < 2.6 * (2 if name in ("several forces", "committee") else 1)
    advance(plain, 40 * each)
    conserved -= plain.properties["conserved"][0]
    expected = advance(plain, 40 * each)[0]
    drift = ours.properties["conserved"][0] - plain.properties["conserved"][0] - conserved
    assert abs(drift) < 1e-3  # of 0.1 hartree
    assert np.abs(found - expected).max() < 0.02 and np.abs(found - first).max() > 0.5


def test_in_water_the_mean_over_all_draws_is_the_force_on_all_beads():
    (subject,) = load(marked(water(nbeads=6, fs=0.7), 2, forcefield="water")).syslist
    advance(subject, 12)
    sampler, forces = subject._cayley_sampler, subject.forces
    estimates, surrogate = [], sampler.surrogate.get()
    for pair in combinations(range(6), 2):
        sampler.use(Draw(6, list(pair), []))
        estimates.append(sampler.estimate.get())
    assert np.std([each.forces for each in estimates], axis=0).mean() > 1e-4
    on_beads, energy, virial = (np.mean([each[index] for each in estimates], axis=0) for index in range(3))
    np.testing.assert_allclose(on_beads + surrogate.forces.reshape(6, -1), dstrip(forces.f), atol=1e-13)
    assert energy + surrogate.energies.sum() == pytest.approx(forces.pot, abs=1e-12)
    np.testing.assert_allclose(virial + np.triu(surrogate.virials.sum(axis=0)), dstrip(forces.vir), atol=1e-11)


def test_a_bond_that_a_force_field_cannot_break_holds_in_the_surrogate_too():
    """No sample has so long a bond. Splines alone would take it for a hydrogen bond, and let the atom go."""
    (subject,) = load(marked(water(nbeads=8, fs=0.7), 2, forcefield="water")).syslist
    advance(subject, 40)
    sampler = subject._cayley_sampler
    assert sampler.learner.knowledge.terms.bonds.tolist() == [[atom, atom // 3 * 3] for atom in range(24) if atom % 3]
    for length in 2.6, 3.0, 3.8:
        q = sampler.positions[:1].copy()
        along = (q[0, 1] - q[0, 0]) / np.linalg.norm(q[0, 1] - q[0, 0])
        q[0, 1] = q[0, 0] + length * along
        assert sampler.learner.surrogate(sampler.cell, q).forces[0, 1] @ along < -0.15  # 7.7 eV/Å


def test_forces_that_take_like_atoms_for_interchangeable_get_no_fixed_bonds():
    text = re.sub("<pes>.*</pes>", "<pes>harmonic</pes><parameters>{k1: 0.1}</parameters>", water(nbeads=4))
    (subject,) = load(marked(text, forcefield="water")).syslist
    advance(subject, 1)
    assert len(subject._cayley_sampler.learner.knowledge.terms.bonds) == 0


@pytest.mark.parametrize("coincide", [False, True], ids=["apart", "all atoms in one place"])
def test_a_potential_that_the_surrogate_cannot_follow_ends_on_all_beads_in_every_inner_step(coincide, capsys):
    """A well that is fixed in space, in reduced units. The run is then exactly that with the short step."""
    text = simulation(system(state=np.zeros((2, 4, 9)) if coincide else None), harmonic(80.0), steps=40)
    Path("input.xml").write_text(marked(text, 3, forcefield="well"))
    loaded, log = run_file("input.xml", capsys)
    assert "all 40 steps took 12.00 force calls each" in log and "act 3 times" in log
    np.testing.assert_allclose(state(loaded.syslist[0]), advance(load(text).syslist[0], 120), atol=1e-6)


def test_the_log_names_the_calls_that_were_made_and_a_cold_start_is_healthy(capsys):
    text = re.sub("<velocities.*</velocities>", "", gas(count=20, nbeads=12, steps=300, modes=MASSES, fs=1.0))
    Path("input.xml").write_text(marked(text, 2))
    _, log = run_file("input.xml", capsys)
    logged = float(re.search(r"all 300 steps took ([\d.]+) force calls each.* would take 24,", log)[1])
    assert logged == pytest.approx((calls() - 12) / 300, abs=0.006) and logged < 2.6
    assert "health after 200 steps" in log and warnings_in(log) == []


def test_an_inner_step_that_is_too_long_is_stopped_with_a_usable_restart():
    _, err = run_ipi(marked(gas(fs=3.2), 2), status=1)
    assert "RESTART holds the last good state" in err and "Traceback" not in err
    assert np.isfinite(
        advance(load(re.sub("(?<=<timestep>)[^<]*", "20", Path("RESTART").read_text())).syslist[0], 5)
    ).all()


def test_alchemical_moves_go_on(capsys):
    text = beside("<motion mode='alchemy'><alchemy><names>[H, D]</names><nxc>2</nxc></alchemy></motion>")
    Path("molecules.xyz").write_text(Path("molecules.xyz").read_text().replace("\nH ", "\nD ", 3))
    (subject,), arrangements = load(marked(text, 2)).syslist, set()
    for _ in range(100):
        advance(subject, 1)
        arrangements.add(tuple(dstrip(subject.beads.names)))
    assert len(arrangements) > 3 and subject._cayley_sampler.calls < 350


@pytest.mark.parametrize("threading", ["false", "true"])
def test_replicas_exchange_on_the_energy_of_all_beads(threading, capsys):
    text = marked(gas(steps=100, outputs=properties("ensemble_temperature{kelvin}")), 2)
    cold = re.search("(?s)<system>.*</system>", text)[0]
    hot = cold.replace("<system>", "<system prefix='hot'>").replace(">300<", ">310<")
    text = text.replace(cold, f"{cold}{hot}<smotion mode='remd'><remd><stride>10</stride></remd></smotion>")
    Path("input.xml").write_text(text.replace("threading='false'", f"threading='{threading}'"))
    loaded, log = run_file("input.xml", capsys)
    assert set(rows("run.out")[:, 0].round()) == {300, 310}
    assert "each exchange of replicas that is tried. That adds about 0.4 calls" in log and warnings_in(log) == []
    assert calls() < 2 * 100 * 3.5
    for each in loaded.syslist:
        energies = [loaded.fflist["f"].driver(None, q.reshape(-1, 3))[0] for q in dstrip(each.beads.q)]
        expected = -(sum(energies) + each.nm.kin + each.nm.vspring) / (6 * each.ensemble.temp)
        assert each.ensemble.lpens == pytest.approx(expected, rel=1e-10)


@needs_plumed
@needs_ipi(3, 2)
def test_metadynamics_builds_the_bias_that_it_does_with_all_beads():
    hills = "d: DISTANCE ATOMS=1,2\nMETAD ARG=d SIGMA=0.05 HEIGHT=0.5 PACE=5 FILE=HILLS"
    plumed = "<ffplumed name='p'><file mode='xyz'>molecules.xyz</file><plumed_dat>plumed.dat</plumed_dat></ffplumed>"
    found = []
    for folder in "plain", "sampled":
        text = gas(
            steps=80, ensemble="<bias><force forcefield='p' nbeads='1'/></bias>", outputs=properties("ensemble_bias")
        )
        text = text.replace(
            "<system", f"{plumed}<smotion mode='metad'><metad><metaff>[p]</metaff></metad></smotion><system"
        )
        Path(folder).mkdir()
        Path(folder, "plumed.dat").write_text(hills)
        Path("molecules.xyz").rename(f"{folder}/molecules.xyz")
        run_ipi(marked(text) if folder == "sampled" else text, folder)
        found.append(rows(f"{folder}/run.out"))
    assert found[0][-1] > 1e-3
    np.testing.assert_allclose(found[1], found[0], atol=2e-5)
    assert Path("sampled/calls").stat().st_size < 0.5 * Path("plain/calls").stat().st_size


DRIVER = "-m", "custom", "-P", str(DATA / "bound_pair.py"), "-o", "log=calls"
OUTPUT = (
    properties("potential", "kinetic_cv", "pressure_cv") + "<trajectory stride='10' filename='f'>forces</trajectory>"
)


def served(forcefield="", beads=2):
    text = marked(gas(steps=30, outputs=OUTPUT), 2, beads)
    return re.sub("(?s)<ffdirect.*</ffdirect>", forcefield, text) if forcefield else text


def assert_as_in_process(beads=2):
    found, count = rows("run.out"), calls()
    Path("calls").unlink()
    loaded = load(served(beads=beads))
    loaded.run()
    loaded.outputs[0].force_flush()
    np.testing.assert_allclose(found, rows("run.out"), rtol=1e-6, atol=1e-12)
    assert len(found) == 31 and count > 0


@pytest.mark.parametrize(
    ("attributes", "inside", "clients"),
    [("", "", 2), ("matching='lock'", "", 6), pytest.param("", "<batch_size>3</batch_size>", 1, marks=needs_ipi(3, 3))],
    ids=["two clients", "locked clients", "a batch"],
)
def test_over_a_socket(attributes, inside, clients, address):
    write_input(
        served(
            f"<ffsocket name='f' mode='unix' pbc='false' {attributes}><address>{address}</address>"
            f"<slots>8</slots>{inside}</ffsocket>"
        )
    )
    server = start("i-pi", "input.xml")
    wait_until(Path(f"/tmp/ipi_{address}").exists)
    for _ in range(clients):
        start("i-pi-py_driver", "-u", "-a", address, *DRIVER)
    assert ("fills each batch of 'f' up to 3" in finish(server)[0]) == bool(inside)
    assert_as_in_process(3 if inside else 2)


@pytest.mark.core
@pytest.mark.parametrize("threaded", ["false", "true"])
def test_in_batches_that_do_not_fill(threaded):
    text = served().replace(
        "<ffdirect name='f'>", f"<ffdirect name='f' threaded='{threaded}'><batch_size>6</batch_size>"
    )
    run_ipi(text.replace("threading='false'", ""))
    assert_as_in_process()


@needs_mpi
def test_over_mpi():
    write_input(served("<ffmpi name='f' pbc='false'/>"))
    run_mpi(*DRIVER)
    assert_as_in_process()


@pytest.mark.parametrize("nbeads", [1, 2])
def test_with_no_more_beads_than_are_sampled_only_the_outer_step_is_left(nbeads):
    text = gas(nbeads=nbeads)
    (ours,), (plain,) = load(marked(text, 2)).syslist, load(text).syslist
    found = advance(ours, 60)[0]
    assert calls() < 70 * nbeads
    np.testing.assert_allclose(found, advance(plain, 120)[0], atol=0.02)
