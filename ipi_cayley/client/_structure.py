"""Read the client's structure: anything that ASE reads, or that i-PI starts from.

i-PI sends the positions and the cell, so what matters here is the elements, their order, whether there is a cell, and
what the file says of charge and spin.
"""

from __future__ import annotations

import contextlib
import io
import json
import re
import tempfile
from collections.abc import Mapping
from pathlib import Path
from xml.etree import ElementTree

import ase.io
import numpy as np
from ase import Atoms
from ase.units import Bohr

from .._errors import CayleyError
from .._files import open_text, require_readable
from ._comment import extended_part, stated_electrons
from ._elements import pdb_readings, readings, settle

MAX_BYTES = 2**31
MAX_ATOMS = 10_000_000
_IPI_CELL = re.compile(r"CELL[(\[{](abcABC|H|GENH)[)\]}]: ")


def read_structure(path: Path, elements: Mapping[str, str] | None = None) -> Atoms:
    """Read the first frame of a file, which is periodic if the file gives a cell.

    `elements` gives the symbol for any label that is unclear.
    """
    require_readable(path, MAX_BYTES)
    try:
        atoms = _read(path, elements or {})
    except CayleyError as error:
        raise CayleyError(f"{path}: {error.reason}") from None
    except Exception as error:  # noqa: BLE001  (each of ASE's many readers fails in its own way)
        detail = " ".join(f"{type(error).__name__}: {error}".split())[:120]
        raise CayleyError(
            f"cannot read a structure from {path} ({detail}). Check that it is whole, that text is in UTF-8, and that "
            "its extension is right."
        ) from None
    if len(atoms) == 0:
        raise CayleyError(f"{path} holds no atoms. Name the structure file that i-PI starts from.")
    # i-PI applies its own constraints, and needs the true forces.
    atoms.set_constraint()
    return atoms


def _read(path: Path, elements: Mapping[str, str]) -> Atoms:
    with open_text(path) as stream:
        head = stream.read(65536)
        if "\0" in head:  # a binary or compressed format
            return _renamed(ase.io.read(path, index=0, do_not_split_by_at_sign=True), elements)
        first = head.lstrip().partition("\n")[0].strip()
        suffix = path.suffix.lower()
        # i-PI takes an xyz file under any name. Other formats may start with a number too, but not with these rows.
        is_xyz = first.isdecimal() and ("xyz" in suffix or re.match(r"\s*\d+.*\n.*\n\s*\d*[A-Za-z]\S*( +\S+){3}", head))
        if is_xyz and int(first) > MAX_ATOMS:
            raise CayleyError(f"it announces {int(first):,} atoms, more than the limit of {MAX_ATOMS:,}.")
        text = head + stream.read()
    if is_xyz:
        return _read_xyz(text.lstrip(), int(first), elements)
    if suffix == ".pdb" or re.search(r"(?m)^CRYST1? .*\n(ATOM|HETATM)", head):
        return _read_pdb(text, elements)
    if first.startswith("<") and "<simulation" in head:
        return _read_checkpoint(text, elements)
    if first.startswith("{") and '"labels"' in text and '"q"' in text:  # i-PI's own JSON
        frame = json.loads(text.lstrip().partition("\n")[0])
        return Atoms(_symbols(frame["labels"], elements), cell=frame["cell"], pbc=True)
    with tempfile.TemporaryDirectory() as folder:
        clean = Path(folder, path.name)  # ASE tells formats by the name
        clean.write_text(text, encoding="utf-8")
        return _renamed(ase.io.read(clean, index=0, do_not_split_by_at_sign=True), elements)


def _symbols(labels: list[str], elements: Mapping[str, str]) -> list[str]:
    known = {label: readings(label) for label in set(labels)}
    return settle(((label, known[label]) for label in labels), elements)


def _renamed(atoms: Atoms, elements: Mapping[str, str]) -> Atoms:
    atoms.symbols = _symbols(atoms.get_chemical_symbols(), elements)
    return atoms


def _read_xyz(text: str, count: int, elements: Mapping[str, str]) -> Atoms:
    _, comment, *lines = text.split("\n", count + 5)[: count + 5]
    rows = [row for line in lines[:count] if (row := line.split())]
    if len(rows) < count:
        raise CayleyError(f"it is cut short: it announces {count} atoms and lists {len(rows)}.")
    extended = extended_part(comment)
    # Extended xyz describes its columns as name:type:width. Atomic numbers, if it has them, decide.
    columns = re.search(r"Properties\s*=\s*\"?([^\s\"]+)", extended)
    fields = (columns[1] if columns else "species:S:1").split(":")
    if "species" in fields[::3] and not {"Z", "numbers"} & set(fields[::3]):
        column = sum(map(int, fields[2 : fields.index("species") : 3]))
        for row, symbol in zip(rows, _symbols([row[column] for row in rows], elements), strict=True):
            row[column] = symbol

    def frame(title: str, *more: str) -> str:
        return "\n".join([str(count), title, *map(" ".join, rows), *more]) + "\n"

    if _IPI_CELL.search(comment) and not extended:
        atoms = _read_with_ipi("xyz", frame(comment))
    else:
        vectors = (line for line in lines[count:] if line.lstrip().startswith("VEC"))
        atoms = ase.io.read(io.StringIO(frame(extended, *vectors)), index=0, format="extxyz")
        if _IPI_CELL.search(comment) and not atoms.cell.any():
            atoms.cell = _read_with_ipi("xyz", f"1\n{comment}\nH 0 0 0\n").cell
            atoms.pbc = atoms.cell.any()
    keyed = {key: value for key, value in atoms.info.items() if not re.search("(?i)charge|spin|mult", key)}
    atoms.info = keyed | stated_electrons(comment)
    return atoms


def _read_pdb(text: str, elements: Mapping[str, str]) -> Atoms:
    lines = re.split(r"(?m)^END", text.lstrip("\n"), maxsplit=1)[0].splitlines()
    if odd := [i for i, line in enumerate(lines, 1) if re.search("ATOM|HETATM", line[:16]) and not line.isprintable()]:
        raise CayleyError(f"line {odd[0]} has a tab or a control character, and columns matter in PDB. Use spaces.")
    records = {index: line.ljust(80) for index, line in enumerate(lines) if line.startswith(("ATOM", "HETATM"))}
    # Programs that ignore the standard's columns start every name in column 13, or end it in 16.
    starts = {len(line[12:16]) - len(line[12:16].lstrip()) for line in records.values()}
    aligned = 1 in starts and max(starts) == 1
    symbols = settle(((line[12:16].strip(), pdb_readings(line, aligned)) for line in records.values()), elements)
    for (index, line), symbol in zip(records.items(), symbols, strict=True):
        lines[index] = f"{line[:12]}{symbol:>4}{line[16:76]}{symbol:>2}"
    clean = "\n".join([*lines, "END\n"])
    if re.match(r"TITLE.*(cell|positions)\{.*\nCRYST", clean):
        atoms = _read_with_ipi("pdb", clean)
    else:
        try:
            atoms = ase.io.read(io.StringIO(clean), index=0, format="proteindatabank")
        except ValueError:  # i-PI's columns are looser than the standard's
            atoms = _read_with_ipi("pdb", clean)
        if not atoms.cell.any() and re.match(r"(TITLE.*\n)?CRYST", clean):  # and so is its name for this record
            atoms = _read_with_ipi("pdb", clean)
    if np.allclose(atoms.cell, np.eye(3)):  # the standard's way to say that there is none
        atoms.cell = None
        atoms.pbc = False
    charges = [re.fullmatch(r"(\d)([-+])", line[78:80]) for line in records.values()]
    if any(charges):
        atoms.set_initial_charges([int(each[2] + each[1]) if each else 0 for each in charges])
    return atoms


def _read_checkpoint(text: str, elements: Mapping[str, str]) -> Atoms:
    root = ElementTree.fromstring(text.lstrip())
    names, cell = (re.findall(r"[^\s,\[\]]+", root.findtext(f"system/{tag}", "")) for tag in ("beads/names", "cell"))
    if not names:
        raise CayleyError("it is an input without atoms. Name the file in its <initialize>, or a checkpoint.")
    return Atoms(_symbols(names, elements), cell=np.array(cell, float).reshape(3, 3).T * Bohr, pbc=True)


def _read_with_ipi(mode: str, text: str) -> Atoms:
    """Read a structure with i-PI's own reader. The labels in `text` must be element symbols."""
    from ipi.utils.io import read_file

    with contextlib.redirect_stdout(io.StringIO()):
        frame = read_file(mode, io.StringIO(text), dimension="length")
    cell = np.array(frame["cell"].h).T * Bohr
    periodic = bool((cell.diagonal() > 0).all())  # i-PI marks a missing cell with -1
    positions = np.array(frame["atoms"].q).reshape(-1, 3) * Bohr
    return Atoms([str(name) for name in frame["atoms"].names], positions, cell=cell if periodic else None, pbc=periodic)
