"""A reference file is checked whole as it is read, and a run takes only the one that it was started with."""

import hashlib
import json
import math
import shutil
from pathlib import Path

import numpy as np
import pytest
from harness import DATA, load, run, run_file, warnings_in
from hypothesis import given, settings
from hypothesis import strategies as st

from ipi_cayley.reference._file import read_reference

FILES = {version: json.loads((DATA / f"reference-{version}.json").read_text()) for version in (1, 2)}
HEADER = ("format", "version", "checksum")
NEVER_SOUND = [math.nan, math.inf, -math.inf, None, {}, [], [[]], 10**400]
MAYBE_SOUND = [0, -1, 1, 7, 0.5, 1e-40, 1e40, True, "H"]


def write(whole, name="reference.json"):
    """Write a file with the checksum that fits its numbers, as a script of the user's might."""
    content = {key: value for key, value in whole.items() if key not in HEADER}
    checksum = hashlib.sha256(json.dumps(content, sort_keys=True).encode()).hexdigest()
    Path(name).write_text(json.dumps(whole | {"checksum": checksum}))
    return Path(name)


def some_place(data):
    """Return a copy of a stored file, and a container in it with one of its keys."""
    whole = json.loads(json.dumps(FILES[data.draw(st.sampled_from([1, 2]))]))
    container, key = whole, data.draw(st.sampled_from([key for key in whole if key not in HEADER]))
    while isinstance(container[key], list) and data.draw(st.booleans()):
        container = container[key]
        key = data.draw(st.integers(0, len(container) - 1))
    return whole, container, key


@settings(max_examples=400)
@given(st.data())
def test_a_file_with_an_entry_that_is_missing_doubled_or_no_number_is_refused(data):
    whole, container, key = some_place(data)
    damage = data.draw(st.sampled_from(["remove", "double", "nest", *NEVER_SOUND]))
    if damage == "remove":
        del container[key]
    elif damage == "double" and isinstance(container, list):
        container.append(container[key])
    else:
        container[key] = [container[key]] if damage in ("nest", "double") else damage
    with pytest.raises(ValueError, match="is damaged.*\nRestore the file"):
        read_reference(write(whole))


@settings(max_examples=200)
@given(st.data())
def test_a_file_with_another_number_is_refused_or_gives_finite_forces(data):
    whole, container, key = some_place(data)
    container[key] = data.draw(st.sampled_from(MAYBE_SOUND))
    try:
        reference = read_reference(write(whole))
    except ValueError as error:
        assert "is damaged" in str(error)
        return
    beads = np.random.default_rng(0).uniform(0, 12, (1, 6, 3))
    results = reference.potential(reference.form.labels * 3)(12 * np.eye(3), beads)
    assert all(np.isfinite(each).all() for each in results)


@pytest.mark.slow
@pytest.mark.parametrize("start", ["new.xml", "run.restart"])
def test_a_run_refuses_another_reference_of_the_same_name_and_labels(start, contracted, capsys):
    run_file("new.xml", capsys, 401)
    other = json.loads(Path("new.reference.json").read_text())
    other["coefficients"][0] *= 1.01
    write(other, "new.reference.json")
    with pytest.raises(ValueError, match="not the one that this run was started with"):
        load(Path(start).read_text())
    assert "not the one that this run" in run("i-pi-cayley", "twins", start, status=2)[1]


def test_an_old_checkpoint_gets_the_checksum_in_its_next_one():
    shutil.copy(DATA / "reference-2.json", ".")
    loaded = load((DATA / "checkpoint-outer-step.xml").read_text())
    loaded.chk.write()
    assert f"sha{FILES[2]['checksum'][:12]}" in Path("RESTART").read_text()


@pytest.mark.core
def test_the_stored_replicas_with_a_cheap_force_still_open_and_give_the_same_forces(capsys):
    """Never write these fixtures anew. The third holds the energy, forces and virial of each system when stored."""
    for name in "checkpoint-replicas.xml", "reference-replicas.json", "bound_pair.py":
        shutil.copy(DATA / name, ".")
    loaded = load(Path("checkpoint-replicas.xml").read_text())
    stored = json.loads((DATA / "checkpoint-replicas-forces.json").read_text())
    for system, own in zip(loaded.syslist, stored, strict=True):
        for name, expected in own.items():
            np.testing.assert_allclose(getattr(system.forces, name), expected, atol=1e-6)
    assert len(read_reference(Path("reference-replicas.json")).other_temperatures) == 1
    loaded.tsteps = loaded.step + 3
    loaded.run()
    assert warnings_in(capsys.readouterr().out) == []
