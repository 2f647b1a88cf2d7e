"""`i-pi-cayley run`: the real `i-pi`, with the plugin registered whether or not the start-up hook is on."""

from __future__ import annotations

import runpy
import sys

from .. import register
from .._launcher import launcher


def main(arguments: list[str]) -> int:
    script = launcher()
    register()
    sys.argv = [script, *arguments]
    runpy.run_path(script, run_name="__main__")
    return 0
