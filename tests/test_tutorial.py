"""The tutorial's commands run, and print what its page shows."""

import difflib
import re

import numpy as np
import pytest
from harness import needs_ipi

from benchmarks.reports import tutorial


@pytest.mark.slow
@needs_ipi(3, 3, 1)
def test_the_commands_print_what_the_page_shows(tmp_path, address):
    """Digits, and the number of trials, may differ. The results agree within 4 combined standard errors."""
    shown, fresh = tutorial.PAGE.read_text(), tutorial.run_page(tmp_path, address)

    def words(page):
        return re.findall(r"[A-Za-z_]{2,}", page)

    assert difflib.SequenceMatcher(None, words(shown), words(fresh), autojunk=False).ratio() > 0.97
    assert re.search(r"Sampled beads +2\.\d in a step", fresh)
    assert "!W! ipi" not in fresh
    old, new = (np.array(re.findall(r"kinetic_..\(H\) +([\d.]+) +(\S+)", page), float) for page in (shown, fresh))
    assert len(new) == 2
    assert (np.abs(old[:, 0] - new[:, 0]) < 4 * np.hypot(old[:, 1], new[:, 1])).all()
    assert abs(new[0, 0] - new[1, 0]) < 4 * np.hypot(*new[:, 1])
