"""What the log says while a run goes on is true: of the heat, of its cause, and of the outputs after a stop."""

import re
import shutil
from pathlib import Path

import numpy as np
import pytest
from harness import (
    ROOT,
    WATER,
    dynamics,
    harmonic,
    load,
    molecules,
    potential,
    properties,
    rows,
    run,
    simulation,
    system,
    warnings_in,
    water,
    write_input,
)
from hypothesis import given
from hypothesis import strategies as st
from ipi.utils.depend import dstrip

from ipi_cayley.watch._heat import HeatRecord

pytestmark = pytest.mark.core


def warns(changes, freedoms, is_thermostatted):
    record = HeatRecord(freedoms, is_thermostatted)
    for change in changes:
        record.append(change, 8)
    return record.is_too_much()


@given(st.integers(0, 10**6), st.sampled_from([3, 72, 9216]), st.booleans(), st.floats(0.5, 40))
def test_more_heat_never_means_less_warning(seed, freedoms, is_thermostatted, level):
    """Bursts of any size are added one by one to a run that is near the threshold. In the end it must warn."""
    random = np.random.default_rng(seed)
    changes = np.diff(random.normal(size=101)) * 0.1 * freedoms**0.5 + level * 4e-5 * freedoms
    changes[50:] += max(-changes[50:].mean(), 0) + 1e-9  # the drift is upwards
    verdicts = []
    for size in np.geomspace(0.01, 100, 12) * (freedoms + 30):
        verdicts.append(warns(changes, freedoms, is_thermostatted))
        changes[random.integers(50, 100)] += size
    assert verdicts == sorted(verdicts)
    assert verdicts[-1]


def test_a_slow_wobble_of_a_molecule_is_no_drift_but_its_slope_is_if_it_lasts():
    """A water molecule in RPMD at 0.5 fs wobbles by 0.1 kT, over hundreds of steps."""
    wobble = np.diff(0.1 * np.sin(np.arange(1001) * 2 * np.pi / 40))
    assert not any(warns(wobble[:count], 36, False) for count in (13, 25, 50, 100, 1000))
    assert warns(np.full(1000, wobble.max()), 36, False)


def at_pressure(tau, **options):
    barostat = (
        f"<barostat mode='isotropic'><tau units='femtosecond'>{tau}</tau>"
        "<thermostat mode='langevin'><tau units='femtosecond'>100</tau></thermostat></barostat></dynamics>"
    )
    text = water(mode="npt", nbeads=2, **options).replace("</dynamics>", barostat)
    return text.replace("</ensemble>", "<pressure units='bar'>1</pressure></ensemble>")


def test_heat_in_bursts_draws_a_warning_that_blames_the_barostat(capsys):
    masses = "<normal_modes><sampling_masses>{O: 6, H: 6}</sampling_masses></normal_modes>"
    load(at_pressure(25, fs=2.1, modes=masses, steps=400, start=f"<file mode='xyz'>{WATER}</file>")).run()
    warning = warnings_in(capsys.readouterr().out)[0]
    assert re.search(r"`conserved` drifts.*likely cause is a cell.*barostat's <tau> \(25 fs\)", warning)
    assert "capped_bcocb" not in warning


def stop_of(text):
    with pytest.raises(ValueError) as stop:
        load(text).run()
    return str(stop.value)


def test_a_cell_that_explodes_is_blamed_on_the_barostat():
    message = stop_of(at_pressure(5, fs=1.0))
    assert re.search(r"likely cause is a cell.*barostat's <tau> \(5 fs\)", message)
    assert "units of the structure" not in message  # it starts from a checkpoint


def test_causes_that_cannot_apply_are_left_out():
    assert "likely cause is a time step" in stop_of(at_pressure(2000, fs=2.6, steps=2000))
    assert not re.search("barostat|capped_bcocb", stop_of(water("bcocb", 2.6, nbeads=1, steps=2000)))
    assert "capped_bcocb" in stop_of(water("bcocb", 2.6, steps=2000))


def kick(subject):
    subject.beads.p[0, 0] += 60


def shove(subject):
    subject.beads.q[:, 0] = dstrip(subject.beads.q)[:, 0] + 40


def warm(subject):
    subject.beads.p = 1.03 * dstrip(subject.beads.p)


@pytest.mark.slow
@pytest.mark.parametrize(("change", "every"), [(kick, 1000), (shove, 1000), (warm, 7)])
@pytest.mark.parametrize("before", [True, False])
def test_energy_that_a_script_puts_in_is_not_our_heat(change, every, before, capsys):
    loaded = load(simulation(system(dynamics("capped_bcocb", dt=0.05), nbeads=1, masses=[1] * 8), harmonic(), 400))
    (subject,), own_step = loaded.syslist, loaded.syslist[0].motion.step

    def scripted(step=None):
        for is_first in True, False:
            if is_first == before and step % every == 100 % every:
                change(subject)
            if is_first:
                own_step(step)

    subject.motion.step = scripted
    loaded.run()
    log = capsys.readouterr().out
    assert warnings_in(log) == []
    assert abs(float(re.findall(r"step adds (\S+) ", log)[-1])) < 5


def test_the_work_of_a_driven_potential_is_not_our_heat(capsys):
    """A drive at the frequency of the bond changes its energy by many kT, at a step that follows it well."""
    drive = (
        "<ffdmd name='d' pbc='false' threaded='false'><dmd_coupling>[0.002]</dmd_coupling>"
        "<dmd_freq units='inversecm'>3750</dmd_freq><dmd_dt units='femtosecond'>0.05</dmd_dt></ffdmd><system>"
    )
    text = molecules(1, 1, 20, "nve", 0.05, ensemble="<bias><force forcefield='d' nbeads='1'/></bias>", steps=1200)
    text = text.replace("<system>", drive).replace("'nve'", "'nve' splitting='capped_bcocb'")
    loaded = load(text.replace("</system>", "</system><smotion mode='dmd'><dmd><dmdff>[d]</dmdff></dmd></smotion>"))
    before = loaded.syslist[0].ensemble.econs
    loaded.run()
    gained = abs(loaded.syslist[0].ensemble.econs - before) / loaded.syslist[0].ensemble.temp
    assert gained > 20
    assert abs(loaded._cayley_guard.watches[0].heat()) / loaded.syslist[0].ensemble.temp < 0.01 * gained
    assert warnings_in(capsys.readouterr().out) == []


def test_a_script_that_touches_the_atoms_does_not_hide_a_real_explosion():
    loaded = load(simulation(system(dynamics(dt=0.95)), harmonic(5.0), 200))
    (subject,), own_step = loaded.syslist, loaded.syslist[0].motion.step
    subject.motion.step = lambda step=None: (
        own_step(step),
        setattr(subject.beads, "p", dstrip(subject.beads.p).copy()),
    )
    with pytest.raises(ValueError, match="exploded"):
        loaded.run()


def frames_of(path):
    return [int(step) for step in re.findall(r"Step: +(\d+)", Path(path).read_text())]


@pytest.mark.slow
def test_the_manuals_recipe_after_a_stop_gives_clean_outputs_and_loses_nothing():
    outputs = (
        properties("step", "temperature{kelvin}")
        + "<trajectory filename='pos' stride='3' flush='0'>positions</trajectory>"
    )
    write_input(water(fs=2.1, nbeads=2, steps=400, outputs=outputs))
    _, err = run("i-pi", "input.xml", status=1)
    last, good = (int(re.search(words, err)[1]) for words in (r"stopped at step (\d+)", r"that of step (\d+)"))
    ending = re.search(r"end in (\S+)\.$", err)[1]
    assert list(rows(f"run.out{ending}")[:, 0]) == list(range(good + 1, last))
    assert frames_of("run.pos_1.xyz") + frames_of(f"run.pos_1.xyz{ending}") == list(range(0, last, 3))

    (recipe,) = re.findall(r"(?s)```sh\n(.*?)```", (ROOT / "docs/health.md").read_text())
    edit, going_on = recipe.splitlines()
    run(None, "-c", f"import subprocess; subprocess.run({edit!r}, shell=True, check=True)")
    run(*going_on.split())
    assert list(rows("run.out")[:, 0]) == list(range(401))
    assert rows("run.out")[:, 1].max() < 2 * 300
    assert frames_of("run.pos_0.xyz") == list(range(0, 401, 3))


@pytest.mark.parametrize("safe_stride", [1, 7])
def test_outputs_of_several_systems_end_at_restart_also_after_a_second_stop(safe_stride):
    systems = system(prefix="a") + system(prefix="b", temperature=1.05)
    exchange = "<smotion mode='remd'><remd><stride>1</stride></remd></smotion>"
    attributes = f"threading='false' safe_stride='{safe_stride}'"
    text = simulation(systems, potential(fail_at=8 * 41), 100, properties("step"), exchange, attributes)
    for _ in range(2):
        good = int(re.search(r"that of step (\d+)", stop_of(text))[1])
        assert list(rows("a_run.out")[:, 0]) == list(rows("b_run.out")[:, 0]) == list(range(good + 1))
        swaps = rows("run.remd_idx" if Path("run.remd_idx").exists() else "run.PARATEMP")[:, 0]
        assert (np.diff(swaps) > 0).all()
        assert swaps[-1] < good
        text = Path(shutil.copy("RESTART", "again.xml")).read_text()
