"""Scale whatever counts time steps, so that it stands for the same motion when the step or the masses change.

`ratio` is always the number of new steps for one old one. Each public function yields one line for each change.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Collection, Iterator
from typing import Any

from .._errors import CayleyError
from ..host._tags import child, inside_motions

# i-PI runs this many steps if the input has no <total_steps>.
_DEFAULT_STEPS = 1000
# Two intervals that differ by less than this share count as the same.
_SAME_INTERVAL = 1e-6


def scale_ramps(system: Any, ratio: float) -> Iterator[str]:
    """Scale the length of each temperature or pressure ramp of a system, and how far it has come."""
    for ramp in inside_motions(system, "t_ramp", "p_ramp"):
        for name in "total_steps", "current_step":
            for count in ramp.children(name):
                yield from _scale_text(count, ratio, f"in <{ramp.name}>: ")


def scale_counts(root: Any, old_fs: float, ratio: float, exact: Collection[int]) -> Iterator[str]:
    """Scale the steps that are left to run, the strides of the outputs, and the stride of replica exchange.

    The outputs whose strides are in `exact` keep their interval, if the new step divides it.
    """
    start = sum(int(tag.text) for tag in root.children("step"))
    yield from _scale_text(child(root, "total_steps"), ratio, default=_DEFAULT_STEPS, start=start, rounding=_up)
    kinds = ("properties", "trajectory", "checkpoint")
    outputs = [output for section in root.children("output") for output in section.children(*kinds)]
    old_strides = [round(_number(output.get("stride") or "1")) for output in outputs]
    new_strides = scaled_strides(old_strides, ratio, exact)
    for output, old in zip(outputs, old_strides, strict=True):
        new = new_strides[old]
        name = output.get("filename")
        changes = []
        if new != old:
            output.set("stride", str(new))
            changes.append(f"stride from {old} to {new}")
        if output.name != "checkpoint" and not math.isclose(new, old * ratio, rel_tol=_SAME_INTERVAL):
            changes.append(f"every {new * old_fs / ratio:.4g} fs instead of {old * old_fs:.4g}")
        if changes:
            yield f"in <{output.name}{f' filename={name!r}' if name else ''}>: {', '.join(changes)}"
    for exchange in inside_motions(root, "remd", motion="smotion"):
        for stride in exchange.children("stride"):
            yield from _scale_text(stride, ratio, "in <remd>: ")
    if root.children("ffplumed"):
        yield f"not changed: the strides in PLUMED's own input, which you must scale by {ratio:.3g}"


def scaled_strides(strides: Collection[int], ratio: float, exact: Collection[int] = ()) -> dict[int, int]:
    """Return the new stride for each old one. A stride that was a multiple of another stays one.

    So outputs that fell on the same steps still do, and their rows can be matched.
    """
    kept = {old: round(old * ratio) for old in exact if math.isclose(round(old * ratio), old * ratio, rel_tol=1e-6)}
    new = {old: old for old in strides if old <= 0}  # i-PI takes 0 to mean never
    for old in sorted(set(strides) - set(new)):
        unit = math.lcm(*(scaled for smaller, scaled in new.items() if smaller > 0 and old % smaller == 0))
        nearest = unit * max(1, round(old * ratio / unit))
        # A stride that divides one which is kept exactly must divide it afterwards too.
        whole = math.gcd(*(scaled for larger, scaled in kept.items() if larger % old == 0))
        divisors = [each for each in range(unit, whole + 1, unit) if whole % each == 0]
        new[old] = kept.get(old) or min(divisors, key=lambda each: abs(each - old * ratio), default=nearest)
    return new


def _number(count: str) -> float:
    try:
        return float(count)
    except ValueError:
        raise CayleyError(f"--write cannot scale the count '{count}' of a template. Make the edits by hand.") from None


def _up(count: float) -> int:
    return math.ceil(count * (1 - _SAME_INTERVAL))


def _scale_text(
    tag: Any, ratio: float, where: str = "", default: int = 0, start: int = 0, rounding: Callable[[float], int] = round
) -> Iterator[str]:
    """Scale the part of a tag's count that lies after `start`. A part that is not zero stays at least 1."""
    old = tag.text or str(default)
    rest = _number(old) - start
    new = start + (max(1, rounding(rest * ratio)) if rest > 0 else round(rest))
    tag.text = str(new)
    if new != float(old):
        yield f"{where}<{tag.name}> from {old} to {new}"
