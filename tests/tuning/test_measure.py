import json
import signal
from pathlib import Path

import numpy as np
import pytest
from harness import DATA, dynamics, finish, load, potential, properties, run, simulation, start, system, water
from ipi.utils.depend import dstrip
from ipi.utils.units import Constants, unit_to_user

from ipi_cayley.cli._check import main
from ipi_cayley.forces._water import Water

CM = unit_to_user("frequency", "inversecm", 1.0)
NOISY = """
import numpy as np
from ipi_cayley.forces._qtip4pf_pes import WaterPES
__DRIVER_NAME__, __DRIVER_CLASS__ = "noisy", "Noisy"

class Noisy:
    def __init__(self, noise, **_):
        self.noise, self.model, self.rng = float(noise), WaterPES(), np.random.default_rng(1)

    def __call__(self, cell, positions):
        if isinstance(cell, list):
            return [self(*each) for each in zip(cell, positions)]
        print("call", file=open("calls", "a"))
        energy, forces, *rest = self.model(cell, positions)
        return energy, forces + self.noise * self.rng.normal(size=forces.shape), *rest
"""


def measured(text, capsys, *arguments):
    Path("input.xml").write_text(text)
    capsys.readouterr()
    main(["input.xml", "--measure", "--json", *arguments])
    return json.loads(capsys.readouterr().out)["systems"][0]


def dense(subject, masses, free, structures):
    """The highest wavenumber of the whole Hessian, as the mean over these structures."""
    step, hessian = 1e-4 * np.eye(72), 0
    for centre in structures:
        forces = Water()(dstrip(subject.cell.h).T, np.concatenate([centre - step, centre + step]).reshape(144, 24, 3))[
            1
        ]
        hessian += (forces[:72] - forces[72:]).reshape(72, 72) / 2e-4 / len(structures)
    hessian /= np.sqrt(np.outer(*[np.repeat(masses, 3)] * 2))
    return np.sqrt(np.linalg.eigvalsh(hessian[free][:, free]).max()) * CM


@pytest.mark.slow
@pytest.mark.parametrize(
    ("nbeads", "noise", "fixed", "tolerance"),
    [(1, 0, 0, 0.02), (3, 0, 0, 0.005), (16, 0, 0, 0.005), (4, 2e-4, 0, 0.02), (4, 0, 21, 0.005)],
    ids=["one bead", "three", "many", "noise of 10 meV/A", "fixed atoms"],
)
def test_the_frequency_is_that_of_the_dense_hessian(nbeads, noise, fixed, tolerance, capsys):
    Path("noisy.py").write_text(NOISY)
    text = water(nbeads=nbeads, outputs=properties("step") + "<checkpoint/>").replace(
        "<pes>qtip4pf</pes>",
        f"<pes>custom</pes><pes_path>noisy.py</pes_path><parameters>{{noise: {noise}}}</parameters>",
    )
    if fixed:
        text = text.replace("<dynamics", f"<fixcom>false</fixcom><fixatoms>{list(range(fixed))}</fixatoms><dynamics")
    found = measured(text, capsys)
    assert {path.name for path in Path().iterdir()} - {"__pycache__"} == {"input.xml", "noisy.py", "calls"}
    assert len(Path("calls").read_text().split()) == found["force_calls"] <= 47 * nbeads
    (subject,), free = load(text).syslist, slice(3 * fixed, None)
    over_beads = dense(subject, dstrip(subject.beads.m), free, dstrip(subject.beads.q))
    assert found["frequency_cm"] == pytest.approx(over_beads, rel=0.02)  # one probe a round, as with one bead
    if nbeads > 1:
        masses = np.array([found["sampling_masses"]["masses"][label] for label in subject.beads.names]) * Constants.amu
        assert masses.sum() == pytest.approx(subject.beads.m.sum(), rel=0.005)
        physical, slowed = (
            dense(subject, each, free, [dstrip(subject.beads.qc)]) for each in (subject.beads.m, masses)
        )
        assert found["sampling_masses"]["gain"] == pytest.approx(physical / slowed, rel=tolerance)


def test_masses_are_written_after_measuring_and_for_statics_only(capsys):
    text = water("obabo", 0.25, nbeads=8).replace("'low'", "'high'")  # which must not reach the JSON
    assert measured(text, capsys, "--for", "dynamics")["sampling_masses"] is None
    main(["input.xml", "--write", "plain.xml"])
    assert "sampling_masses" not in Path("plain.xml").read_text()
    assert measured(text, capsys, "--write", "heavy.xml")["recommended_timestep_fs"] > 2.2
    heavy = Path("heavy.xml").read_text()
    assert load(heavy).syslist[0].nm.sampling_masses["H"] > 4
    assert measured(heavy, capsys)["edits"] == []
    assert "remove <sampling_masses>" in " ".join(measured(heavy, capsys, "--for", "dynamics")["edits"])


def test_a_contracted_force_sets_the_budget_and_counts_in_full(capsys):
    forces = "<force forcefield='well'/><force forcefield='other' nbeads='3' weight='0.5'/>"
    wells = potential(quartic=0, batch=8) + potential("other", quartic=0, stiffness=6, log="calls")
    found = measured(simulation(system(nbeads=8, forces=forces, masses=[1, 2, 3] * 30), wells), capsys)
    assert found["frequency_cm"] == pytest.approx(2 * CM, rel=1e-3)
    assert len(Path("calls").read_text().split()) <= 47 * 3


@pytest.mark.parametrize(
    ("well", "words"),
    [
        ({"fail_at": 2}, "not finite"),
        ({"fail_at": 2, "failure": "raise"}, "gave up"),
        ({"stiffness": 0, "quartic": 0}, "do not change"),
    ],
)
def test_a_potential_that_fails_gets_one_line_and_status_2(well, words, capsys):
    Path("input.xml").write_text(simulation(forcefields=potential(attributes="threaded='true'", **well)))
    assert main(["input.xml", "--measure", "--write", "new.xml"]) == 2
    assert words in capsys.readouterr().err.splitlines()[-1]
    assert not Path("new.xml").exists()


@pytest.mark.slow
@pytest.mark.parametrize("interrupted", [False, True])
def test_it_says_what_it_waits_for_and_releases_the_socket(interrupted, prefix):
    socket = "<ffsocket name='well' mode='unix' pbc='false'><address>w</address></ffsocket>"
    Path("input.xml").write_text(simulation(system(dynamics("capped_bcocb")), socket))
    checking = start("i-pi-cayley", "check", "input.xml", "--measure", "--json", "-S", prefix)
    assert f"Waiting for a client of 'well' on the UNIX socket {prefix}w" in checking.stderr.readline()
    if interrupted:
        checking.send_signal(signal.SIGTERM)
        finish(checking, status=130)
    else:
        custom = ["-m", "custom", "-P", DATA / "soft_well.py", "-o", "quartic=0"]
        run("i-pi-py_driver", "-u", "-a", "w", "-S", prefix, *custom)
        assert json.loads(finish(checking)[0])["systems"][0]["frequency_cm"] == pytest.approx(CM, rel=1e-3)
    assert not Path(f"{prefix}w").exists()
