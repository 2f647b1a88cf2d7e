"""Find and change the tags of an input, whether it is XML text, JSON text, or a tree that i-PI has parsed.

A tag of any of these has a `name` and a `text`, and the methods `children`, `get`, `set`, `add` and `remove`.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any


class ParsedTag:
    """One node of i-PI's parser, as such a tag. It cannot `add` a child."""

    def __init__(self, node: Any) -> None:
        self._node = node
        self.name = node.name

    def children(self, *names: str) -> list[ParsedTag]:
        return [ParsedTag(node) for name, node in self._node.fields if name in names]

    def get(self, name: str) -> str | None:
        value = self._node.attribs.get(name)
        return None if value is None else value.strip()

    def set(self, name: str, value: str | None) -> None:
        others = {key: old for key, old in self._node.attribs.items() if key != name}
        self._node.attribs = others if value is None else others | {name: value}

    @property
    def text(self) -> str:
        return "".join(text for name, text in self._node.fields if name == "_text").strip()

    @text.setter
    def text(self, value: str) -> None:
        self._node.fields = [("_text", value)]

    def remove(self, child: ParsedTag) -> None:
        self._node.fields = [field for field in self._node.fields if field[1] is not child._node]


def system_tags(root: Any) -> Iterator[tuple[Any, Any, Any]]:
    """Yield each system's <system> tag, in i-PI's order, with its <system_template> and <instance> or None twice.

    The instances of a template share one tag. It is None if the template is a string, which cannot be edited.
    """
    for tag in root.children("system", "system_template"):
        if tag.name == "system":
            yield tag, None, None
            continue
        for instance in tag.children("instance"):
            yield next(iter(inside(tag, "template", "system")), None), tag, instance


def inside(tag: Any, parents: str | tuple[str, ...], name: str) -> list[Any]:
    """Return the tags with this name in those children of `tag` that have one of the names `parents`."""
    names = (parents,) if isinstance(parents, str) else parents
    return [each for parent in tag.children(*names) for each in parent.children(name)]


def inside_motions(tag: Any, *names: str, motion: str = "motion") -> list[Any]:
    """Return the tags with these names from the motion of `tag`, including the members of a `multi` motion."""
    found = []
    for each in tag.children(motion):
        found += [*each.children(*names), *inside_motions(each, *names, motion=motion)]
    return found


def child(tag: Any, name: str) -> Any:
    """Return the first child with this name, which is added if there is none."""
    return next(iter(tag.children(name)), None) or tag.add(name)


def remove(tag: Any, *names: str) -> None:
    """Remove all children with these names."""
    for each in reversed(tag.children(*names)):
        tag.remove(each)
