"""The strongly stable Cayley integrator for i-PI.

Public: what `__all__` lists here and in `ipi_cayley.forces`. Every module whose name starts with an
underscore is private. Python imports this file at start-up, so it imports nothing itself.
"""

__version__ = "0.3.0"
__all__ = ["check", "register", "summary"]

TYPE_CHECKING = False
if TYPE_CHECKING:
    from os import PathLike
    from typing import Any


def register() -> None:
    """Teach i-PI, in this process, the options of ipi-cayley. Calling it again does nothing."""
    # i-PI comes first: importing it can call this function, which must not meet a half-imported plugin.
    import ipi  # noqa: F401

    from .plugin import _hooks

    _hooks.install()


def check(path: "str | PathLike[str]", frequency: "float | None" = None) -> "dict[str, list[dict[str, Any]]]":
    """Predict what the time step of an i-PI input or checkpoint does to its results.

    `frequency` is the highest physical frequency, in cm⁻¹. Without it an OH stretch is assumed, unless the atoms
    rule one out. Returns `{"systems": [...]}`, exactly what `i-pi-cayley check --json` prints.
    Raises `ValueError` for an unusable input, and gives a `UserWarning`
    for a file that can be read but that `i-pi` would refuse.
    """
    import warnings
    from pathlib import Path

    from .checking._assess import assess_input, require_frequency
    from .checking._json_entry import json_entry
    from .inputs._read import read_input

    if frequency is not None:
        require_frequency(frequency)
    source = read_input(Path(path))
    entries = [json_entry(each) for each in assess_input(source, frequency)]
    for objection in source.objections:
        warnings.warn(objection, stacklevel=2)
    return {"systems": entries}


def summary(*paths: "str | PathLike[str]", target: "float | None" = None) -> "dict[str, Any]":
    """Return the averages of one or more runs with their standard errors, as `i-pi-cayley summary --json` prints them.

    Each path is an input, a checkpoint or a properties file. `target` is the standard error to reach, in per cent of
    each mean. Raises `ValueError` for a file that cannot be summarised.
    """
    from pathlib import Path

    from .averages._summary import as_json, summarise

    if not paths or (target is not None and not target > 0):
        raise ValueError("summary needs at least one file, and a target must be a positive percentage.")
    return as_json(summarise(list(map(Path, paths))), target)
