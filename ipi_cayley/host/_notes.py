"""Keep notes of our own in a checkpoint, in such a way that i-PI without the plugin still reads it.

A note is an XML processing instruction with a JSON object in it, `<?ipi-cayley {...}?>`. It belongs to the tag that it
stands in. Every XML parser passes over an instruction that it does not know.
"""

from __future__ import annotations

import json
from typing import Any

from .._errors import CayleyError
from ._attached import NOTE_TEXT

TARGET = "ipi-cayley"
DAMAGED = f"the note <?{TARGET} ...?> in the checkpoint is damaged.\nDelete that line; the run does not need it."
Note = dict[str, Any]


def note_text(note: Note) -> str:
    """Return the line that holds a note."""
    content = json.dumps(note).replace(">", r"\u003e")
    return f"<?{TARGET} {content}?>\n"


def keep_note(handler: Any, target: str, content: str) -> None:
    """Attach an instruction that i-PI's XML handler has met to the tag that is open, if it is a note of ours."""
    if target == TARGET:
        NOTE_TEXT.attach(handler.open[handler.level], content)


def note_in(node: Any) -> Note:
    """Return the note in one node of i-PI's XML parser. It is empty if there is none."""
    try:
        return dict(json.loads("{}" if (text := NOTE_TEXT.of(node)) is None else text))
    except (ValueError, TypeError, RecursionError):
        raise CayleyError(DAMAGED) from None
