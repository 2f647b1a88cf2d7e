"""Which contraction `tune` chooses: by the clock or by the calls, and for many labels or many elements."""

import re
from pathlib import Path
from types import SimpleNamespace

import pytest
from harness import molecules, properties, run_file, tuned, warnings_in

from ipi_cayley.cli._tune_text import report as as_text
from ipi_cayley.reference._file import read_reference
from ipi_cayley.reference._potential import Potential

TEXT = {"count": 12, "nbeads": 12, "parameters": "log: calls"}


@pytest.fixture
def prices(monkeypatch):
    """Give the pilot a clock that counts work in place of time, at these prices for one bead."""
    prices, spent, evaluate = SimpleNamespace(call=1.0, pairs=1.0, triplets=1.0), [0.0], Potential.__call__

    def charged(self, cell, beads):
        spent[0] += len(beads) * (prices.triplets if self._form.has_triplets else prices.pairs)
        return evaluate(self, cell, beads)

    clock = SimpleNamespace(perf_counter=lambda: spent[0] + prices.call * Path("calls").stat().st_size)
    monkeypatch.setattr(Potential, "__call__", charged)
    for module in "_engine", "_readings", "_rungs":
        monkeypatch.setattr(f"ipi_cayley.pilot.{module}.time", clock)
    return prices


@pytest.mark.slow
def test_forces_that_are_cheaper_than_any_reference_keep_all_beads(prices, capsys):
    report = tuned(molecules(**TEXT), capsys, "--save", "time")
    assert report["contraction"] is None
    assert "no faster on the clock; --save calls" in report["not_contracted"]


@pytest.mark.slow
@pytest.mark.parametrize(("triplets", "expected"), [(0.03, (1, True)), (0.5, (3, False))], ids=["triplets", "pairs"])
def test_the_fastest_that_passes_is_written_with_the_gains_that_it_has(triplets, expected, prices, capsys):
    prices.pairs, prices.triplets = 0.01, triplets
    found = tuned(molecules(**TEXT), capsys, "--save", "time")["contraction"]
    assert (found["nbeads"], found["triplets"], found["outer_step"]) == (*expected, True)
    count, price = found["nbeads"], triplets if found["triplets"] else prices.pairs
    assert found["gain_in_calls"] == pytest.approx(2 * 12 / (1.05 * count))
    assert found["gain_in_time"] == pytest.approx(2 * 12 / (1.05 * count + price * (2 * 12 + count)), rel=0.01)


@pytest.mark.slow
def test_a_pilot_that_is_resumed_on_another_clock_keeps_its_choice(prices, capsys, monkeypatch):
    prices.pairs, prices.triplets = 0.01, 0.5
    calls = tuned(molecules(**TEXT), capsys, "--save", "time", target="whole.xml")["force_calls"]
    Path("calls").unlink()
    monkeypatch.setenv("INTERRUPT_AT", str(calls * 2 // 3))
    tuned(molecules(**TEXT), capsys, "--save", "time", status=130)
    prices.triplets = 0.01
    assert not tuned(molecules(**TEXT), capsys, "--save", "time")["contraction"]["triplets"]


def relabel(label_of):
    """Give each atom of molecules.xyz the label that a function makes of its index and its element."""
    count, title, *atoms = Path("molecules.xyz").read_text().splitlines()
    atoms = [f"{label_of(index, line[0])}{line[1:]}" for index, line in enumerate(atoms)]
    Path("molecules.xyz").write_text("\n".join([count, title, *atoms, ""]))


@pytest.mark.slow
def test_atoms_with_a_label_each_are_fitted_and_judged_by_element(capsys):
    text = molecules(count=12, nbeads=8, outputs=properties("kinetic_cv(H3)"))
    masses = ", ".join(["16, 1.008"] * 12)
    text = text.replace("<velocities", f"<masses mode='manual' units='dalton'>[{masses}]</masses><velocities")
    relabel(lambda index, element: f"{element}{index}")
    found = tuned(text, capsys)["contraction"]
    assert set(found["kinetic_percent"]) == {"H", "O", "H3"}
    assert read_reference(Path("new.reference.json")).form.kinds == ("H", "O")
    assert warnings_in(run_file("new.xml", capsys, 170)[1]) == []


@pytest.mark.slow
def test_six_elements_get_pairs_and_are_told_so(capsys):
    text = molecules(count=15, nbeads=8)
    relabel(lambda index, element: ("C", "N", "O", "F", "B")[index // 2 % 5] if element == "O" else element)
    report = tuned(text, capsys)
    assert (report["contraction"]["nbeads"], report["contraction"]["triplets"]) == (3, False)
    assert re.search(r"at\s+most\s+5\s+elements", as_text(report))
