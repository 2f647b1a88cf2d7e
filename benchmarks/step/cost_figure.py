"""Draw the manual's table of the cost of the quantum limit. Its rows come from cost.py and from the tutorial."""

from __future__ import annotations

import re
from pathlib import Path

import matplotlib.pyplot as plt

DOCS = Path(__file__).parents[2] / "docs"


def costs() -> dict[str, int]:
    """Return the force calls per ps of each scheme in the table."""
    section = (DOCS / "performance.md").read_text().partition("## The cost of the quantum limit")[2]
    rows = [line.split("|")[1:] for line in re.search(r"(?m)(^\|.*\n)+", section)[0].splitlines()[2:]]
    return {row[0].strip().replace("`", ""): int(row[3].replace(",", "")) for row in rows}


def main() -> None:
    figure, axes = plt.subplots(figsize=(8, 3.6), layout="constrained")
    for scheme, calls in costs().items():
        bars = axes.barh(scheme, calls, color="0.6" if scheme.startswith("i-PI") else "C0")
        axes.bar_label(bars, [f"{calls:,}"], padding=3)
    axes.set(xscale="log", xlim=(100, 2e6), xlabel="force calls per ps")
    axes.invert_yaxis()
    figure.savefig(DOCS / "figures" / "cost.png", dpi=90)
