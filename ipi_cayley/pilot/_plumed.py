"""Let PLUMED run in a scratch folder, so that it neither changes nor leaves any file of the user's."""

from __future__ import annotations

import re
import shutil
from pathlib import Path

# A keyword of PLUMED's input whose value may name files or folders, with that value.
_NAMES_FILES = re.compile(r"\b(\w*(?:FILE|DIR|OUT|STRUCTURE|REFERENCE)\w*=)([^\s#{}]+)")


def copy_plumed_input(name: str, folder: Path, scratch: Path) -> str:
    """Copy PLUMED's input, and the files that it names, from `folder` to `scratch`. Return the copy's name.

    Every path in the copy points into `scratch`, also one that was absolute or led upwards.
    """

    def localise(path: str) -> str:
        local = path if Path(path).name == path else re.sub(r"[^\w.-]", "_", path).lstrip(".")
        if (folder / path).is_file():
            shutil.copyfile(folder / path, scratch / local)
        elif (folder / path).is_dir():
            (scratch / local).mkdir(exist_ok=True)
        return local

    local_name = localise(name)
    text = (folder / name).read_text(errors="replace")
    text = _NAMES_FILES.sub(lambda found: found[1] + ",".join(map(localise, found[2].split(","))), text)
    (scratch / local_name).write_text(text)
    return local_name
