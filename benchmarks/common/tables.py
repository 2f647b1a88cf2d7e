"""The command line and the tables that all benchmarks share."""

from __future__ import annotations

import argparse
from collections.abc import Iterable, Sequence
from pathlib import Path

import numpy as np

from ipi_cayley.theory._averages import average


def pooled(runs: Sequence[np.ndarray]) -> np.ndarray:
    """Return the mean of independent runs and its standard error, as `summary` finds them."""
    return np.array(average(runs)[:2])


def mean_and_error(series: np.ndarray) -> np.ndarray:
    return pooled([series])


def show(value: float, error: float, digits: int = 1) -> str:
    return f"{value:.{digits}f} ± {error:.{digits}f}" if np.isfinite(value) else "blew up"


def over_runs(values: list[float], digits: int) -> str:
    """The mean of independent runs, with its standard error."""
    return show(np.mean(values), np.std(values, ddof=1) / np.sqrt(len(values)), digits)


def table(header: list[str], rows: Iterable[Iterable[object]]) -> None:
    """Print Markdown."""
    for row in (header, ["---"] * len(header), *rows):
        print("|", " | ".join(map(str, row)), "|")
    print()


def parse_options(description: str, **files: str) -> argparse.Namespace:
    """The keywords are further options that name a file, with their help."""
    parser = argparse.ArgumentParser(description=description)
    for name, text in files.items():
        parser.add_argument(f"--{name}", type=Path, metavar="FILE", help=text)
    parser.add_argument("--quick", action="store_true", help="short runs, to try the script; no statistics")
    parser.add_argument("--out", type=Path, default=Path("benchmark-runs"), help="for the cache and the plots")
    options = parser.parse_args()
    options.out.mkdir(parents=True, exist_ok=True)
    return options
