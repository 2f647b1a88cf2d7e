"""Hand the command line to the module of its subcommand."""

from __future__ import annotations

import argparse
import importlib
import io
import os
import sys
import traceback

from .. import __version__
from .._errors import CayleyError

# A command's module is imported only when it runs: each has its own slow imports.
_COMMANDS = {
    "demo": "compare stock i-PI and the capped step on liquid water",
    "tune": "try an input on its own forces, and write a faster one",
    "summary": "print the averages of a run with their error bars, and whether to go on",
    "check": "take a quick look at the time step and the beads of an input",
    "client": "serve an ASE calculator to i-PI over a socket",
    "run": "run i-pi with the plugin loaded; takes i-PI's own arguments",
}


def main() -> int:
    parser = argparse.ArgumentParser(
        prog="i-pi-cayley",
        description="The strongly stable Cayley integrator for i-PI.",
        epilog="commands:\n" + "\n".join(f"  {name:9}{text}" for name, text in _COMMANDS.items()),
        usage="%(prog)s [-h] [--version] COMMAND ...",
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("--version", action="version", version=f"%(prog)s {__version__}")
    parser.add_argument("command", choices=_COMMANDS, metavar="COMMAND", help="see COMMAND --help")
    command = parser.parse_args(sys.argv[1:2]).command
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="replace")  # a terminal may be unable to show a character of a file's name
    try:
        status = importlib.import_module(f"._{command}", __package__).main(sys.argv[2:])
        sys.stdout.flush()
    except KeyboardInterrupt:
        return 130
    except BrokenPipeError:  # a reader such as `head` has gone
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())  # or Python fails again as it exits
        return 141
    except Exception as error:
        if isinstance(error, CayleyError) or command == "run":  # i-PI itself ends as it does without us
            raise
        # Python would end with the status 1, which a job script takes for "submit again".
        place = traceback.extract_tb(error.__traceback__)[-1]
        print(
            f"ipi-cayley: {command} has failed unexpectedly, with {error!r} in line {place.lineno} of "
            f"{os.path.basename(place.filename)}. Check that its files are whole, and otherwise report this as a "
            "fault.",
            file=sys.stderr,
        )
        return 2
    return status
