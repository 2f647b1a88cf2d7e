"""Write the columns and the conditions of a run into its properties files, so that `summary` need not guess them."""

from __future__ import annotations

from contextlib import suppress
from typing import Any

from ._conditions import Forcefields
from ._protocols import IpiSimulation
from ._record import OVERHEATED, Record, SimulationParts, record_line
from ._shutdown import drop_unfinished_row


class Recorder:
    """Serves one bound simulation. `parsed` is i-PI's parsed form of its input."""

    def __init__(self, simulation: IpiSimulation, parsed: Any) -> None:
        self._simulation = simulation
        self._outputs = [output for output in simulation.outputs if hasattr(output, "outlist") and output.stride > 0]
        self._indices = [simulation.syslist.index(output.system) for output in self._outputs]
        self._forcefields = Forcefields(parsed) if self._outputs else None
        self._latest: dict[str, Record] = {}  # by the name of the file

    def record(self) -> None:
        """Record the present conditions, unless they are those last recorded. A script may change them between runs."""
        simulation = self._simulation
        prefix = self._simulation.outtemplate.prefix
        if self._forcefields is None:
            return
        parts = SimulationParts(simulation.syslist, self._forcefields, simulation.smotion, prefix and f"{prefix}.")
        for output, index in zip(self._outputs, self._indices, strict=True):
            record = parts.record(index, output.filename, int(simulation.step), int(output.stride))
            latest = self._latest.get(output.filename)
            if output.out is None or (latest and latest._replace(step=record.step) == record):
                continue
            if latest is None and output.mode == "a":  # i-PI writes no header on a restart, whatever has changed
                drop_unfinished_row(output.out.name)
                output.out.seek(0, 2)
                output.print_header()
            output.out.write(record_line(record))
            self._latest[output.filename] = record

    def mark_overheated(self) -> None:
        """Say in the closed files that their last rows are wrong."""
        for output in self._outputs:
            with suppress(OSError), open(output.filename, "a") as stream:
                stream.write(OVERHEATED + "\n")
