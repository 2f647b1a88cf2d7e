"""The pilot asks the forces themselves whether the energy follows them."""

import pytest
from harness import files, molecules, tuned

from ipi_cayley.cli._check import main as check


@pytest.mark.parametrize(
    ("parameters", "words"),
    [("energy: 0", "did not change at all"), ("energy: 27.2", "27 times"), ("energy: -1", "-1 times")],
)
def test_an_energy_that_does_not_follow_the_forces_is_named_at_once(parameters, words, capsys):
    report = tuned(molecules(nbeads=8, parameters=parameters), capsys, status=1)
    assert report["reason"].startswith("the energy does not follow the forces")
    assert words in report["reason"]
    assert report["force_calls"] < 10
    assert "new.xml" not in files()
    assert check(["input.xml", "--measure"]) == 2
    assert "the energy does not follow the forces" in capsys.readouterr().err
