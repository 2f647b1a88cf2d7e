"""Let each output that picks a bead by its index follow a change in the number of beads."""

from __future__ import annotations

import re
from collections.abc import Iterator
from typing import Any

from ..host._tags import inside
from ._settings import Outputs


def follow_bead_indices(root: Any, outputs: Outputs, old_beads: int, new_beads: int) -> Iterator[str]:
    """Keep each bead's place along the path, so that the ends of an open one stay its ends. Yield a line for each."""

    def moved(index: int) -> int:
        return min(round(index * (new_beads - 1) / max(old_beads - 1, 1)), new_beads - 1)

    for tag in inside(root, "output", "trajectory"):
        if (old := int(tag.get("bead") or -1)) > 0 and moved(old) != old:
            tag.set("bead", str(moved(old)))
            yield f"in <trajectory>: bead from {old} to {moved(old)}"
    entries = {}
    for printed in outputs.printed:
        if (old := printed.number("bead")) > 0 and moved(old) != old:
            arguments = printed.arguments | {"bead": str(moved(old))}
            listed = ";".join(f"{name}={value}" for name, value in arguments.items())
            entries[printed.entry.strip()] = f"({listed})".join(re.split(r"\(.*\)", printed.entry.strip()))
    yield from replace_properties(root, entries)


def replace_properties(root: Any, entries: dict[str, str]) -> Iterator[str]:
    """Replace whole entries in the lists of properties, and yield a line for each."""
    old_entries = "|".join(map(re.escape, sorted(entries, key=len, reverse=True)))
    for tag in inside(root, "output", "properties") if entries else ():
        tag.text = re.sub(rf"(?<!\w)({old_entries})(?=\s*[,\]'\"])", lambda found: entries[found[0]], tag.text)
    yield from (f"in <properties>: {new} in place of {old}" for old, new in entries.items())
