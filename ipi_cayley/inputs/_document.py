"""Open the text of an input for editing, and save it under a new name."""

from __future__ import annotations

import re
from pathlib import Path
from typing import Any

from .._errors import CayleyError
from ._json_text import JsonText
from ._settings import InputFile
from ._xml_text import XmlText


def require_free(target: Path) -> None:
    """Refuse a name for a new file if the name is taken, or if its folder is missing."""
    if target.exists() or target.is_symlink():
        raise CayleyError(f"{target} exists, and --write never overwrites. Give it a new name.")
    if not target.parent.is_dir():
        raise CayleyError(f"cannot write {target}: there is no folder {target.parent}.")


class Document:
    """The text of an XML or JSON input. `root` is its <simulation> tag, through which it is edited."""

    def __init__(self, source: InputFile) -> None:
        text, self._encoding, self._newline = source.text, source.encoding, source.newline
        self.is_json = text.lstrip().startswith("{")
        if text.lstrip().startswith("<?xml"):  # i-PI takes nothing before it, and the file will be UTF-8
            text = re.sub(r"""^(<\?xml[^>]*encoding\s*=\s*["'])(?!(?i:utf-8))[^"']*""", r"\1UTF-8", text.lstrip())
        self._text = JsonText(text) if self.is_json else XmlText(text)
        self.root: Any = self._text.root

    def __str__(self) -> str:
        return str(self._text)

    def require_suitable_name(self, target: Path) -> None:
        if self.is_json != (target.suffix == ".json"):
            raise CayleyError(
                "i-PI reads a file as JSON if, and only if, its name ends in .json. Give --write such a name."
            )

    def save(self, target: Path) -> list[str]:
        """Write a new file in UTF-8. Return a line for the list of changes if the source had another encoding."""
        try:
            with target.open("x", encoding="utf-8", newline=self._newline) as stream:
                stream.write(str(self))
        except OSError as error:
            raise CayleyError(f"cannot write {target}: {error.strerror}. Give --write another name.") from None
        return [] if self._encoding == "utf-8" else [f"saved as UTF-8, not {self._encoding}"]
