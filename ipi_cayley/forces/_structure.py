"""Read the client's structure: anything that ASE reads, or i-PI's own xyz and pdb.

i-PI sends the positions and the cell, so what matters here is the elements, their order and the periodicity.
"""

from __future__ import annotations

import contextlib
import io
import re
import tempfile
from pathlib import Path

import ase.io
import numpy as np
from ase import Atoms
from ase.units import Bohr

from .._errors import CayleyError
from .._text import decode, require_readable

MAX_BYTES = 2**31
MAX_ATOMS = 10_000_000
_ISOTOPES = {"D": "H", "T": "H"}
_IPI_CELL = re.compile(r"#\s*CELL[(\[{]")


def read_structure(path: Path) -> Atoms:
    """The first frame of a file. It is periodic if the file gives a cell."""
    require_readable(path, MAX_BYTES)
    try:
        atoms = _read(path)
    except CayleyError:
        raise
    except Exception as error:  # noqa: BLE001  (each of ASE's many readers fails in its own way)
        detail = " ".join(f"{type(error).__name__}: {error}".split())[:120]
        raise CayleyError(
            f"cannot read a structure from {path} ({detail}). Check that it is whole and its extension is right."
        ) from None
    if len(atoms) == 0:
        raise CayleyError(f"{path} holds no atoms. Name the structure file that i-PI starts from.")
    # i-PI applies its own constraints, and needs the true forces.
    atoms.set_constraint()
    return atoms


def _read(path: Path) -> Atoms:
    with path.open("rb") as stream:
        head, _ = decode(stream.read(65536), whole=False)
        if "\0" in head:  # a binary or compressed format
            return ase.io.read(path, index=0, do_not_split_by_at_sign=True)
        lines = head.lstrip().split("\n", 2)
        is_xyz = lines[0].strip().isdecimal() and "xyz" in path.suffix.lower()
        if is_xyz and int(lines[0]) > MAX_ATOMS:
            raise CayleyError(f"{path} announces {int(lines[0]):,} atoms, more than the limit of {MAX_ATOMS:,}.")
        stream.seek(0)
        text, _ = decode(stream.read())
    if len(lines) > 1 and lines[0].strip().isdecimal() and _IPI_CELL.search(lines[1]):
        return _read_with_ipi("xyz", text.lstrip(), path)
    if path.suffix.lower() == ".pdb" and re.match(r"TITLE.*(cell|positions)\{", lines[0]):
        return _read_with_ipi("pdb", text.lstrip(), path)
    with tempfile.TemporaryDirectory() as folder:
        clean = Path(folder, path.name)  # ASE tells formats by the name
        clean.write_text(text.lstrip() if is_xyz else text, encoding="utf-8")
        try:
            return ase.io.read(clean, index=0, do_not_split_by_at_sign=True)
        except Exception:
            # i-PI's columns are looser than the standard's, and it knows D for deuterium.
            if path.suffix.lower() not in (".pdb", ".xyz") or "Lattice" in head:
                raise
            return _read_with_ipi(path.suffix.lower()[1:], text.lstrip(), path)


def _read_with_ipi(mode: str, text: str, path: Path) -> Atoms:
    from ipi.utils.io import read_file

    with contextlib.redirect_stdout(io.StringIO()):
        frame = read_file(mode, io.StringIO(text), dimension="length")
    names = [str(name) for name in frame["atoms"].names]
    if "" in names:
        raise CayleyError(f"{path} is cut short: it announces {len(names)} atoms and lists {names.index('')}.")
    cell = np.array(frame["cell"].h).T * Bohr
    periodic = bool((cell.diagonal() > 0).all())  # i-PI marks a missing cell with -1
    positions = np.array(frame["atoms"].q).reshape(-1, 3) * Bohr
    symbols = [_ISOTOPES.get(name, name) for name in names]
    return Atoms(symbols, positions, cell=cell if periodic else None, pbc=periodic)
