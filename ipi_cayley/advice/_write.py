"""Save an input with the recommended edits made."""

from __future__ import annotations

import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from .._errors import CayleyError
from .._text import decode
from ..plugin._masses import write_masses
from ..plugin._names import MASSES_TAG
from ._findings import Findings
from ._json_text import JsonText
from ._recommend import Advice
from ._table import FEMTOSECOND
from ._xml_text import XmlText

_DEFAULT_STEPS = 1000


def require_free(target: Path) -> None:
    if target.exists() or target.is_symlink():
        raise CayleyError(f"{target} exists, and --write never overwrites. Give it a new name.")
    if not target.parent.is_dir():
        raise CayleyError(f"cannot write {target}: there is no folder {target.parent}.")


def write(source: Path, target: Path, findings: Findings) -> list[str]:
    """Returns what has changed."""
    data = source.read_bytes()
    text, encoding = decode(data)
    is_json = text.lstrip().startswith("{")
    if is_json != (target.suffix == ".json"):
        raise CayleyError(
            "i-PI reads a file as JSON if, and only if, its name ends in .json. Give --write such a name."
        )
    if text.lstrip().startswith("<?xml"):  # i-PI takes nothing before it, and the file will be UTF-8
        text = re.sub(r"""^(<\?xml[^>]*encoding\s*=\s*["'])(?!(?i:utf-8))[^"']*""", r"\1UTF-8", text.lstrip())
    document = JsonText(text) if is_json else XmlText(text)
    changes = list(dict.fromkeys(_edit(document.root, findings)))
    try:
        with target.open("x", encoding="utf-8", newline="\r\n" if b"\r\n" in data.replace(b"\0", b"") else "\n") as out:
            out.write(str(document))
    except OSError as error:
        raise CayleyError(f"cannot write {target}: {error.strerror}. Give --write another name.") from None
    return changes + [f"saved as UTF-8, not {encoding}"] * (encoding != "utf-8")


def _systems(root: Any) -> Iterator[Any]:
    """In i-PI's order. A template stands once for each of its instances."""
    for tag in root.children("system", "system_template"):
        if tag.name == "system":
            yield tag
            continue
        inside = [system for template in tag.children("template") for system in template.children("system")]
        yield from (inside or [None]) * len(tag.children("instance"))


def _edit(root: Any, findings: Findings) -> Iterator[str]:
    done: dict[int, list[str]] = {}
    ratios = []
    for tag, scheme, advice, entry in zip(list(_systems(root)), *findings[:3], strict=True):
        edits = entry["edits"]
        if id(tag) in done and done[id(tag)] == edits:
            continue
        if id(tag) in done or (tag is None and edits):
            raise CayleyError("--write cannot give the systems of this template their edits. Make them by hand.")
        done[id(tag)] = edits
        if advice is None:
            continue
        ratio = scheme.dt / FEMTOSECOND / advice.step_fs if advice.changes_step else 1.0
        ratios.append(ratio)
        _edit_system(tag, advice) if edits else None
        yield from edits
        for ramp in _inside_motions(tag, "t_ramp", "p_ramp") if ratio != 1 else []:
            for name in "total_steps", "current_step":
                for count in ramp.children(name):
                    yield from _scale_text(count, ratio, f"in <{ramp.name}>: ")
    if ratios and ratios[0] != 1:
        yield from _scale_counts(root, ratios[0])
    if len({f"{ratio:.3g}" for ratio in ratios}) > 1:
        yield "the systems' steps change by different factors: the counts of steps keep the times of the first"


def _inside_motions(tag: Any, *names: str, motion: str = "motion") -> list[Any]:
    """Also those in a `multi` motion."""
    motions = tag.children(motion)
    return [
        found for each in motions for found in (*each.children(*names), *_inside_motions(each, *names, motion=motion))
    ]


def _child(tag: Any, name: str) -> Any:
    return next(iter(tag.children(name)), None) or tag.add(name)


def _set_time(tag: Any, femtoseconds: float) -> None:
    tag.text = f"{femtoseconds:g}"
    tag.set("units", "femtosecond")


def _edit_system(system: Any, advice: Advice) -> None:
    for dynamics in _inside_motions(system, "dynamics", "driven_dynamics"):
        if advice.splitting:
            dynamics.set("splitting", advice.splitting)
        if advice.changes_step:
            _set_time(_child(dynamics, "timestep"), advice.step_fs)
        if advice.nmts:
            _child(dynamics, "nmts").text = str(list(advice.nmts))
            _child(dynamics, "nmts").set("mode", None)
        for thermostat in dynamics.children("thermostat"):
            if advice.thermostat:
                thermostat.set("mode", advice.thermostat)
            if advice.tau_fs:
                _set_time(_child(thermostat, "tau"), advice.tau_fs)
    if advice.drops_propagator:
        _child(system, "normal_modes").set("propagator", None)
    if advice.masses is not None:
        modes = _child(system, "normal_modes")
        if advice.masses:
            _child(modes, MASSES_TAG).text = write_masses(advice.masses)
        else:
            modes.remove(_child(modes, MASSES_TAG))


def _scaled(count: str, ratio: float, start: int = 0) -> int:
    """Only what lies after `start` is scaled, and a count that is not zero stays so."""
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


def _scale_counts(root: Any, ratio: float) -> Iterator[str]:
    start = sum(int(tag.text) for tag in root.children("step"))
    yield from _scale_text(_child(root, "total_steps"), ratio, default=_DEFAULT_STEPS, start=start)
    for section in root.children("output"):
        for output in section.children("properties", "trajectory", "checkpoint"):
            old = output.get("stride") or "1"
            if (new := _scaled(old, ratio)) != float(old):
                output.set("stride", str(new))
                name = output.get("filename")
                yield f"in <{output.name}{f' filename={name!r}' if name else ''}>: stride from {old} to {new}"
    for exchange in _inside_motions(root, "remd", motion="smotion"):
        for stride in exchange.children("stride"):
            yield from _scale_text(stride, ratio, "in <remd>: ")
    if root.children("ffplumed"):
        yield "not changed: the strides in PLUMED's own input, which you must scale by " + f"{ratio:.3g}"
