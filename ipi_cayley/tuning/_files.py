"""The files that `tune` writes beside the new input, and their names."""

from __future__ import annotations

import os
import re
from pathlib import Path

import numpy as np
from ipi.inputs.system import InputSystem

from .._errors import CayleyError
from .._files import draft_of
from ..host._checkpoint_text import writing_carefully
from ..host._protocols import IpiSystem
from ..inputs._settings import InputFile


class Files:
    """The absolute paths of all that belongs to one new input."""

    def __init__(self, source: InputFile, target: Path) -> None:
        self._folder = source.folder.resolve()
        self.target = Path(os.path.abspath(target))
        count = len(source.systems)
        stem = self.target.stem
        names = [f"{stem}.start.chk"] if count == 1 else [f"{stem}.start-{index}.chk" for index in range(count)]
        # The start of each system, by its index. That of a run at constant energy stays the user's. It moves to a file
        # only if it stands in the input itself, so that the run can tell from which step its momenta come.
        needed = [each.mode != "nve" or each.start.is_inline for each, *_ in source.systems]
        self.starts = {index: self.target.with_name(name) for index, name in enumerate(names) if needed[index]}
        self._forbidden = set("<>&,'[]" if re.search(r'<system_template|"system_template"', source.text) else "")
        self.journal = self.target.with_name(f"{self.target.name}.pilot")

    def require_free(self) -> None:
        for path in () if draft_of(self.target).exists() else self.starts.values():  # else a kill has left them
            if os.path.lexists(path):
                raise CayleyError(f"{path} exists, and tune never overwrites. Give --write a new name.")
        if self.journal.exists() and not self.journal.is_dir():
            raise CayleyError(f"{self.journal} exists, and tune needs that name. Give --write a new name.")
        if not os.access(self.target.parent, os.W_OK):
            raise CayleyError(f"cannot write to {self.target.parent}. Give --write another folder.")
        if odd := set(self.name_in_input(self.target)) & self._forbidden:
            raise CayleyError(f"a template cannot name a file with {min(odd)!r} in its path. Give --write another.")

    def name_in_input(self, path: Path) -> str:
        """Return how the new input names a file. i-PI looks where it is started, which is the old input's folder."""
        name = path.name if path.parent.resolve() == self._folder else str(path)
        return f"./{name}" if name[0].isspace() else name


def checkpoint_text(system: IpiSystem) -> str:
    """Return a checkpoint that holds just this system, for <initialize> to read."""
    stored = InputSystem()
    system.nm.bosons = np.zeros(0, int)  # it has none, but i-PI can store that only once the system is bound
    stored.store(system)
    with writing_carefully():
        return f"<simulation>\n{stored.write(name='system', indent='  ')}</simulation>\n"
