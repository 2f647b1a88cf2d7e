"""Compile our loops with Numba. Importing this takes half a second, so only the modules with such loops do."""

from __future__ import annotations

import os
import sys
from collections.abc import Callable
from functools import cache
from typing import Any

from numba import config, njit

from ._errors import CayleyError

_CACHE = os.path.join(os.environ.get("XDG_CACHE_HOME") or "~/.cache", "ipi-cayley")

if config.DISABLE_JIT:
    raise CayleyError("NUMBA_DISABLE_JIT is set, but this run needs loops that Numba compiles. Unset that variable.")


def compiled(**options: Any) -> Callable[[Callable[..., Any]], Any]:
    """Return a decorator that compiles a function, and keeps the result on disk for later runs if it can."""

    def decorate(function: Callable[..., Any]) -> Any:
        # Numba would keep it inside the installed package, where an uninstall leaves it behind.
        chosen, config.CACHE_DIR = config.CACHE_DIR, config.CACHE_DIR or os.path.expanduser(_CACHE)
        try:
            return njit(function, cache=True, error_model="numpy", **options)
        except RuntimeError:  # Numba has found no folder that it can write to
            _say_that_nothing_is_kept()
            return njit(function, error_model="numpy", **options)
        finally:
            config.CACHE_DIR = chosen

    return decorate


@cache
def _say_that_nothing_is_kept() -> None:
    print(
        "ipi-cayley: Numba cannot write to any folder for its cache, so every run first compiles for up to a minute. "
        "Set NUMBA_CACHE_DIR to a folder of yours.",
        file=sys.stderr,
    )
