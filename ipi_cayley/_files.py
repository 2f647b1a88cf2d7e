"""Read the user's files as text, and write new ones so that no failure or kill leaves half a file."""

from __future__ import annotations

import hashlib
import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TextIO

from ._errors import CayleyError


def require_readable(path: Path, limit: int) -> None:
    """Refuse a file that is missing, empty, or larger than `limit` bytes, without reading it."""
    try:
        size = path.stat().st_size
        if not path.is_file():
            raise CayleyError(f"{path} is not a regular file. Name the file itself.")
        path.open("rb").close()
    except OSError as error:
        raise CayleyError(f"cannot read {path}: {error.strerror}. Check the path.") from None
    if size == 0:
        raise CayleyError(f"{path} is empty.")
    if size > limit:
        raise CayleyError(f"{path} holds {size / 2**20:,.0f} MiB, more than the limit of {limit // 2**20:,} MiB.")


def open_text(path: Path) -> TextIO:
    """Open a file as UTF-8, as i-PI does. Bytes of another encoding can only be in a comment, and are replaced."""
    return path.open(encoding="utf-8-sig", errors="replace")


def file_digest(path: Path) -> str:
    """Return a hash of what a file holds, or an empty string if there is no such file that can be read."""
    hasher = hashlib.sha256()
    try:
        if not path.is_file():
            return ""
        with path.open("rb") as stream:
            while chunk := stream.read(2**20):
                hasher.update(chunk)
    except (OSError, ValueError):
        return ""
    return hasher.hexdigest()


def require_free(target: Path, option: str) -> None:
    """Refuse the name that an option gives a new file, if it is taken or if its folder is missing."""
    if os.path.lexists(target):
        raise CayleyError(f"{target} exists, and {option} never overwrites. Give it a new name.")
    if not os.path.isdir(target.parent):
        raise CayleyError(f"cannot write {target}: there is no folder {target.parent}.")


def draft_of(path: Path) -> Path:
    """Return the hidden name under which a file is written, before it gets its own."""
    return path.with_name(f".{path.name}.draft")


def write_new(contents: Mapping[Path, bytes]) -> None:
    """Write new files, all or none. The last is the main one: while its draft is there, the others are unfinished."""
    *_, main = contents
    is_taken_up = draft_of(main).exists()
    placed = []
    try:
        for path, data in contents.items():
            with draft_of(path).open("wb") as stream:
                stream.write(data)
                stream.flush()
                os.fsync(stream.fileno())
        for path in contents:
            if os.path.lexists(path) and (path == main or not is_taken_up):
                raise FileExistsError(0, "it exists")
            placed.append(draft_of(path).replace(path))
    except BaseException as error:
        for each in *placed, *map(draft_of, contents):
            with suppress(OSError):
                each.unlink()
        if isinstance(error, OSError):
            raise CayleyError(f"cannot write {path}: {error.strerror}. Nothing was written.") from None
        raise


@contextmanager
def working_in(folder: Path) -> Iterator[None]:
    home = os.getcwd()
    os.chdir(folder)
    try:
        yield
    finally:
        os.chdir(home)
