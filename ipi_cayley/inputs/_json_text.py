"""Edit the tags of a JSON input as those of an XML one, and change its text only where a value has changed."""

from __future__ import annotations

import json
import re
from typing import Any

_BLANK = re.compile(r"\s*")


class Tag:
    """The JSON value at one key or index, with the methods of an XML tag.

    i-PI reads an object's `attributes` and `value` as those of a tag, and a list as repeated tags.
    """

    def __init__(self, name: str, owner: Any, key: str | int) -> None:
        self.name = name
        self._owner = owner
        self._key = key

    def _fields(self) -> dict[str, Any]:
        value = self._owner[self._key]
        return value if isinstance(value, dict) else {"value": value}

    def _as_object(self) -> dict[str, Any]:
        self._owner[self._key] = fields = self._fields()
        return fields

    def children(self, *names: str) -> list[Tag]:
        fields = self._fields()
        found = []
        for name, value in fields.items():
            if name in names:
                repeated = isinstance(value, list)
                found += [Tag(name, value, i) for i in range(len(value))] if repeated else [Tag(name, fields, name)]
        return found

    def get(self, name: str) -> str | None:
        value = self._fields().get("attributes", {}).get(name)
        return None if value is None else str(value).strip()

    def set(self, name: str, value: str | None) -> None:
        if value is not None:
            attributes = self._as_object().setdefault("attributes", {})
            attributes[name] = _like(attributes.get(name), value)
        elif self.get(name) is not None:
            del self._fields()["attributes"][name]

    @property
    def text(self) -> str:
        return str(self._fields().get("value", "")).strip()

    @text.setter
    def text(self, value: str) -> None:
        old = self._owner[self._key]
        if isinstance(old, dict) and "attributes" in old:
            self._owner[self._key] = {"attributes": None, "value": None} | old
            self._owner[self._key]["value"] = _like(old.get("value"), value)
        else:
            self._owner[self._key] = _like(old, value)

    def add(self, name: str) -> Tag:
        """Add an empty tag, and return it. A name that is there already becomes a list."""
        fields = self._as_object()
        if name not in fields:
            fields[name] = {}
            return Tag(name, fields, name)
        fields[name] = [*fields[name], {}] if isinstance(fields[name], list) else [fields[name], {}]
        return Tag(name, fields[name], len(fields[name]) - 1)

    def remove(self, child: Tag) -> None:
        del child._owner[child._key]
        if self._fields().get(child.name) == []:
            del self._fields()[child.name]


def _like(old: object, text: str) -> Any:
    """Return `text` as a number if the value that it replaces was one."""
    return json.loads(text) if isinstance(old, int | float) and re.fullmatch(r"[\d.e+-]+", text) else text


class JsonText:
    """A JSON input. `root` is its simulation, and `str()` gives the edited text."""

    def __init__(self, text: str) -> None:
        self._text = text
        self._holder = [json.loads(text)]
        top = Tag("simulation", self._holder, 0)
        (self.root,) = top.children("simulation") or [top]

    def __str__(self) -> str:
        start = self._skip(0)
        new, end = self._rewritten(start, self._holder[0])
        return self._text[:start] + new + self._text[end:]

    def _skip(self, position: int) -> int:
        return next(_BLANK.finditer(self._text, position)).end()

    def _rewritten(self, start: int, new: Any) -> tuple[str, int]:
        """Return the text for `new` in place of the value at `start`, and the position at which that value ends."""
        text = self._text
        decode = json.JSONDecoder().raw_decode
        old, end = decode(text, start)
        if old == new:
            return text[start:end], end
        is_alike = old and new and type(old) is type(new) and isinstance(old, dict | list)
        if not is_alike or (isinstance(old, list) and len(old) != len(new)):
            return json.dumps(new), end
        members = []
        position = start
        indent = ""
        for key in old if isinstance(old, dict) else range(len(old)):
            first = position + 1
            value = self._skip(position + 1)
            indent = text[first:value]
            if isinstance(old, dict):
                value = self._skip(self._skip(decode(text, value)[1]) + 1)
            kept = isinstance(old, list) or key in new
            body, after = self._rewritten(value, new[key] if kept else old[key])
            if kept:
                members.append(text[first:value] + body)
            position = self._skip(after)
        if isinstance(old, dict):
            members += [f"{indent or ' '}{json.dumps(key)}: {json.dumps(new[key])}" for key in new if key not in old]
        return text[start : self._skip(start + 1)] + ",".join(members).lstrip() + text[after:end], end
