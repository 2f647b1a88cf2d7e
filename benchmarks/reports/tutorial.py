"""Run the commands of docs/tutorial.md, and print the page with their present output.

In each `console` block of the page, a line that starts with "$ " is a command, and the lines after it are its output.
"""

from __future__ import annotations

import os
import re
import shutil
import subprocess
import sysconfig
import tempfile
from pathlib import Path

ROOT = Path(__file__).parents[2]
PAGE = ROOT / "docs" / "tutorial.md"
_BLOCK = re.compile(r"(?s)(?<=```console\n).*?(?=```)")


def run_page(folder: Path, address: str) -> str:
    """Return the page with fresh output. The commands run on a copy of the examples, with a socket of this name."""
    shutil.copytree(ROOT / "examples", folder / "examples")
    work = folder / "examples" / "tutorial"
    (work / "input.xml").write_text((work / "input.xml").read_text().replace(">water<", f">{address}<"))
    environment = os.environ | {"PATH": f"{sysconfig.get_path('scripts')}:{os.environ['PATH']}", "OMP_NUM_THREADS": "1"}

    def run_block(block: re.Match[str]) -> str:
        shown, clients = [], []
        for command in re.findall(r"(?m)^\$ (.*)", block[0]):
            line = ["bash", "-o", "pipefail", "-c", command.replace("--unix water", f"--unix {address}").rstrip("& ")]
            shown.append(f"$ {command}\n")
            if command.endswith("&"):
                clients.append(subprocess.Popen(line, cwd=work, env=environment, stdout=subprocess.DEVNULL))
            else:
                shown.append(subprocess.check_output(line, cwd=work, env=environment, text=True))
        for client in clients:
            if client.wait(timeout=60):
                raise RuntimeError(f"{client.args} failed")
        return "".join(shown).replace(address, "water")

    return _BLOCK.sub(run_block, PAGE.read_text())


def main() -> None:
    with tempfile.TemporaryDirectory() as scratch:
        print(run_page(Path(scratch), f"tutorial-{os.getpid()}"), end="")
