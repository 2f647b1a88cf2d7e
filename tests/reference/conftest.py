import contextlib
import io
import json
import os
import shutil
from pathlib import Path

import pytest
from harness import molecules, properties

from ipi_cayley.cli._tune import main


@pytest.fixture(scope="session")
def _tuned_once(tmp_path_factory):
    folder, home = tmp_path_factory.mktemp("contracted"), os.getcwd()
    os.chdir(folder)
    try:
        outputs = properties("kinetic_cv(H)", "kinetic_cv(O)", stride=40) + "<checkpoint stride='400'/>"
        Path("input.xml").write_text(molecules(nbeads=12, outputs=outputs, parameters="depth: 0.18, log: calls"))
        with contextlib.redirect_stdout(io.StringIO()) as out:
            assert main(["input.xml", "--write", "new.xml", "--json"]) == 0
    finally:
        os.chdir(home)
    return folder, json.loads(out.getvalue())


@pytest.fixture
def contracted(_tuned_once, isolated):
    """The files of 30 OH molecules with 12 beads that `tune` has contracted, in the working folder; and its report."""
    folder, report = _tuned_once
    shutil.copytree(folder, ".", dirs_exist_ok=True)
    return report
