"""Give each instance of a <system_template> a value of its own, through a label that we add to the template."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from ..host._tags import child

# The label for the starting file. i-PI replaces it last.
START_LABEL = "%start%"


def _items(tag: Any) -> list[str]:
    return [item.strip() for item in tag.text.strip().removeprefix("[").removesuffix("]").split(",")]


def _write(tag: Any, items: Sequence[str]) -> None:
    tag.text = f"[{', '.join(items)}]"
    tag.set("shape", None)


def _drop_label(template: Any, label: str) -> None:
    """Remove a label and its values, if the template has it."""
    labels = child(template, "labels")
    if label in _items(labels):
        column = _items(labels).index(label)
        for tag in labels, *template.children("instance"):
            _write(tag, [item for index, item in enumerate(_items(tag)) if index != column])


def set_label(template: Any, label: str, values: Sequence[str]) -> None:
    """Give a label one value for each instance, in the place of any that it had."""
    _drop_label(template, label)
    for tag, item in zip([child(template, "labels"), *template.children("instance")], [label, *values], strict=True):
        _write(tag, [*_items(tag), item])
