"""A fitted reference, with all that the audit of a run needs to know of its fit, and the JSON file that holds it."""

from __future__ import annotations

import hashlib
import json
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from .._errors import CayleyError
from .._text import decode
from ._angles import BondedAngles
from ._form import Form
from ._potential import Potential
from ._soundness import first_flaw

_FORMAT, _VERSION = "ipi-cayley reference", 2
_LARGEST = 2**26  # bytes
_CURE = "Restore the file that `i-pi-cayley tune` wrote, or tune this input again, which fits a new one."


class Baseline(NamedTuple):
    """How the reference fared on frames of a contracted run when it was judged. The audit holds a run against this."""

    frames: int  # 0 for a file of version 1, which no twin test has judged, and whose mean gaps count as 0
    kinetic: np.ndarray  # the mean kinetic energy of one atom of each kind
    gaps: np.ndarray  # the mean of each gap, as a share of its scale; see `_gaps.scales_of`
    scatter: np.ndarray  # the standard deviation of each gap from frame to frame, as a share of its scale
    residuals: np.ndarray  # for each kind, the root mean square of the force that the contracted run gets wrong


class Reference(NamedTuple):
    form: Form
    coefficients: np.ndarray
    temperature: float  # at which it was fitted
    tolerance: float  # as a share
    natoms: int  # of the system that it was fitted on
    seen: np.ndarray  # for each two kinds and each interval of their spline, whether the fit has seen a pair there
    baseline: Baseline
    angles: BondedAngles | None = None  # only in old files
    # If it serves replicas at further temperatures, each of those with its own baseline.
    other_temperatures: tuple[tuple[float, Baseline], ...] = ()
    checksum: str = ""  # of the file that it was read from, as an input names it

    def at(self, temperature: float) -> Reference:
        """Return the reference with the temperature and the baseline that are nearest to this temperature."""
        known = (self.temperature, self.baseline), *self.other_temperatures
        nearest, baseline = min(known, key=lambda each: abs(each[0] - temperature))
        return self._replace(temperature=nearest, baseline=baseline)

    def potential(self, labels: Sequence[str]) -> Potential:
        """Return the reference as a potential for atoms with these labels."""
        return Potential(self.form, self.coefficients, self.form.kinds_of(labels), angles=self.angles)


def _checksum(content: dict[str, Any]) -> str:
    return hashlib.sha256(json.dumps(content, sort_keys=True).encode()).hexdigest()


def checksum_of(text: str) -> str:
    """Return the word by which an input names the reference with this text."""
    return _short(json.loads(text)["checksum"])


def _short(checksum: str) -> str:
    return f"sha{checksum[:12]}"  # i-PI would take a word of digits alone for a number


def _plain(fields: dict[str, Any]) -> dict[str, Any]:
    return {name: np.asarray(value).tolist() for name, value in fields.items()}


def _arrays(content: dict[str, Any]) -> dict[str, Any]:
    return {name: np.array(each) if isinstance(each, list) else each for name, each in content.items()}


def reference_text(reference: Reference) -> str:
    form = {name: getattr(reference.form, name) for name in Form.__dataclass_fields__}
    own = {name: getattr(reference, name) for name in ("coefficients", "temperature", "tolerance", "natoms")}
    content = _plain(form | own | {"seen": reference.seen.astype(int)} | reference.baseline._asdict())
    if reference.other_temperatures:
        others = ({"temperature": own} | baseline._asdict() for own, baseline in reference.other_temperatures)
        content["other_temperatures"] = list(map(_plain, others))
    whole = {"format": _FORMAT, "version": _VERSION, "checksum": _checksum(content)} | content
    return "{\n" + ",\n".join(f" {json.dumps(name)}: {json.dumps(value)}" for name, value in whole.items()) + "\n}\n"


def read_reference(path: Path, expected_checksum: str = "") -> Reference:
    """Read a reference, and check it whole. With `expected_checksum`, refuse any other than that one."""
    try:
        with path.open("rb") as stream:
            content = json.loads(decode(stream.read(_LARGEST))[0])
    except OSError as error:
        raise CayleyError(f"cannot read the reference {path}: {error.strerror}.\n{_CURE}") from None
    except (ValueError, RecursionError):
        raise CayleyError(f"the reference {path} is damaged: it is cut short, or not JSON.\n{_CURE}") from None
    if not isinstance(content, dict) or content.pop("format", None) != _FORMAT:
        raise CayleyError(f"{path} is not a reference that `i-pi-cayley tune` has written.\n{_CURE}")
    if not isinstance(version := content.pop("version", None), int | float):
        raise CayleyError(f"the reference {path} is damaged: its version is missing, or is not a number.\n{_CURE}")
    if version not in (1, _VERSION):
        raise CayleyError(
            f"the reference {path} has version {version}, and we read up to {_VERSION}. Upgrade ipi-cayley."
        )
    if (checksum := content.pop("checksum", None)) != _checksum(content):
        raise CayleyError(f"the reference {path} is damaged: its numbers do not match its checksum.\n{_CURE}")
    if expected_checksum and expected_checksum != _short(checksum):
        raise CayleyError(
            f"the reference {path} is not the one that this run was started with: its checksum is {_short(checksum)}, "
            f"and not {expected_checksum}.\n{_CURE}"
        )
    try:
        reference = _from_content(content, version)
        flaw = first_flaw(reference)
    except (KeyError, IndexError, TypeError, ValueError, AttributeError, OverflowError):
        raise CayleyError(f"the reference {path} is damaged: entries are missing or misshapen.\n{_CURE}") from None
    if flaw:
        raise CayleyError(f"the reference {path} is damaged: '{flaw}' has a wrong shape or value.\n{_CURE}")
    return reference._replace(seen=reference.seen.astype(bool), checksum=_short(checksum))


def _from_content(content: dict[str, Any], version: float) -> Reference:
    if version == 1:
        content["periodic"] = [content.pop("is_periodic")] * 3
        content |= {"frames": 0, "gaps": [0.0] * len(content["scatter"])}
    others = list(map(_arrays, content.pop("other_temperatures", ())))
    values = _arrays(content)
    values["other_temperatures"] = tuple((each.pop("temperature"), Baseline(**each)) for each in others)
    values |= {name: tuple(content[name]) for name in ("labels", "elements", "periodic") if name in content}
    if "angles" in values:
        _adopt_angles(values)
    form = Form(**{name: values.pop(name) for name in Form.__dataclass_fields__})
    baseline = Baseline(**{name: values.pop(name) for name in Baseline._fields})
    return Reference(form, baseline=baseline, **values)


def _adopt_angles(values: dict[str, Any]) -> None:
    """Convert the values of an old file, in which each label is a kind, and bonded angles follow the pairs."""
    none, radii, triples = np.zeros_like(values["intervals"]), values.pop("radii"), values.pop("angles")
    if not isinstance(triples, np.ndarray):
        raise TypeError("the angles are no list")
    values |= {"elements": values["labels"], "reach": 0.0, "bumps": none, "shortest": none + 1, "widths": none + 1}
    values["coefficients"], of_angles = np.split(values["coefficients"], [np.triu(values["intervals"]).sum()])
    values["angles"] = BondedAngles(radii, triples, of_angles) if len(triples) or len(of_angles) else None


def require_labels(reference: Reference, path: Path, labels: Sequence[str]) -> None:
    """Refuse a system whose kinds of atom are not those that the reference was fitted for."""
    if set(labels) != set(reference.form.labels):
        fitted, found = ", ".join(reference.form.labels), ", ".join(sorted(set(labels)))
        raise CayleyError(
            f"the reference {path} was fitted for {fitted}, but the system has {found}.\n"
            "Tune this input, which fits a reference of its own."
        )
