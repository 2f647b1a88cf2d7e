"""`tune` sees beforehand which estimators of an input would fail."""

from pathlib import Path

import pytest
from harness import molecules, properties, tuned

pytestmark = pytest.mark.slow


@pytest.mark.parametrize(
    ("offset", "typed", "written"),
    [
        (0, "(1e-4)", "(1e-4)"),
        (0, "", "(0.001)"),
        (10, "(1e-4)", "(0.01)"),
        (10, "", "(0.01)"),
        (10, "(0.05)", "(0.05)"),
    ],
)
def test_scaledcoords_gets_a_difference_that_the_precision_of_the_energy_allows(offset, typed, written, capsys):
    outputs = properties("step", f"scaledcoords{typed}", stride=100)
    report = tuned(molecules(4, parameters=f"single: {offset}", outputs=outputs), capsys, "--exact")
    assert f"[step, scaledcoords{written}]" in Path("new.xml").read_text()
    assert any("scaledcoords" in change for change in report["changes"]) == (typed != written)


def test_an_isotope_estimator_that_cannot_converge_with_the_new_beads_is_named_with_one_that_does(capsys):
    report = tuned(molecules(2, outputs=properties("isotope_zetatd(2;1)")), capsys, "--beads", 32)
    (advice,) = report["advice"]
    assert "with 32 beads" in advice and "Print isotope_zetasc(2;1) in its place" in advice
