import re
from pathlib import Path

import numpy as np
import pytest
from harness import run

from ipi_cayley.cli import _demo

pytestmark = pytest.mark.slow


def test_the_cap_gives_the_small_step_value_and_stock_does_not():
    """The reference is an independent integrator at 0.5 fs. The tolerance is 4 combined standard errors."""
    out, _ = run("i-pi-cayley", "demo", "--steps", "240", "--out", "demo")
    assert "on the fused step" in out
    virial, virial_error, primitive, primitive_error = map(
        float, re.findall(r"[\d.]+", re.search(r"BCOCB  .*", out)[0])
    )
    assert abs(virial - 153.8) < 4 * np.hypot(virial_error, 0.2)
    assert abs(primitive - 154.2) < 4 * np.hypot(primitive_error, 0.5)
    stock = re.search(r"stock i-PI +(\S+)", out)[1]
    assert stock == "blew" or float(stock) > 170
    assert Path("demo/demo.png").read_bytes().startswith(b"\x89PNG")
    assert 'splitting="capped_bcocb"' in Path("demo/bcocb/input.xml").read_text()


def test_says_so_when_a_run_blows_up_and_keeps_an_earlier_demo(monkeypatch, capsys):
    Path("demo/stock").mkdir(parents=True)
    Path("demo/stock/input.xml").write_text("edited")
    monkeypatch.setattr(_demo, "_FEMTOSECONDS", 4.0)
    assert _demo.main(["--steps", "50", "--out", "demo"]) == 1
    assert capsys.readouterr().out.count("blew up after") == 2
    assert Path("demo/stock/input.xml").read_text() == "edited"
    assert Path("demo/run-2/demo.png").exists()


def test_an_unusable_folder_is_refused():
    Path("file").touch()
    with pytest.raises(ValueError, match="another --out"):
        _demo.main(["--out", "file"])
