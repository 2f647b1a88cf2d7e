"""Selecting us, and leaving everyone else alone."""

import json
import re
from pathlib import Path

import numpy as np
import pytest
from harness import (
    CAP,
    OURS,
    ROOT,
    SHORTHAND,
    advance,
    dynamics,
    load,
    load_system,
    properties,
    run_ipi,
    simulation,
    system,
)
from ipi.utils.io.inputs.io_xml import xml_parse_string

pytestmark = pytest.mark.core


def spelled_out(propagator=OURS):
    return advance(load_system(motion=dynamics("baoab"), propagator=propagator), 5)


@pytest.mark.parametrize(
    ("splitting", "propagator"),
    [
        ("bcocb", None),
        ("BCOCB", None),
        (" Bcocb ", OURS),
        ("baoab", "strong-cayley"),
        ("baoab", "Strong_Cayley"),
        ("capped_bcocb", None),
        ("Capped-BCOCB", CAP),
        ("baoab", "Capped Cayley"),
    ],
)
def test_spellings(splitting, propagator):
    found = advance(load_system(motion=dynamics(splitting), propagator=propagator), 5)
    np.testing.assert_array_equal(found, spelled_out(CAP if "capped" in f"{splitting}{propagator}".lower() else OURS))


def test_bcocb_beside_a_tag_that_names_no_propagator():
    np.testing.assert_array_equal(advance(load_system(attributes="transform='matrix'"), 5), spelled_out())


@pytest.mark.parametrize("propagator", [OURS, CAP])
def test_json_input(propagator):
    io_json = pytest.importorskip("ipi.utils.io.inputs.io_json")
    text = json.dumps(
        io_json.xmlnode_to_json(xml_parse_string(simulation(system(dynamics(SHORTHAND[propagator].upper())))))
    )
    np.testing.assert_array_equal(advance(load(text).syslist[0], 5), spelled_out(propagator))


def test_system_template():
    template = (
        f"<system_template><labels>[SCHEME]</labels><instance>[bcocb]</instance>"
        f"<template>{system(dynamics('SCHEME'))}</template></system_template>"
    )
    np.testing.assert_array_equal(advance(load(simulation(template)).syslist[0], 5), spelled_out())


def test_a_misspelt_flag_is_rejected():
    with pytest.raises(ValueError, match="not a valid option"):
        load_system(motion=dynamics("bcobc"))


def test_stock_inputs_give_the_same_bytes_with_and_without_us():
    schemes = [("exact", "obabo"), ("cayley", "baoab"), ("bab", "obabo"), (None, "baoab")]
    systems = "".join(system(dynamics(s), p, prefix=f"s{i}") for i, (p, s) in enumerate(schemes))
    outputs = properties("conserved", "kinetic_cv") + "<trajectory filename='p'>momenta</trajectory><checkpoint/>"
    files, logs = [], []
    for autoload in "01":
        out, _ = run_ipi(simulation(systems, outputs=outputs), autoload, IPI_CAYLEY_AUTOLOAD=autoload)
        logs.append([line for line in out.splitlines() if not re.search(r"^ *#|t/step|THREAD", line)])
        texts = {path.name: path.read_text() for path in Path(autoload).iterdir()}
        files.append({name: re.sub(r"(?s)<!--.*?-->", "", text) for name, text in texts.items()})
    assert len(files[0]) > 20
    assert files[0] == files[1]
    assert logs[0] == logs[1]


def test_only_the_hooks_change_ipi():
    """No other module puts a function in place of one of i-PI's, or sets an attribute by name."""
    sources = {path.name: path.read_text() for path in (ROOT / "ipi_cayley").glob("[ps]*/*.py")}
    patching = r"setattr\(|\._func = |\.(step|queue|poll|pconstraints|[pqt]c?step|run_step) = "
    changing = {name for name, text in sources.items() if re.search(patching, text)}
    assert changing == {"_hooks.py", "_equipment.py", "_forcefields.py", "_sampled_beads.py"}
