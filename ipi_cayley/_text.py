"""Read a text file as people save it."""

from __future__ import annotations

import codecs
from pathlib import Path

from ._errors import CayleyError

# UTF-32 first: its little-endian mark starts with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def require_readable(path: Path, limit: int) -> None:
    """Refuse a file that is missing, empty, or larger than `limit` bytes, without reading it."""
    try:
        size = path.stat().st_size
        if not path.is_file():
            raise CayleyError(f"{path} is not a regular file. Name the file itself.")
        path.open("rb").close()
    except OSError as error:
        raise CayleyError(f"cannot read {path}: {error.strerror}. Check the path.") from None
    if size == 0:
        raise CayleyError(f"{path} is empty.")
    if size > limit:
        raise CayleyError(f"{path} holds {size / 2**30:.1f} GiB, more than the limit of {limit / 2**30:g} GiB.")


def decode(data: bytes, whole: bool = True) -> tuple[str, str]:
    """Return the text with Unix line ends, and the encoding that it came in.

    What is neither marked nor UTF-8 is read as Latin-1. That may misspell a comment, but no number or name. If `data`
    is not `whole`, a character that is cut in two at its end is dropped.
    """
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), None)
    if encoding is None:
        encoding = {(False, True): "utf-16-le", (True, False): "utf-16-be"}.get(
            (data[0:4:2] == b"\0\0", data[1:4:2] == b"\0\0"), "utf-8"
        )
    try:
        text = codecs.getincrementaldecoder(encoding)().decode(data, whole)
    except UnicodeError:
        text, encoding = data.removeprefix(codecs.BOM_UTF8).decode("latin-1"), "latin-1"
    return text.replace("\r\n", "\n").replace("\r", "\n"), encoding
