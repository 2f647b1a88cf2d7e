"""Read the system that a checkpoint holds, without building its ring polymers or loading its force fields."""

from __future__ import annotations

from contextlib import suppress
from pathlib import Path
from typing import Any
from xml.parsers import expat

from ipi.inputs.system import InputSystem
from ipi.utils.io.inputs.io_xml import xml_handler

from .._errors import CayleyError
from ._notes import Note, keep_note, note_in

# The positions, the momenta, and the momenta of a GLE take nearly all the room in a checkpoint.
_BULKY = ("q", "p", "s")


class _Found(Exception):
    """The first system has been read, so the rest of the file is not needed."""


class _Handler(xml_handler):
    system: Any = None

    def characters(self, data: str) -> None:
        if self.open[self.level].name not in _BULKY:
            super().characters(data)

    def endElement(self, name: str) -> None:
        node = self.open[self.level]
        super().endElement(name)
        if name in _BULKY:
            self.open[self.level].fields.pop()
        if name == "system":
            self.system = node
            raise _Found


class StoredSystem:
    """The first system of a checkpoint, which is the one that i-PI's <initialize> reads."""

    def __init__(self, path: Path) -> None:
        handler = _Handler()
        parser = expat.ParserCreate()
        parser.buffer_text = True
        parser.StartElementHandler = handler.startElement
        parser.EndElementHandler = handler.endElement
        parser.CharacterDataHandler = handler.characters
        parser.ProcessingInstructionHandler = lambda target, content: keep_note(handler, target, content)
        with path.open("rb") as stream, suppress(_Found, expat.ExpatError):
            parser.ParseFile(stream)
        if handler.system is None:
            raise CayleyError(f"{path} is no whole checkpoint of i-PI, since it has no <system> that can be read.")
        self._node = handler.system

    @property
    def note(self) -> Note:
        return note_in(self._node)

    def text(self, name: str) -> str:
        """Return the text in one tag of the system, or an empty string if it has no such tag."""
        nodes = (node for own_name, node in self._node.fields if own_name == name)
        return "".join(text for node in nodes for kind, text in node.fields if kind == "_text").strip()

    def parsed(self, *names: str) -> Any:
        """Return i-PI's parsed form of the system with just these tags. Its <beads> lack positions and momenta."""
        system = InputSystem()
        for name, node in self._node.fields:
            if name in names:
                getattr(system, name).parse(node)
        return system
