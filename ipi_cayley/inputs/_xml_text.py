"""Edit the tags of an XML input in its own text, so that all else stays as it was typed."""

from __future__ import annotations

import html
import re
from xml.parsers import expat
from xml.sax.saxutils import escape

_START = re.compile(rb"""<[^\s/>]+(?:\s+[^\s=]+\s*=\s*(?:"[^"]*"|'[^']*'))*""")
_COMMENT = r"(?s)<!--.*?-->"


class Tag:
    """One XML element, kept as the pieces of text in which it was typed: its start tag, its
    contents and its end tag.
    """

    def __init__(self, name: str, opening: str = "", closer: str = ">") -> None:
        self.name = name
        self._opening = opening or f"<{name}"
        self._closer = closer
        self._parts: list[Tag | str] = []
        self._closing = "" if closer.endswith("/>") else f"</{name}>"

    def __str__(self) -> str:
        return "".join(map(str, [self._opening, self._closer, *self._parts, self._closing]))

    def children(self, *names: str) -> list[Tag]:
        return [part for part in self._parts if isinstance(part, Tag) and part.name in names]

    def _attribute(self, name: str) -> re.Match[str] | None:
        return re.search(rf"""\s+{name}\s*=\s*(["'])(.*?)\1""", self._opening, re.DOTALL)

    def get(self, name: str) -> str | None:
        found = self._attribute(name)
        return html.unescape(found[2]).strip() if found else None

    def set(self, name: str, value: str | None) -> None:
        """Set an attribute, or remove it if `value` is None."""
        found = self._attribute(name)
        quote = "'" if "='" in self._opening else '"'
        if found:
            start, end = found.span(0 if value is None else 2)
            self._opening = self._opening[:start] + (value or "") + self._opening[end:]
        elif value is not None:
            self._opening += f" {name}={quote}{value}{quote}"

    @property
    def text(self) -> str:
        typed = re.sub(_COMMENT, "", "".join(part for part in self._parts if isinstance(part, str)))
        pieces = re.split(r"(?s)<!\[CDATA\[(.*?)\]\]>", typed)
        return "".join(piece if index % 2 else html.unescape(piece) for index, piece in enumerate(pieces)).strip()

    @text.setter
    def text(self, value: str) -> None:
        self._open_up()
        pieces = re.split(r"(?s)(<!--.*?-->)", "".join(map(str, self._parts)))
        filled = [index for index in range(0, len(pieces), 2) if pieces[index].strip()] or [0]
        for index in filled:
            pieces[index] = pieces[index].replace(pieces[index].strip(), escape(value) if index == filled[0] else "", 1)
        self._parts = list(pieces)

    def _open_up(self) -> None:
        if not self._closing:
            self._closer, self._closing = ">", f"</{self.name}>"

    def add(self, name: str) -> Tag:
        """Add an empty tag after the last child, with the same indentation, and return it."""
        self._open_up()
        last = max((index for index, part in enumerate(self._parts) if isinstance(part, Tag)), default=-1)
        indent = re.search(r"\n[ \t]*$", str(self._parts[last - 1])) if last > 0 else None
        if indent and (rest := re.match(r"[^\n]*(?=\n)", str(self._parts[last + 1]))) and "<!--" in rest[0]:
            self._parts[last + 1 : last + 2] = [rest[0], str(self._parts[last + 1])[rest.end() :]]
            if rest[0].count("<!--") == rest[0].count("-->"):  # a comment stays on the line of its tag
                last += 1
        self._parts[last + 1 : last + 1] = [indent[0] if indent else "", tag := Tag(name, closer="/>")]
        return tag

    def remove(self, child: Tag) -> None:
        index = self._parts.index(child)
        if index and isinstance(before := self._parts[index - 1], str):
            self._parts[index - 1] = re.sub(r"\n[ \t]*$", "", before)
        del self._parts[index]


class XmlText:
    """An XML input. `root` is its <simulation> tag, and `str()` gives the edited text."""

    def __init__(self, text: str) -> None:
        self._document = Tag("", closer="/>")
        data = text.encode()
        stack = [self._document]
        done = 0
        parser = expat.ParserCreate("utf-8")

        def take(end: int) -> str:
            nonlocal done
            start = done
            done = end
            return data[start:end].decode()

        def start(name: str, _: object) -> None:
            stack[-1]._parts.append(take(parser.CurrentByteIndex))
            opening = take(next(_START.finditer(data, done)).end())
            stack[-1]._parts.append(tag := Tag(name, opening, take(data.index(b">", done) + 1)))
            stack.append(tag)

        def end(_: str) -> None:
            if (tag := stack.pop())._closing:
                tag._parts.append(take(parser.CurrentByteIndex))
                tag._closing = take(data.index(b">", done) + 1)

        parser.StartElementHandler = start
        parser.EndElementHandler = end
        parser.Parse(data, True)
        self._document._parts.append(take(len(data)))
        (self.root,) = self._document.children("simulation")

    def __str__(self) -> str:
        return "".join(map(str, self._document._parts))
