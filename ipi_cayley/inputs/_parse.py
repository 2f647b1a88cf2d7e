"""Parse an input or a checkpoint with i-PI's parser, but within limits on its size."""

from __future__ import annotations

import codecs
import glob
import json
import re
from collections import Counter
from collections.abc import Collection, Iterator
from pathlib import Path
from typing import Any
from xml.parsers import expat

from ipi.inputs.simulation import InputSimulation
from ipi.utils.io.inputs.io_xml import xml_handler

from .._errors import CayleyError
from .._files import open_text

MAX_BYTES, MAX_DEPTH, MAX_TAGS, MAX_SYSTEMS = 2**28, 64, 200_000, 2048
# The arrays that decide the scheme. Any other that is long, or in a file of its own, is left out.
_NEEDED = {
    "frequencies",
    "open_paths",
    "bosons",
    "nmts",
    "mts_weights",
    "labels",
    "instance",
    "names",
    "m",
    "masses",
    "C",
}
_LONG = 10_000  # characters
# The XML parser is fed this many characters at a time.
_CHUNK = 2**24
# Text of this many characters is not the name of a file.
_LONGEST_NAME = 256
_STRUCTURES = ("xyz", "pdb", "chk", "ase")


class _LimitedHandler(xml_handler):
    """i-PI's XML handler, with limits on the tags. Unless the file is wanted `whole`, long arrays are cut short."""

    def __init__(self, whole: bool) -> None:
        super().__init__()
        self.whole = whole
        self.tags = self.length = 0

    def startElement(self, name: str, attrs: dict[str, str]) -> None:
        self.tags = self.tags + 1
        self.length = 0
        _require_limits(self.level, self.tags)
        super().startElement(name, attrs)

    def characters(self, data: str) -> None:
        if self.whole or self.length <= _LONG or self.open[self.level].name in _NEEDED:
            super().characters(data)
        self.length += len(data)


def _require_limits(depth: int, tags: int) -> None:
    if depth >= MAX_DEPTH:
        raise CayleyError(f"its tags are nested deeper than the limit of {MAX_DEPTH}.")
    if tags > MAX_TAGS:
        raise CayleyError(f"it has more tags than the limit of {MAX_TAGS:,}.")


def _parse_xml(text: str, whole: bool = False) -> Any:
    handler = _LimitedHandler(whole)
    parser = expat.ParserCreate()
    parser.buffer_text = True
    parser.StartElementHandler, parser.EndElementHandler = handler.startElement, handler.endElement
    parser.CharacterDataHandler = handler.characters
    parser.ProcessingInstructionHandler = handler.processingInstruction
    try:
        for first in range(0, len(text), _CHUNK):
            parser.Parse(text[first : first + _CHUNK], False)
    except expat.ExpatError as error:
        raise CayleyError(f"it is not valid XML: {error}.") from None
    try:
        parser.Parse("", True)
    except expat.ExpatError as error:
        raise CayleyError(f"it is cut short at line {error.lineno}.") from None
    return handler.root.fields[0][1]


def _parse_json(text: str) -> Any:
    try:
        from ipi.utils.io.inputs.io_json import json_parse_string
    except ImportError:
        raise CayleyError("it is JSON, which this version of i-PI cannot read. Upgrade i-PI.") from None
    try:
        return json_parse_string(text).fields[0][1]
    except RecursionError:
        return _require_limits(MAX_DEPTH, 0)
    except ValueError as error:
        cause = error.__context__ if isinstance(error.__context__, json.JSONDecodeError) else error
        raise CayleyError(f"it is cut short, or not valid JSON: {cause}.") from None


def _children(node: Any, *names: str) -> list[Any]:
    return [child for name, child in node.fields if name != "_text" and (not names or name in names)]


def _text_of(node: Any) -> str:
    return "".join(text for name, text in node.fields if name == "_text").strip()


def _leaves(root: Any) -> list[Any]:
    pending = [(root, 0)]
    leaves = []
    tags = 0
    while pending:
        node, depth = pending.pop()
        tags += 1
        _require_limits(depth, tags)
        pending += [(child, depth + 1) for child in _children(node)]
        if not _children(node):
            leaves.append(node)
    return leaves


def _file_of(node: Any) -> str:
    """Return the name of the file that a tag refers to, or an empty string."""
    mode = node.attribs.get("mode", "chk" if node.name == "file" else "").strip()
    names_one = mode in ("file", *_STRUCTURES) or node.name in ("pes_path", "plumed_dat", "plumeddat")
    return _text_of(node) if names_one and len(_text_of(node)) < _LONGEST_NAME else ""


def _exists(folder: Path, name: str) -> bool:
    """Say whether i-PI would find a file. A replay takes a pattern with wildcards, and reads every match."""
    return (folder / name).exists() or any(glob.iglob(name, root_dir=folder))


def _drop_unused(root: Any) -> None:
    """Remove the tags that name a file which i-PI never opens, so that it need not be there."""
    for forcefield in _children(root, "ffdirect"):
        if [_text_of(pes) for pes in _children(forcefield, "pes")] != ["custom"]:
            forcefield.fields = [field for field in forcefield.fields if field[0] != "pes_path"]
    motions = [motion for system in _children(root, "system") for motion in _children(system, "motion")]
    for motion in [*motions, *(member for each in motions for member in _children(each, "motion"))]:
        if motion.attribs.get("mode", "").strip() != "replay":
            motion.fields = [field for field in motion.fields if field[0] != "file"]


def _find_folder(leaves: list[Any], path: Path) -> Path:
    """Return the folder in which i-PI would find the input's files: the input's own, or else the current one."""
    names = [name for name in map(_file_of, leaves) if name]
    return max(path.parent, Path(), key=lambda folder: sum(_exists(folder, name) for name in names))


def _lighten(leaves: list[Any], folder: Path, objections: list[str]) -> None:
    """Empty the arrays that do not decide the scheme, and add each missing file to `objections`."""
    for node in leaves:
        text = _text_of(node)
        in_file = node.attribs.get("mode") == "file"
        is_missing = bool(_file_of(node)) and not _exists(folder, text)
        if is_missing and node.name in _NEEDED - {"C", "labels", "m", "masses"}:
            raise CayleyError(f"its <{node.name}> are in {folder / text}, which is not there.")
        if is_missing:
            objections.append(f"it needs {text}, which is neither in its folder nor here yet")
        if in_file and node.name in _NEEDED and not is_missing:
            node.fields = [("_text", str(folder / text))]
        elif node.name == "A":  # a stand-in, with which coloured-noise thermostats can be built
            node.attribs = {"shape": "(1,1,1)"}
            node.fields = [("_text", "[1]")]
        elif in_file or node.name == "s" or (len(text) > _LONG and node.name not in _NEEDED):
            node.attribs = {}
            node.fields = [("_text", "[]")]


def _expand_templates(root: Any, whole: bool = False) -> None:
    """Replace each <system_template> by its systems, as i-PI does, but without building them."""
    fields: list[tuple[str, Any]] = []
    systems = 0
    for name, node in root.fields:
        instances = _children(node, "instance") if name == "system_template" else []
        systems += 1 if name == "system" else len(instances)
        if systems > MAX_SYSTEMS:
            raise CayleyError(f"it has more systems than the limit of {MAX_SYSTEMS:,}.")
        if name != "system_template":
            fields.append((name, node))
            continue
        template = InputSimulation.dynamic[name][0]()
        template.parse(node)
        labels = template.labels.fetch()
        for _, instance in template.extra:
            text = template.template.fetch()
            values = instance.fetch()
            if len(values) != len(labels):
                raise CayleyError(f"an <instance> has {len(values)} values for {len(labels)} labels.")
            for label, value in sorted(zip(labels, values, strict=True), reverse=True):
                text = text.replace(label, value)
            fields.append(("system", _parse_xml(text.strip(), whole)))
    root.fields = fields


def _whole_tree(text: str) -> Any:
    body = text.lstrip()
    root = _parse_json(body) if body.startswith("{") else _parse_xml(body, whole=True)
    _expand_templates(root, whole=True)
    return root


def parse_whole(text: str) -> Any:
    """Return i-PI's parsed form of a text that `parse_lightly` has accepted, with all its arrays."""
    parsed = InputSimulation()
    parsed.parse(_whole_tree(text))
    return parsed


def contents_of(text: str, left_out: Collection[str]) -> tuple[list[object], list[tuple[str, str]]]:
    """Return what an accepted text says, however it is laid out, and each tag that names a file with that name.

    The tags and the attributes whose names are in `left_out` do not count.
    """

    def describe(node: Any) -> list[object]:
        attributes = sorted((name, value.strip()) for name, value in node.attribs.items() if name not in left_out)
        inside = [describe(child) for child in _children(node) if child.name not in left_out]
        return [node.name, attributes, _text_of(node).split(), inside]

    root = _whole_tree(text)
    _drop_unused(root)
    return describe(root), [(leaf.name, _file_of(leaf)) for leaf in _leaves(root) if _file_of(leaf)]


def read_text(path: Path) -> tuple[str, str]:
    """Return the text of an input, and its line end."""
    with open_text(path) as stream:
        if (head := stream.read(65536)).lstrip()[:1] not in ("<", "{", "") or "\0" in head:
            raise CayleyError("it is not an i-PI input, being neither XML nor JSON in UTF-8.")
        return head + stream.read(), "\r\n" if stream.newlines == "\r\n" else "\n"


def parse_lightly(path: Path, text: str, objections: list[str]) -> tuple[Any, Path, str]:
    """Return the parsed input without its bulky arrays, the folder to run it in, and why it cannot be edited, if so.

    The reasons for which `i-pi` would refuse the file are added to `objections`.
    """
    body = text.lstrip()
    if not body:
        raise CayleyError("it is empty.")
    is_json = body.startswith("{")
    root = _parse_json(body) if is_json else _parse_xml(body)
    if root.name == "simulation" and _children(root, "ensemble", "forces") and not _children(root, "system"):
        raise CayleyError(
            "it has the layout of i-PI 1.0, which no later i-PI reads. Move <initialize>, <forces> and <ensemble> "
            "into a <system>, with a <motion>, as in our examples."
        )
    if root.name != "simulation" or not _children(root, "system", "system_template"):
        raise CayleyError("it is not an i-PI input, having no <simulation> with a <system>.")

    with path.open("rb") as stream:
        if "\ufffd" in text or (is_json and stream.read(3) == codecs.BOM_UTF8):
            objections.append("i-PI cannot read its encoding. Save it as UTF-8 without a byte-order mark")
    if is_json != (path.suffix == ".json"):
        objections.append("i-PI reads a file as JSON if, and only if, its name ends in .json. Rename it")
    if body.startswith("<?xml") and len(body) < len(text):
        objections.append("it has blank space before <?xml. Remove that")

    _expand_templates(root)
    _drop_unused(root)
    leaves = _leaves(root)
    folder = _find_folder(leaves, path)
    _lighten(leaves, folder, objections)
    parsed = InputSimulation()
    parsed.parse(root)
    _require_known_options(parsed)
    if parsed.step.fetch() >= parsed.total_steps.fetch():
        objections.append("it has reached its last step. Raise <total_steps>")
    obstacle = next(
        (f"it has <{name}> twice, and i-PI reads only the last. Remove one" for name in _doubled(root, parsed)), ""
    )
    if not is_json and re.search(r"<!DOCTYPE[^>]*\[", text):
        obstacle = "it defines entities in its <!DOCTYPE>, which edits cannot follow. Write them out"
    return parsed, folder, obstacle


def _doubled(node: Any, parsed: Any) -> Iterator[str]:
    """Yield the name of each tag that stands twice where i-PI takes one."""
    single = [(name, child) for name, child in node.fields if name in parsed.instancefields]
    yield from (name for name, count in Counter(name for name, _ in single).items() if count > 1)
    repeatable = [child for name, child in node.fields if name in parsed.dynamic and name not in parsed.instancefields]
    for child, tag in [(child, vars(parsed)[name]) for name, child in single] + list(
        zip(repeatable, (each for _, each in parsed.extra), strict=False)
    ):
        yield from _doubled(child, tag)


def _require_known_options(tag: Any) -> None:
    """Refuse a value that is not among a tag's options.

    i-PI checks this only as it builds each object, and building a potential would load it.
    """
    if getattr(tag, "_valid", None) is not None and tag.value not in tag._valid:
        raise CayleyError(f"'{tag.value}' is not one of {', '.join(filter(None, tag._valid))}.")
    for child in [vars(tag)[name] for name in (*tag.attribs, *tag.instancefields)] + [x for _, x in tag.extra]:
        if child._explicit:
            _require_known_options(child)
