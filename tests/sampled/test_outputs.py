"""Every output and every scripting call is right with sampled beads, and costs what the log says."""

import os
import signal
from itertools import combinations
from pathlib import Path

import numpy as np
import pytest
from all_outputs import entries, numbers
from harness import (
    DATA,
    advance,
    calls,
    finish,
    load,
    marked,
    molecules,
    needs_ipi,
    properties,
    rows,
    run_file,
    start,
    wait_until,
    with_flag,
    write_input,
)
from ipi.engine.properties import Properties, Trajectories

from ipi_cayley.surrogate._equations import Equations
from ipi_cayley.theory._sampling import Draw

pytestmark = pytest.mark.slow


@pytest.fixture(autouse=True)
def poor_surrogate(monkeypatch):
    solve = Equations.solve
    monkeypatch.setattr(Equations, "solve", lambda self: 0.97 * solve(self))


def gas(**options):
    return with_flag(molecules(**{"count": 4, "nbeads": 6, "parameters": "log: calls"} | options))


def test_every_output_is_that_of_all_beads_and_the_log_names_those_that_cost_calls(capsys):
    """A free one is right in the mean over all draws. One that reads the momenta in mid-step is so within 1%."""
    bias = "<ffdirect name='b'><pes>harmonic</pes><parameters>{k1: 1e-6}</parameters></ffdirect><system>"
    wanted = {"properties": entries(Properties().property_dict), "trajs": entries(Trajectories().traj_dict)}
    outputs = properties(*wanted["properties"], stride=2) + "".join(
        f"<trajectory filename='{index}' stride='3'>{each}</trajectory>" for index, each in enumerate(wanted["trajs"])
    )
    text = gas(ensemble="<pressure>0</pressure><bias><force forcefield='b'/></bias>").replace("<system>", bias)
    (exact,) = load(text).syslist
    (ours,) = load(marked(text).replace("</output>", f"{outputs}</output>")).syslist
    named = dict(
        zip(wanted, (line for line in capsys.readouterr().out.splitlines() if "for the output" in line), strict=True)
    )
    advance(ours, 40)
    free = set()
    for kind, own in wanted.items():
        for entry in (each for each in own if each != "conserved"):
            exact.beads.q, exact.beads.p = advance(ours, 1)
            exact.ensemble.time = ours.ensemble.time
            expected, before = numbers(getattr(exact, kind)[entry][0]), calls()
            found = [numbers(getattr(ours, kind)[entry][0])]
            is_named = any(f" {entry}{end}" in named[kind] for end in (",", " and", ". That"))
            assert (calls() > before) == is_named, entry
            for pair in () if is_named else combinations(range(6), 2):
                ours._cayley_sampler.use(Draw(6, list(pair), []))
                found.append(numbers(getattr(ours, kind)[entry][0]))
                free.add(entry)
            reads_momenta = entry.startswith(("temperature", "kinetic_md", "pressure", "stress", "kstress"))
            tolerance = (1e-2 if reads_momenta else 1e-7) * np.abs(expected).max(initial=0) + 1e-14
            np.testing.assert_allclose(np.mean(found[-15:], axis=0), expected, atol=tolerance, err_msg=entry)
    assert {"potential", "pot_component(0)", "kinetic_cv", "kinetic_od", "kinetic_tens", "stress_cv"} <= free


def test_the_cost_that_the_log_names_is_the_one_that_is_paid(capsys):
    paid = []
    for outputs in "", "<trajectory stride='5'>forces</trajectory>":
        Path("input.xml").write_text(marked(gas(outputs=outputs, steps=200)))
        Path("calls").unlink(missing_ok=True)
        log = run_file("input.xml", capsys)[1]
        paid.append(calls() / 200)
    assert "once in 5 steps for the output of forces. That adds at least 0.8 calls" in log
    assert paid[1] - paid[0] == pytest.approx(0.8, abs=0.06)


@needs_ipi(3, 2)
def test_a_script_gets_the_true_forces_also_after_it_has_moved_the_atoms():
    from ase.units import Bohr, Hartree
    from ipi.scripting import InteractiveSimulation

    script = InteractiveSimulation(marked(gas(), 2))
    for _ in range(2):
        script.run(30)
        structures = script.get_structures()
        for atoms in structures:
            energy, forces, _, _ = script.fflist["f"].driver(None, atoms.positions / Bohr)
            np.testing.assert_allclose(atoms.get_forces(), forces * Hartree / Bohr, atol=1e-4)
            assert atoms.get_potential_energy() == pytest.approx(energy * Hartree, abs=1e-4)
            atoms.positions[1] += 0.03
        before = script.properties("potential")
        script.set_structures(structures)
        moved = np.mean([atoms.get_potential_energy() for atoms in script.get_structures()])
        assert script.properties("potential") == pytest.approx(moved, abs=0.2 * abs(moved - before))


@needs_ipi(3, 3, 1)
@pytest.mark.parametrize("attribute", [True, False], ids=["sampled beads", "an output that displaces the beads"])
def test_a_stop_while_an_output_waits_for_forces_leaves_whole_rows_and_frames(attribute, address):
    """The client stalls in the first call that an output makes after step 12, and SIGTERM arrives then."""
    costly = "forcemod" if attribute else "scaledcoords"
    outputs = properties("step", "potential", costly, stride=12) + "".join(
        f"<trajectory filename='{what}' stride='12' bead='0'>{what}</trajectory>" for what in ("positions", "forces")
    )
    text = gas(outputs=outputs, steps=12).replace("safe_stride='1000'", "")
    text = marked(text) if attribute else text
    (subject,) = load(text).syslist
    subject.properties[costly]
    advance(subject, 12)
    stall_at = calls() + 1
    socket = f"<ffsocket name='f' mode='unix' pbc='false'><address>{address}</address></ffsocket>"
    write_input(
        text[: text.index("<ffdirect")].replace(">12</total", ">24</total") + socket + text.partition("</ffdirect>")[2]
    )
    Path("calls").unlink()
    for source in "input.xml", "RESTART":
        server = start("i-pi", source)
        wait_until(Path(f"/tmp/ipi_{address}").exists)
        driver = "-u", "-a", address, "-m", "custom", "-P", DATA / "bound_pair.py", "-o", "log=calls"
        start("i-pi-py_driver", *driver, STALL_AT=str(stall_at))
        if source == "input.xml":
            wait_until(lambda: os.path.exists("calls") and calls() == stall_at)
            server.send_signal(signal.SIGTERM)
        finish(server)
    assert rows("run.out")[:, 0].tolist() == [0, 12, 24]
    assert [Path(f"run.{what}_0.xyz").read_text().count("Step") for what in ("positions", "forces")] == [3, 3]
