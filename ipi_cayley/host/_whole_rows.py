"""Compute all that a step's outputs print before i-PI writes any of it.

An output may wait for forces, and a stop in that time would leave half a row, or a frame in only some of the files.
"""

from __future__ import annotations

from typing import Any

from ipi.utils.softexit import softexit

from ._parts import View
from ._protocols import IpiSimulation


class _Ahead:
    """Stands in for the properties or the trajectories of one output, and hands each value that it holds out once."""

    def __init__(self, output: Any) -> None:
        self.output = output
        self._system = output.system
        self._name = "trajs" if hasattr(output, "what") else "properties"
        self._entries: list[str] = [output.what] if hasattr(output, "what") else list(output.outlist)
        self._values: dict[str, Any] = {}
        output.system = View(self._system, **{self._name: lambda: self})

    def compute(self) -> None:
        self._values = {}
        self._values = {entry: self[entry] for entry in self._entries}

    def __getitem__(self, entry: str) -> Any:
        return self._values.pop(entry) if entry in self._values else getattr(self._system, self._name)[entry]

    def __getattr__(self, name: str) -> Any:
        return getattr(getattr(self._system, self._name), name)


class WholeRows:
    """Serves the outputs of one bound simulation."""

    def __init__(self, simulation: IpiSimulation) -> None:
        self._simulation = simulation
        self._aheads = [
            _Ahead(each) for each in simulation.outputs if hasattr(each, "what") or hasattr(each, "outlist")
        ]

    def compute(self) -> None:
        """Compute the outputs that are due after this step."""
        simulation = self._simulation
        if not softexit.triggered:
            due = [each for each in self._aheads if each.output.active()]
            side_by_side = simulation.threading and len(simulation.syslist) > 1
            list((simulation.executor.map if side_by_side else map)(_Ahead.compute, due))
