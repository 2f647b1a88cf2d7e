"""The things of ours that ride on i-PI's objects. An object that does not select us has none of them."""

from __future__ import annotations

from typing import Any, Generic, TypeVar

Value = TypeVar("Value")


class Attachment(Generic[Value]):
    """One kind of thing that we attach to i-PI's objects, under an attribute name that i-PI does not use."""

    def __init__(self, attribute: str) -> None:
        self.attribute = attribute

    def of(self, owner: object) -> Value | None:
        """Return what is attached to `owner`, or None."""
        return getattr(owner, self.attribute, None)

    def required(self, owner: object) -> Value:
        """Return what is attached to an `owner` that must have it."""
        return getattr(owner, self.attribute)

    def attach(self, owner: object, value: Value | None) -> None:
        setattr(owner, self.attribute, value)


# On a system or a tag: our note, which a checkpoint keeps beside i-PI's own tags. See `_notes.py`.
NOTE = Attachment[dict[str, Any]]("cayley_note")
# On a node of i-PI's XML parser: the text of that note.
NOTE_TEXT = Attachment[str]("cayley_note")
