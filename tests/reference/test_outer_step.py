"""For statics, the costly forces may act once in two steps of the reference, each of which is BCOCB."""

import json
import re
import shutil
from pathlib import Path

import numpy as np
import pytest
from harness import DATA, advance, load, warnings_in

from ipi_cayley.cli._check import main as check


def test_without_an_outer_force_it_is_two_single_steps(contracted, capsys):
    paired = Path("new.xml").read_text().replace("[1, 0]", "[0, 0]")
    single = re.sub(r"<nmts>.*</nmts>", "", paired).replace("[0, 0]", "[0]").replace("[0, 1]", "[1]")
    single = re.sub(r"([\d.]+)</timestep", lambda found: f"{float(found[1]) / 2}</timestep", single)
    one, other = (load(text).syslist[0] for text in (paired, single))
    np.testing.assert_allclose(advance(one, 5), advance(other, 10), atol=1e-8)
    assert one.properties["temperature"][0] == pytest.approx(other.properties["temperature"][0], rel=1e-8)
    assert warnings_in(capsys.readouterr().out) == []


def test_check_calls_it_bcocb_and_keeps_its_two_steps(contracted, capsys):
    capsys.readouterr()
    assert check(["new.xml", "--write", "checked.xml", "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["systems"][0]["scheme"] == "BCOCB"
    assert "<nmts>[1, 2]</nmts>" in Path("checked.xml").read_text()


@pytest.mark.core
def test_the_stored_reference_of_version_2_and_its_checkpoint_still_open_and_give_the_same_forces():
    """Never write these fixtures anew. The third holds the energy, forces and virial that they gave when stored."""
    shutil.copy(DATA / "reference-2.json", ".")
    loaded = load((DATA / "checkpoint-outer-step.xml").read_text())
    forces, stored = loaded.syslist[0].forces, json.loads((DATA / "checkpoint-outer-step-forces.json").read_text())
    for name, expected in stored.items():
        np.testing.assert_allclose(getattr(forces, name), expected, atol=1e-6)
    loaded.tsteps = loaded.step + 3
    loaded.run()
