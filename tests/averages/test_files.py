"""`summary` on properties files, as runs, kills and editors leave them."""

import json
from pathlib import Path

import numpy as np
import pytest
from harness import run

import ipi_cayley
from ipi_cayley.cli._summary import main

HEADER = "# column   1     --> step : The current step.\n# column   2     --> potential{electronvolt} : The energy.\n"


def lines(steps, values):
    return "".join(f"    {step:.8e}    {value:.8e}   \n" for step, value in zip(steps, values, strict=True))


def noise(seed=1, count=2000):
    return 10 + np.random.default_rng(seed).normal(size=count)


def write(name="run.out", values=None, header=HEADER):
    values = noise() if values is None else values
    Path(name).write_text(header + lines(10 * np.arange(len(values)), values))
    return name


def only(*paths, **options):
    (quantity,) = ipi_cayley.summary(*paths, **options)["quantities"]
    return quantity


def test_the_command_prints_what_python_returns():
    found = only(write())
    assert (found["name"], found["unit"], found["verdict"]) == ("potential", "electronvolt", "ok")
    assert found["mean"] == pytest.approx(noise()[found["cut_rows"] :].mean())
    assert found["error"] == pytest.approx(2000**-0.5, rel=0.5)
    assert json.loads(run("i-pi-cayley", "summary", "run.out", "--json")[0])["quantities"] == [found]


def test_the_table_leads_and_rounds_to_the_error(capsys):
    assert main([write()]) == 0
    found, row = only("run.out"), capsys.readouterr().out.splitlines()[2].split()
    assert row[:4] + row[5:] == ["potential", f"{found['mean']:.3f}", f"{found['error']:.3f}", "electronvolt", "ok"]


def test_a_run_that_goes_on_as_advised_reaches_its_target(capsys):
    """The errors are known to 20%, so the advice is followed until it says done."""
    values, count = noise(count=200_000), 2000
    assert main([write(values=values[:count]), "--target", "0.05"]) == 1
    assert f"needs {only('run.out', target=0.05)['more_steps']:,} more steps" in capsys.readouterr().out
    for _ in range(4):
        count += only(write(values=values[:count]), target=0.05)["more_steps"] // 10
    assert main([write(values=values[:count]), "--target", "0.05"]) == 0
    assert 0.5 < count * 0.005**2 < 2.5


def test_rows_that_a_restart_repeats_count_once_and_torn_ones_not_at_all():
    values, steps = noise(), 10 * np.arange(2000)
    lost = lines(steps[900:1000], values[900:1000] + 50)
    Path("killed.out").write_text(
        HEADER + lines(steps[:900], values[:900]) + lost + "    1.0000e+04    7." + lines(steps[899:], values[899:])
        + "    2.00000000e+04    9.9"
    )  # fmt: skip
    assert only("killed.out") | {"group": ""} == only(write()) | {"group": ""}


@pytest.mark.parametrize(
    "saved",
    [lambda text: "\ufeff" + text.replace("\n", "\r\n"), str.rstrip, lambda text: text.replace("\n", "\n\n")],
    ids=["on Windows", "without its last line end", "with blank lines"],
)
def test_a_file_as_people_save_it(saved):
    clean = only(write())
    Path("run.out").write_bytes(saved(Path("run.out").read_text()).encode())
    assert only("run.out") == clean


def test_independent_runs_are_pooled_and_a_copy_is_not():
    paths = [write(f"{seed}.out", noise(seed)) for seed in range(9)]
    pooled = only(*paths)
    assert pooled["rows"] == 18_000
    assert pooled["mean"] == pytest.approx(np.mean([noise(seed) for seed in range(9)]), abs=0.003)
    assert 0.7 < pooled["error"] * 18_000**0.5 < 1.5  # the scatter of nine means is known to 25%
    report = ipi_cayley.summary(paths[1], write("copy.out"))
    assert report["quantities"][0]["rows"] == 2000
    assert "its own <seed>" in report["notes"][0]


def test_files_at_different_temperatures_stay_apart():
    header = HEADER.replace("potential{electronvolt}", "temperature{kelvin}")
    paths = [write(f"{seed}.out", kelvin + noise(seed), header) for seed, kelvin in enumerate((290, 390, 290))]
    found = ipi_cayley.summary(*paths)["quantities"]
    assert [(round(each["mean"]), each["rows"]) for each in found] == [(300, 4000), (400, 2000)]


def test_a_constant_column_is_no_error():
    found = only(write(values=np.full(100, 0.1)), target=0.1)
    assert (found["mean"], found["error"], found["verdict"], found["more_steps"]) == (0.1, 0, "ok", 0)


@pytest.mark.parametrize("count", [1, 2, 10])
def test_a_few_rows_are_too_short(count, capsys):
    assert main([write(values=noise(count=count)), "--target", "1"]) == 1
    assert "too short" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "is empty"),
        (HEADER, "no whole row yet"),
        (HEADER + "0 1\n1 nan\n2 3\n", "NaN for potential in row 2"),
        (HEADER + "0 1\n1 x\n", "something other than numbers"),
        (HEADER + "0 1 2\n", "lists 2 columns, but its rows have 3"),
        ("1\ncomment\nH 0 0 0\n", "neither an input of i-PI nor one of its properties files"),
        ("<html></html>", "simulation"),
    ],
)
def test_a_bad_file_gets_its_cause(text, cause, capsys):
    Path("bad").write_text(text)
    assert main(["bad"]) == 2
    assert cause in " ".join(capsys.readouterr().err.split())


def test_the_plot_shows_the_cut_and_the_mean_and_overwrites_nothing(capsys):
    found = only(write(values=noise() + 20 * np.exp(-np.arange(2000) / 30)))
    assert main(["run.out", "--plot", "trace.svg"]) == 0
    drawn = Path("trace.svg").read_text()
    assert f"{found['mean']:.6g}" in drawn
    assert found["cut_rows"] > 90
    assert main(["run.out", "--plot", "trace.svg"]) == 2
    assert "never overwrites" in capsys.readouterr().err
    assert Path("trace.svg").read_text() == drawn
