"""End a pilot in the two ways in which i-PI ends a run early: by a file called EXIT, and by <total_time>."""

from __future__ import annotations

import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from ._endings import Stopped


class Limits:
    """`exit_file` is None if nothing may stop the work, and `seconds` is 0 if it has no limit of time."""

    def __init__(self, exit_file: Path | None, seconds: float) -> None:
        self._exit_file = exit_file
        self._seconds = seconds
        self._began = time.monotonic()
        self._longest_piece = 0.0  # in seconds

    def require_no_exit(self) -> None:
        if self._exit_file is not None and self._exit_file.exists():
            raise Stopped(f"stopped, since there is a file {self._exit_file}. Remove it before you go on.")

    @contextmanager
    def piece_of_work(self) -> Iterator[None]:
        """Start a piece only if it should end in time. The first always starts, so that every job gets further."""
        self.require_no_exit()
        start = time.monotonic()
        if self._seconds > 0 and self._longest_piece and start + self._longest_piece > self._began + self._seconds:
            raise Stopped(f"stopped, since the <total_time> of {self._seconds:g} s is used up.")
        yield
        self._longest_piece = max(self._longest_piece, time.monotonic() - start)
