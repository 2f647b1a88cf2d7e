"""Compile our loops with Numba. Importing this takes half a second, so only the modules with such loops do."""

from __future__ import annotations

import hashlib
import os
import re
import sys
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

from numba import config, njit

from ._errors import CayleyError

_CACHE = os.path.join(os.environ.get("XDG_CACHE_HOME") or "~/.cache", "ipi-cayley")
_RELATIVE_IMPORT = re.compile(rb"(?m)^from (\.+)([\w.]+) import")

if config.DISABLE_JIT:
    raise CayleyError("NUMBA_DISABLE_JIT is set, but this run needs loops that Numba compiles. Unset that variable.")


def compiled(**options: Any) -> Callable[[Callable[..., Any]], Any]:
    """Return a decorator that compiles a function, and keeps the result on disk for later runs if it can."""

    def decorate(function: Callable[..., Any]) -> Any:
        # Numba would keep it inside the installed package, where an uninstall leaves it behind. It also takes a result
        # for current even if an imported module has changed, so each state of the sources gets a folder of its own.
        chosen = config.CACHE_DIR
        sources = _digest_of_sources(Path(function.__code__.co_filename))
        config.CACHE_DIR = os.path.join(chosen or os.path.expanduser(_CACHE), sources)
        try:
            dispatcher = njit(function, cache=True, error_model="numpy", **options)
        except RuntimeError:  # Numba has found no folder that it can write to
            _say_that_nothing_is_kept()
            return njit(function, error_model="numpy", **options)
        finally:
            config.CACHE_DIR = chosen
        for name in "load_overload", "save_overload":
            setattr(dispatcher._cache, name, _never_failing(getattr(dispatcher._cache, name)))
        return dispatcher

    return decorate


@cache
def _digest_of_sources(module: Path) -> str:
    """Return a hash of a module's source, and of all modules of its package that it imports, however indirectly."""
    hasher = hashlib.sha256()
    found = [module]
    for path in found:
        source = path.read_bytes() if path.is_file() else b""
        hasher.update(source)
        for dots, name in _RELATIVE_IMPORT.findall(source):
            imported = path.parents[len(dots) - 1].joinpath(*name.decode().split(".")).with_suffix(".py")
            if imported not in found:
                found.append(imported)
    return hasher.hexdigest()[:16]


def _never_failing(use_of_the_cache: Callable[..., Any]) -> Callable[..., Any]:
    """Wrap the loading or the saving of a result, so that a full disk or a damaged file only costs a compilation."""

    def guarded(*args: Any) -> Any:
        try:
            return use_of_the_cache(*args)
        except Exception:  # noqa: BLE001  (a damaged pickle raises every kind)
            _say_that_nothing_is_kept()
            return None

    return guarded


@cache
def _say_that_nothing_is_kept() -> None:
    print(
        "ipi-cayley: Numba cannot use its cache, so this run first compiles for up to a minute. "
        "Set NUMBA_CACHE_DIR to a new folder of yours, on a disk that has room.",
        file=sys.stderr,
    )


def thread_count() -> int:
    """Return how many threads our loops may use. NUMBA_NUM_THREADS decides, else OMP_NUM_THREADS, else the cores."""
    for_open_mp = os.environ.get("OMP_NUM_THREADS", "").partition(",")[0].strip()
    if "NUMBA_NUM_THREADS" not in os.environ and for_open_mp.isdecimal():
        return max(min(int(for_open_mp), config.NUMBA_NUM_THREADS), 1)
    return int(config.NUMBA_NUM_THREADS)
