"""Draw the plot of `i-pi-cayley summary`: each trace, with the start that is cut and with its mean."""

from __future__ import annotations

import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from .._errors import CayleyError
from ..averages._quantities import Quantity
from ..averages._summary import Section
from ._figures import save

# The plot has at most this many panels, and a trace is averaged down to about the second number of points.
_MOST_PANELS, _POINTS = 24, 1000


def draw(sections: Sequence[Section], path: Path) -> None:
    shown = [(section.title, each) for section in sections for each in section.quantities if each.is_plain]
    if not (shown := shown[:_MOST_PANELS]):
        raise CayleyError("there is no plot, since none of these quantities is a column with a trace of its own.")
    columns = math.ceil(len(shown) / 8)
    rows = math.ceil(len(shown) / columns)
    figure = Figure(figsize=(7 * columns, 2.2 * rows), layout="constrained")
    for index, (title, quantity) in enumerate(shown):
        _draw_quantity(figure.add_subplot(rows, columns, index + 1), title, quantity)
    save(figure, path)


def _draw_quantity(axes: Any, title: str, quantity: Quantity) -> None:
    mean, error, verdict = quantity.average
    has_steps = all(each.stride for each in quantity.traces)
    for values, cut, stride in quantity.traces:
        width = max(len(values) // _POINTS, 1)
        unit = stride if has_steps else 1
        starts = np.arange(0, len(values), width)
        means = np.add.reduceat(values, starts) / np.diff([*starts, len(values)])
        (line,) = axes.plot(unit * starts, means, lw=0.6)
        axes.axvspan(0, unit * cut, color=line.get_color(), alpha=0.2)
    axes.axhline(mean, color="black", lw=1)
    heading = f"{quantity.name} in {title}\n{mean:.6g} ± {error:.2g}, {verdict}. The shaded start is cut."
    axes.set_title(heading, fontsize=9, parse_math=False)
    axes.set(xlabel="steps" if has_steps else "rows", ylabel=quantity.unit)
