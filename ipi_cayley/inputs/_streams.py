"""Read what an output of i-PI holds: its quantities, and what they say of the purpose of the run."""

from __future__ import annotations

import re
from typing import Any

from ..host._outputs import RESPONSES, VELOCITIES, printed_by
from ._settings import Stream


def stream_of(output: Any) -> Stream:
    """Describe one of i-PI's output objects, which need not be bound."""
    is_trajectory = hasattr(output, "what")
    printed = printed_by(output)
    names = {each.name for each in printed}
    has_extras = bool(names & {"extras", "extras_component_raw"})
    content = " ".join([*names, output.extra_type if has_extras else ""])
    return Stream(
        printed=tuple(printed),
        names=frozenset(names),
        stride=output.stride,
        is_trajectory=is_trajectory,
        velocities=min(names & VELOCITIES, default=""),
        response=next((name for name, pattern in RESPONSES.items() if re.search(pattern, content)), ""),
        has_positions=is_trajectory and any(name.startswith(("positions", "x_centroid")) for name in names),
        has_extras=has_extras,
    )
