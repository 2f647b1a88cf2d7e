"""Let every text survive a checkpoint of a simulation that selects us, and give such a checkpoint our notes.

i-PI writes a text as it is, so an apostrophe in a prefix or an ampersand in a path makes the whole file unreadable. It
also loses the prime of a label such as H5', and splits a label at a comma.
"""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any
from xml.sax.saxutils import escape

import numpy as np

from .._names import bare_label
from ._attached import NOTE
from ._notes import note_in, note_text
from ._parts import exchanged

_is_careful = ContextVar("is_careful", default=False)
Writer = Callable[..., str]


@contextmanager
def writing_carefully(is_wanted: bool = True) -> Iterator[None]:
    """Turn on the changes of this module while a block writes a checkpoint. Otherwise i-PI's text stays as it is."""
    token = _is_careful.set(is_wanted)
    try:
        yield
    finally:
        _is_careful.reset(token)


def write_attribute(original: Writer, attribute: Any, name: str = "") -> str:
    text = original(attribute, name)
    if not _is_careful.get():
        return text
    value = text[len(f"{name}='") : -1]
    return f"{name}='" + escape(value, {"'": "&apos;"}) + "'"


def write_tag(original: Writer, tag: Any, name: str = "", indent: str = "", text: str = "\n") -> str:
    if not _is_careful.get():
        return original(tag, name, indent, text)
    note = NOTE.of(tag)
    return original(tag, name, indent, escape(text) + (f"{indent}   {note_text(note)}" if note else ""))


def _as_listed(label: str) -> str:
    """Return a label as it comes back from one of i-PI's lists."""
    return bare_label(re.sub(r"[,\[\]]", "_", label))


def write_beads(original: Writer, beads: Any, *args: Any, **kwargs: Any) -> str:
    """If a list cannot hold the labels, write stand-ins into it, and the labels themselves into a note."""
    if not _is_careful.get():
        return original(beads, *args, **kwargs)
    labels = [str(label) for label in beads.names.value]
    if all(label == _as_listed(label) for label in set(labels)):
        return original(beads, *args, **kwargs)
    stand_ins = np.array([_as_listed(label) for label in labels])
    NOTE.attach(beads, None)
    with exchanged(beads.names, {"value": stand_ins}), exchanged(beads, {NOTE.attribute: {"labels": labels}}):
        return original(beads, *args, **kwargs)


def restore_labels(beads: Any, node: Any) -> None:
    """Give parsed <beads> the labels in their note, unless the user has changed the list since."""
    labels = [str(label) for label in note_in(node).get("labels", ())]
    if labels and [_as_listed(label) for label in labels] == list(beads.names.value):
        beads.names.value = np.array(labels)
