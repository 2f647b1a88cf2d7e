"""What a checkpoint says of its atoms, read without building its simulation."""

from __future__ import annotations

import re
from xml.etree import ElementTree


def labels_and_cell(text: str) -> tuple[list[str], list[str]]:
    """The entries of these two arrays of the first system. An input that has no such array gives none."""
    root = ElementTree.fromstring(text.lstrip())
    labels, cell = (re.findall(r"[^\s,\[\]]+", root.findtext(f"system/{tag}", "")) for tag in ("beads/names", "cell"))
    return labels, cell
