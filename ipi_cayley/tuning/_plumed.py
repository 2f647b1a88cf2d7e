"""Let PLUMED run in a scratch folder, where it reads what it would in the run, and changes no file of the user's.

Its input stays as it is, and each file that a word in it names is copied to the same relative path. Only a path that
leads out of the folder is rewritten.
"""

from __future__ import annotations

import glob
import os
import re
import shutil
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from .._files import open_text

# A keyword of PLUMED's input with its value, which is one word, or several in braces.
_KEYWORD = re.compile(r"\b(\w+)=(\{[^{}]*\}|[^\s#{}]+)")
_INCLUDED = re.compile(r"(?i)\bINCLUDE\b[^#]*?\bFILE=\{?\s*([^\s#{}]+)")
# On a restart PLUMED reads these files, unless its input names others.
_DEFAULT_FILES = ("HILLS", "KERNELS", "DELTAFS")


class PlumedFiles(NamedTuple):
    """All that PLUMED may read, by the path that it gets in the scratch folder."""

    inputs: dict[str, str]  # the texts of its input and of those that it includes, the main one first
    data: dict[str, Path]  # the user's other files
    folders: set[str]


def _local(path: str) -> str:
    leads_out = os.path.isabs(path) or ".." in Path(path).parts
    return re.sub(r"[^\w.-]|^\.", "_", path) if leads_out else path


def _with_endings(folder: Path, word: str) -> Iterator[str]:
    """Yield the file that a word names, and those to which PLUMED has added a walker's number or a variable's name."""
    stem, suffix = os.path.splitext(glob.escape(word))
    patterns = stem + suffix, f"{stem}{suffix}.*", f"{stem}.[0-9]*{suffix}"
    yield from (name for each in patterns for name in glob.glob(each, root_dir=folder) if (folder / name).is_file())


def plumed_files(name: str, folder: Path) -> PlumedFiles:
    """Find the files of PLUMED's input `name`, as it is run in `folder`."""
    found = PlumedFiles({}, {}, set())
    words = set(_DEFAULT_FILES)
    walkers = {""}

    def localise(match: re.Match[str]) -> str:
        keyword, value = match.groups()
        if "=" in value and value.startswith("{"):  # keywords of its own, as in a switching function
            return f"{keyword}={_KEYWORD.sub(localise, value)}"
        (walkers if keyword.upper() == "WALKERS_DIR" else words).update(re.findall(r"[^\s,{}]+", value))
        return f"{keyword}=" + re.sub(r"[^\s,{}]+", lambda word: _local(word[0]), value)

    pending = [name]
    while pending:
        with open_text(folder / (path := pending.pop())) as stream:
            text = stream.read()
        found.inputs[_local(path)] = _KEYWORD.sub(localise, text)
        included = _INCLUDED.findall(re.sub("#.*", "", text))
        pending += [each for each in included if os.path.isfile(folder / each) and _local(each) not in found.inputs]
    for shared in sorted(walkers):
        for word in sorted(words):
            for each in _with_endings(folder / shared, word):
                found.data[os.path.join(_local(shared), _local(each))] = folder / shared / each
    for word in sorted(words | walkers):
        if os.path.isdir(folder / os.path.dirname(word)):
            found.folders.add(os.path.dirname(_local(word)))
        if os.path.isdir(folder / word):
            found.folders.add(_local(word))
            if word not in walkers and not folder.resolve().is_relative_to((folder / word).resolve()):
                inside = (each for each in sorted((folder / word).rglob("*")) if each.is_file())
                found.data.update({f"{_local(word)}/{each.relative_to(folder / word)}": each for each in inside})
    return found


def copy_plumed_input(name: str, folder: Path, scratch: Path) -> str:
    """Copy PLUMED's input, and the files that it names, from `folder` to `scratch`. Return the copy's name."""
    found = plumed_files(name, folder)
    for each in *found.folders, *map(os.path.dirname, [*found.data, *found.inputs]):
        (scratch / each).mkdir(parents=True, exist_ok=True)
    for local, path in found.data.items():
        shutil.copyfile(path, scratch / local)
    for local, text in found.inputs.items():
        (scratch / local).write_text(text, encoding="utf-8")
    return _local(name)
