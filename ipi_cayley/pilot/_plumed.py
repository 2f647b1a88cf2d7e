"""Let PLUMED run in a scratch folder, so that it neither changes nor leaves any file of the user's."""

from __future__ import annotations

import re
import shutil
from pathlib import Path
from typing import NamedTuple

# A keyword of PLUMED's input with its value, which is one word, or several in braces.
_KEYWORD = re.compile(r"\b(\w+)=(\{[^{}]*\}|[^\s#{}]+)")
# The value of such a keyword is a path even if nothing is there yet. Any other is one only if it names a file.
_TAKES_PATHS = re.compile(r"(?i)\w*(FILE|DIR|OUT|STRUCTURE|REFERENCE)\w*")
_INCLUDED = re.compile(r"(?i)\bINCLUDE\b[^#]*?\bFILE=\{?\s*([^\s#{}]+)")
# On a restart PLUMED reads these files, unless its input names others.
_DEFAULT_FILES = ("HILLS", "KERNELS")


class PlumedFiles(NamedTuple):
    """All that PLUMED may read, by the path that it gets in the scratch folder."""

    inputs: dict[str, str]  # the texts of its input and of those that it includes, the main one first
    data: dict[str, Path]  # the user's other files
    folders: set[str]


def _local_name(path: str) -> str:
    return path if Path(path).name == path != ".." else re.sub(r"[^\w.-]|^\.", "_", path)


def _is_file(path: Path) -> bool:
    try:
        return path.is_file()
    except OSError:  # a long formula is too long for a name
        return False


def plumed_files(name: str, folder: Path) -> PlumedFiles:
    """Find the files of PLUMED's input `name`, as it is run in `folder`. No path in the returned texts leads out."""
    found, named = PlumedFiles({}, {}, set()), set(_DEFAULT_FILES)

    def localise_word(keyword: str, word: str) -> str:
        if not (_TAKES_PATHS.fullmatch(keyword) or _is_file(folder / word)):
            return word
        named.add(word)
        return _local_name(word)

    def localise(match: re.Match[str]) -> str:
        keyword, value = match.groups()
        if "=" in value and value.startswith("{"):  # keywords of its own, as in a switching function
            return f"{keyword}={_KEYWORD.sub(localise, value)}"
        return f"{keyword}=" + re.sub(r"[^\s,{}]+", lambda word: localise_word(keyword, word[0]), value)

    pending = [name]
    while pending:
        path = pending.pop()
        text = (folder / path).read_text(errors="replace")
        found.inputs[_local_name(path)] = _KEYWORD.sub(localise, text)
        included = _INCLUDED.findall(re.sub("#.*", "", text))
        pending += [each for each in included if _is_file(folder / each) and _local_name(each) not in found.inputs]
    for path in sorted(named):
        local = _local_name(path)
        if local in found.inputs:
            continue
        if _is_file(folder / path):
            found.data[local] = folder / path
        elif (folder / path).is_dir():
            found.folders.add(local)
            # The walkers of a metadynamics share a folder, and add their number to the name of a file.
            shared = (each for each in sorted((folder / path).iterdir()) if each.stem in named and each.is_file())
            found.data.update({f"{local}/{each.name}": each for each in shared})
    return found


def copy_plumed_input(name: str, folder: Path, scratch: Path) -> str:
    """Copy PLUMED's input, and the files that it names, from `folder` to `scratch`. Return the copy's name."""
    found = plumed_files(name, folder)
    for each in found.folders:
        (scratch / each).mkdir(exist_ok=True)
    for local, path in found.data.items():
        shutil.copyfile(path, scratch / local)
    for local, text in found.inputs.items():
        (scratch / local).write_text(text)
    return _local_name(name)
