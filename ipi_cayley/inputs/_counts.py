"""Scale whatever counts time steps, so that it keeps its length in time when the step changes.

`ratio` is always the old time step over the new one. Each function yields one line for each change that it makes.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

from .._errors import CayleyError
from ._document import child, inside_motions

# i-PI runs this many steps if the input has no <total_steps>.
_DEFAULT_STEPS = 1000


def scale_ramps(system: Any, ratio: float) -> Iterator[str]:
    """Scale the length of each temperature or pressure ramp of a system, and how far it has come."""
    for ramp in inside_motions(system, "t_ramp", "p_ramp"):
        for name in "total_steps", "current_step":
            for count in ramp.children(name):
                yield from _scale_text(count, ratio, f"in <{ramp.name}>: ")


def scale_counts(root: Any, ratio: float) -> Iterator[str]:
    """Scale the steps that are left to run, the strides of the outputs, and the stride of replica exchange."""
    start = sum(int(tag.text) for tag in root.children("step"))
    yield from _scale_text(child(root, "total_steps"), ratio, default=_DEFAULT_STEPS, start=start)
    for section in root.children("output"):
        for output in section.children("properties", "trajectory", "checkpoint"):
            old = output.get("stride") or "1"
            if (new := _scaled(old, ratio)) != float(old):
                output.set("stride", str(new))
                name = output.get("filename")
                yield f"in <{output.name}{f' filename={name!r}' if name else ''}>: stride from {old} to {new}"
    for exchange in inside_motions(root, "remd", motion="smotion"):
        for stride in exchange.children("stride"):
            yield from _scale_text(stride, ratio, "in <remd>: ")
    if root.children("ffplumed"):
        yield f"not changed: the strides in PLUMED's own input, which you must scale by {ratio:.3g}"


def _scaled(count: str, ratio: float, start: int = 0) -> int:
    """Scale the part of a count that lies after `start`. A part that is not zero stays at least 1."""
    try:
        rest = float(count) - start
    except ValueError:
        raise CayleyError(f"--write cannot scale the count '{count}' of a template. Make the edits by hand.") from None
    return start + (max(1, round(rest * ratio)) if rest > 0 else round(rest))


def _scale_text(tag: Any, ratio: float, where: str = "", default: int = 0, start: int = 0) -> Iterator[str]:
    old = tag.text or str(default)
    tag.text = new = str(_scaled(old, ratio, start))
    if float(new) != float(old):
        yield f"{where}<{tag.name}> from {old} to {new}"
