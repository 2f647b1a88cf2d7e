"""Open the text of an input for editing."""

from __future__ import annotations

import re
from pathlib import Path
from typing import Any

from .._errors import CayleyError
from ._json_text import JsonText
from ._settings import InputFile
from ._xml_text import XmlText


class Document:
    """The text of an XML or JSON input. `root` is its <simulation> tag, through which it is edited."""

    def __init__(self, source: InputFile) -> None:
        if source.obstacle:
            raise CayleyError(f"cannot edit {source.path}: {source.obstacle}.")
        text = source.text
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
