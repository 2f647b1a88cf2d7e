"""Learn from an input or a checkpoint which properties files its run writes, and under what conditions."""

from __future__ import annotations

import contextlib
import io
from collections.abc import Iterator
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

from ipi.engine import initializer
from ipi.engine.beads import Beads
from ipi.engine.properties import Properties

from .._errors import CayleyError
from .._files import working_in
from ..checking._remarks import wrong_statistics
from ..host._checkpoint import StoredSystem
from ..host._conditions import Forcefields
from ..host._outputs import described
from ..host._parts import exchanged
from ..host._protocols import IpiSystem
from ..host._record import Record, SimulationParts
from ..inputs._parse import parse_whole
from ..inputs._read import read_input
from ._table import Heading


class Written(NamedTuple):
    """One properties file of one system."""

    name: str  # its path from the folder in which i-PI runs
    system: int  # the index
    stride: int
    headings: list[Heading]


class Source:
    """An input or a checkpoint. Its atoms are read only if a properties file lacks a record of its own."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self._input = read_input(path, "summarise")
        self.folder = self._input.folder  # in which the files lie that it starts from
        with self._as_ipi_would():
            self._parsed = parse_whole(self._input.text)
            self._outputs = self._parsed.output.fetch()
        self.step = int(self._parsed.step.fetch())
        self._prefix = f"{self._outputs.prefix}." if self._outputs.prefix else ""

    @contextlib.contextmanager
    def _as_ipi_would(self) -> Iterator[None]:
        """Work quietly in the input's folder, and turn whatever i-PI raises there into one sentence."""
        try:
            with working_in(self.folder), contextlib.redirect_stdout(io.StringIO()):
                yield
        except CayleyError:
            raise
        except OSError as error:
            raise CayleyError(
                f"{self.path} starts from {error.filename}, which cannot be read. Name its RESTART instead."
            ) from None
        except Exception as error:  # noqa: BLE001  (i-PI's readers raise every kind)
            cause = " ".join(str(error).split())[:200] or type(error).__name__
            if isinstance(error, EOFError | UnboundLocalError):  # the second is what a file without a frame gives
                cause = "a file that it starts from is empty or cut short"
            raise CayleyError(f"i-PI cannot start {self.path}: {cause}. Name its RESTART instead.") from None

    @property
    def selects_us(self) -> bool:
        return any(system[0].selects_us for system in self._input.systems)

    @cached_property
    def files(self) -> list[Written]:
        sizes = {name: entry.get("size", 1) for name, entry in Properties().property_dict.items()}
        found = []
        for output in self._outputs:
            if hasattr(output, "outlist") and output.stride > 0:
                texts = [str(text).strip() for text in output.outlist]
                counts = [sizes.get(described(text).name, 1) for text in texts]
                headings = [Heading(t, n if isinstance(n, int) else 1) for t, n in zip(texts, counts, strict=True)]
                for index, system in enumerate(self._input.systems):
                    lead = f"{system[0].prefix}_" if system[0].prefix else ""
                    found.append(Written(lead + self._prefix + output.filename, index, output.stride, headings))
        return found

    def flaw_of(self, file: Written) -> str:
        """Return a sentence if i-PI samples a wrong distribution for this system, or else an empty string."""
        flaws = (flaw for settings in self._input.systems[file.system] for flaw in wrong_statistics(settings))
        return next(flaws, "")

    def record_of(self, file: Written) -> Record:
        """Return the record that a run with our flag would have written into this file."""
        with self._as_ipi_would():
            return self._parts.record(file.system, file.name, 0, file.stride)

    @cached_property
    def _parts(self) -> SimulationParts:
        systems = [tag.fetch() for name, tag in self._parsed.extra if name == "system"]
        for system in systems:
            _read_its_atoms(system)
        return SimulationParts(systems, Forcefields(self._parsed), self._parsed.smotion.fetch(), self._prefix)


def _read_its_atoms(system: IpiSystem) -> None:
    """Give a system the atoms and the cell that it starts from.

    i-PI's own reader of checkpoints would fail on one of version 2. In older versions it would also load the force
    fields, and PLUMED would then move the run's files aside.
    """

    def state_in(checkpoint: str) -> tuple[Beads, Any, None]:
        stored = StoredSystem(Path(checkpoint)).parsed("beads", "cell")
        return stored.beads.fetch(), stored.cell.fetch(), None

    system.init.queue = [each for each in system.init.queue if each[0] not in ("velocities", "momenta", "gle")]
    with exchanged(initializer, {"init_chk": state_in}):
        system.init.init_stage1(system)
