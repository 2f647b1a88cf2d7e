"""What sampled beads cannot run is refused before the first force call, by a run and by `check` alike."""

import re
from pathlib import Path

import pytest
from harness import load, marked, molecules, run_ipi, with_flag

import ipi_cayley
from ipi_cayley._errors import CayleyError

FORCE, STEP = "sampled_beads='2'/>", "</timestep>"
SWAP = "<motion mode='atomswap'><atomswap><names>[H, O]</names></atomswap></motion>"
EDITS = {
    "whole number from 2": [("beads='2'", "beads='1'"), ("beads='2'", "beads='two'"), ("beads='2'", "beads='-2'")],
    "needs our time step": [("capped_bcocb", "baoab")],
    "mode='nve'": [("(?s)mode='nvt'(.*)<thermostat.*</thermostat>", r"mode='nve'\1")],
    "mode='sc'": [("'nvt'", "'sc'")],
    "mode='nvt-cc'": [("'nvt'", "'nvt-cc'")],
    "positive <temperature>": [(">300</temperature>", ">0</temperature>")],
    "keeps a history": [
        ("(?s)<ffdirect.*</ffdirect>", "<ffdmd name='f'><dmd_coupling>[0,0,0,0,0,0]</dmd_coupling></ffdmd>")
    ],
    "no piston": [("'nvt'", "'npt'")],
    r"<nmts>\[1,k\]": [(STEP, f"{STEP}<nmts>[2,2]</nmts>"), (STEP, f"{STEP}<nmts>[1,1,2]</nmts>")],
    "inner weight": [
        (f"(?s){FORCE}(.*){STEP}", rf"{FORCE[:-2]}><mts_weights>[0,1]</mts_weights></force>\1{STEP}<nmts>[1,2]</nmts>")
    ],
    "2 <mts_weights>": [(FORCE, f"{FORCE[:-2]}><mts_weights>[1,0]</mts_weights></force>")],
    "contraction nbeads": [(FORCE, f"nbeads='2' {FORCE}")],
    "on a <bias>": [("</ensemble>", f"<bias><force forcefield='f' {FORCE}</bias></ensemble>")],
    "hamiltonian_weights": [("</ensemble>", "<hamiltonian_weights>[0.9]</hamiltonian_weights></ensemble>")],
    "no single temperature": [("</tau>", "</tau><pile_centroid_t>2e-3</pile_centroid_t>"), ("pile_l", "cl")],
    "(?i)motion 'atomswap'": [("(?s)<motion.*</motion>", rf"<motion mode='multi'>\g<0>{SWAP}</motion>")],
}


def sampled(inner=0, **options):
    return marked(with_flag(molecules(count=2, parameters="log: calls", **options)), inner)


@pytest.mark.core
@pytest.mark.parametrize(("message", "edit"), [(message, edit) for message, edits in EDITS.items() for edit in edits])
def test_refused(message, edit):
    Path("input.xml").write_text(text := re.sub(*edit, sampled()))
    with pytest.raises(CayleyError, match=message):
        load(text)
    with pytest.raises(CayleyError, match=message):
        ipi_cayley.check("input.xml")
    assert not Path("calls").exists()


@pytest.mark.slow
def test_plain_ipi_prints_the_reason_alone():
    _, err = run_ipi(sampled().replace("beads='2'", "beads='1'"), status=1)
    assert "whole number from 2" in err and "Traceback" not in err


@pytest.mark.filterwarnings("error::UserWarning")
def test_check_judges_the_inner_step():
    masses = "<normal_modes><sampling_masses>{H: 6, O: 6}</sampling_masses></normal_modes>"
    Path("input.xml").write_text(sampled(3, fs=2.8, modes=masses))
    (entry,) = ipi_cayley.check("input.xml")["systems"]
    assert (entry["scheme"], entry["hazards"], entry["cautions"], entry["edits"]) == ("BCOCB", [], [], [])


def test_check_notes_an_outer_step_that_may_cost_a_second_kick_and_cautions_of_nothing_that_the_run_mends():
    masses = "<normal_modes><sampling_masses>{H: 6, O: 6}</sampling_masses></normal_modes>"
    Path("weak.xml").write_text(sampled(3, fs=2.8, modes=masses).replace(">100</tau>", ">2000</tau>"))
    Path("physical.xml").write_text(sampled(6, fs=0.7))
    (weak,), (physical,) = (ipi_cayley.check(name)["systems"] for name in ("weak.xml", "physical.xml"))
    assert weak["cautions"] == physical["cautions"] == []
    assert any("more than 3.3 fs" in note for note in physical["notes"])


@pytest.mark.core
def test_the_advice_to_remove_the_attribute_leads_to_an_input_that_runs():
    text = sampled(3, fs=0.5, mode="nve")
    with pytest.raises(
        CayleyError, match="remove the attribute, <nmts> and any <mts_weights>, and set <timestep> to 0.5 fs"
    ):
        load(text)
    with pytest.raises(CayleyError, match="remove <nmts> and any <mts_weights>, and set <timestep> to 0.5 fs"):
        load(text := text.replace("sampled_beads='2'", ""))
    load(text.replace("1.5</timestep><nmts>[1,3]</nmts>", "0.5</timestep>")).syslist[0].motion.step(0)
