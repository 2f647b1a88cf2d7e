"""The files that `tune` writes beside the new input, and their names."""

from __future__ import annotations

import os
from pathlib import Path
from typing import Any

from ipi.inputs.system import InputSystem

from .._errors import CayleyError
from ..inputs._settings import InputFile


class Files:
    """The absolute paths of all that belongs to one new input."""

    def __init__(self, source: InputFile, target: Path) -> None:
        self._folder, self.target = source.folder.resolve(), Path(os.path.abspath(target))
        count, stem = len(source.systems), self.target.stem
        names = [f"{stem}.start.chk"] if count == 1 else [f"{stem}.start-{index}.chk" for index in range(count)]
        self.starts = [self.target.with_name(name) for name in names]
        self.journal = self.target.with_name(f"{self.target.name}.pilot")

    def require_free(self) -> None:
        for path in self.starts:
            if path.exists() or path.is_symlink():
                raise CayleyError(f"{path} exists, and tune never overwrites. Give --write a new name.")
        if self.journal.exists() and not self.journal.is_dir():
            raise CayleyError(f"{self.journal} exists, and tune needs that name. Give --write a new name.")
        if not os.access(self.target.parent, os.W_OK):
            raise CayleyError(f"cannot write to {self.target.parent}. Give --write another folder.")
        if odd := set(self.name_in_input(self.starts[0])) & set("<>&,:'\"{}[]"):
            raise CayleyError(f"an i-PI input cannot name a file with {min(odd)!r} in its path. Give --write another.")

    def name_in_input(self, path: Path) -> str:
        """Return how the new input names a file. i-PI looks where it is started, which is the old input's folder."""
        return path.name if path.parent.resolve() == self._folder else str(path)


def checkpoint_text(system: Any) -> str:
    """Return a checkpoint that holds just this bound system, for <initialize> to read."""
    stored = InputSystem()
    stored.store(system)
    return f"<simulation>\n{stored.write(name='system', indent='  ')}</simulation>\n"


def write_all(texts: dict[Path, str]) -> None:
    """Write new files. If one cannot be written, those before it are removed again."""
    written: list[Path] = []
    try:
        for path, text in texts.items():
            with path.open("x", encoding="utf-8") as stream:
                written.append(path)
                stream.write(text)
    except OSError as error:
        for each in written:
            each.unlink()
        raise CayleyError(f"cannot write {path}: {error.strerror}.") from None
