"""Keep each piece of a pilot's work on disk, so that a pilot that was cut short goes on where it stopped.

The pilot is a deterministic program, given the results of its pieces. Run again, it asks for the same pieces in the
same order, and gets those that are done without a force call. A piece is known by a hash of all that leads to it.
"""

from __future__ import annotations

import hashlib
import re
import zipfile
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from .. import __version__
from .._files import file_digest
from ..inputs._parse import contents_of
from ..inputs._settings import InputFile
from ._plumed import plumed_files
from ._session import Session

Record = dict[str, Any]
# The version of the pieces. It is part of every hash, so a pilot never takes up pieces that it might misread.
_VERSION = 5
_OWN_FILE = re.compile(r"[0-9a-f]{24}\.(npz|draft|mark|calls)|calls")
# These settings say only where and for how long a job runs. A batch queue may change them from one job to the next.
_OF_THE_JOB = ("address", "port", "slots", "timeout", "latency", "sockets_prefix", "total_time", "total_steps")


def digest(*parts: object) -> str:
    """Return a hash of arrays and of values with a stable `repr`."""
    hasher = hashlib.sha256(str(_VERSION).encode())
    for part in parts:
        hasher.update(part.tobytes() if isinstance(part, np.ndarray) else repr(part).encode())
    return hasher.hexdigest()[:24]


def identity_of(source: InputFile) -> str:
    """Return a hash of an input and of the files that it reads: its structure, cell, masses, potential and bias."""
    contents, files = contents_of(source.text, _OF_THE_JOB)
    for tag, name in files:
        contents.append(file_digest(source.folder / name))
        if tag.startswith("plumed") and (source.folder / name).is_file():
            plumed = plumed_files(name, source.folder)
            contents += [plumed.inputs, *map(file_digest, plumed.data.values())]
    return digest(__version__, contents)


def _calls_file(folder: Path, identity: str) -> Path:
    return folder / f"{identity}.calls"


def state_of_work(folder: Path, identity: str) -> str:
    """Return a sentence on the work that a folder holds for the input with this identity, or an empty string."""
    if _calls_file(folder, identity).exists():
        return f" It goes on from what {folder.name} holds."
    if any(folder.glob("*.npz")):
        return f" It starts anew, since the input or one of its files has changed since the work in {folder.name}."
    return ""


class Journal:
    """The pieces of one pilot. Without a `folder`, nothing is kept. Those of another `identity` are never used."""

    def __init__(self, session: Session, folder: Path | None, identity: str = "") -> None:
        self._session = session
        self.folder = folder
        self._input = identity
        self._counted: set[str] = set()  # the pilot may ask for one piece of work twice, but pays for it once
        self.recalled_calls = 0  # the force calls that an earlier run spent on the pieces that were taken up
        self._earlier_calls = 0  # all force calls of earlier runs, also those of pieces that were cut short
        with suppress(OSError, ValueError):
            self._earlier_calls = int(_calls_file(folder, identity).read_text()) if folder else 0

    @property
    def spent(self) -> int:
        """The force calls that have led to this point. The budget counts these, so that a pilot repeats its choices."""
        return self._session.calls + self.recalled_calls

    @property
    def all_calls(self) -> int:
        """Every force call of this run and of the earlier ones, whether or not its result was of use."""
        return self._session.calls + self._earlier_calls

    def note_calls(self) -> None:
        """Write down `all_calls`, for a later run."""
        if self.folder is not None and self.folder.is_dir():
            _calls_file(self.folder, self._input).write_text(str(self.all_calls))

    def recall(self, key: str, work: Callable[[], Record]) -> Record:
        """Return the stored result of a piece, or else do its work and store that."""
        is_counted = key in self._counted
        self._counted.add(key)
        if (record := self.stored(key)) is not None:
            calls = 0 if is_counted else int(record["calls"])
            self.recalled_calls += calls
            self._session.on_calls(calls)
            return record
        before = self._session.calls
        with self._session.limits.piece_of_work():
            return self.store(key, work() | {"calls": self._session.calls - before})

    def stored(self, key: str) -> Record | None:
        if self.folder is None:
            return None
        try:
            with np.load(self.folder / f"{digest(self._input, key)}.npz") as arrays:
                return dict(arrays)
        except (OSError, ValueError, EOFError, zipfile.BadZipFile):  # a damaged piece is done again
            return None

    def store(self, key: str, record: Record) -> Record:
        if self.folder is not None:
            self.folder.mkdir(exist_ok=True)
            draft = self.folder / f"{digest(self._input, key)}.draft"
            with draft.open("wb") as stream:
                np.savez(stream, **record)
            draft.replace(draft.with_suffix(".npz"))
            self.note_calls()
        return record

    def mark(self, key: str) -> bool:
        """Note that something happened at a piece, and say whether it had happened there before."""
        if self.folder is None or not self.folder.is_dir():
            return False
        path = self.folder / f"{digest(self._input, key)}.mark"
        was_there = path.exists()
        path.touch()
        return was_there


def discard(folder: Path) -> None:
    """Remove the pieces of a pilot that has ended, and their folder unless something else has been put there."""
    for path in list(folder.glob("*")):
        if _OWN_FILE.fullmatch(path.name):
            path.unlink()
    with suppress(OSError):
        folder.rmdir()
