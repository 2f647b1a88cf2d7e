"""Run one benchmark by its name, or list them all."""

from __future__ import annotations

import ast
import importlib
import sys
from pathlib import Path

SUBJECTS = "step", "sampled", "tuned", "reports"
HERE = Path(__file__).parent


def scripts() -> dict[str, Path]:
    """Return the file of each benchmark, by its name."""
    return {path.stem: path for subject in SUBJECTS for path in sorted((HERE / subject).glob("[a-z]*.py"))}


def _first_line(path: Path) -> str:
    return (ast.get_docstring(ast.parse(path.read_text(encoding="utf-8"))) or "").partition("\n")[0]


def listing() -> str:
    lines = ["usage: python -m benchmarks NAME [--quick] [--out DIR]"]
    for subject in SUBJECTS:
        lines += ["", _first_line(HERE / subject / "__init__.py")]
        lines += [f"  {name:20} {_first_line(path)}" for name, path in scripts().items() if path.parent.name == subject]
    return "\n".join(lines)


def main() -> None:
    name = sys.argv[1] if len(sys.argv) > 1 else "--help"
    if name in ("-h", "--help"):
        print(listing())
    elif name in scripts():
        sys.argv[:2] = [f"python -m benchmarks {name}"]
        importlib.import_module(f"benchmarks.{scripts()[name].parent.name}.{name}").main()
    else:
        raise SystemExit(f"There is no benchmark named {name}. `python -m benchmarks` lists them.")


if __name__ == "__main__":
    main()
