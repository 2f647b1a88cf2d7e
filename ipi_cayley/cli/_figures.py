"""Save a plot under a new name."""

from __future__ import annotations

import io
from pathlib import Path

from matplotlib.figure import Figure

from .._errors import CayleyError
from .._files import write_new


def save(figure: Figure, path: Path) -> None:
    image = io.BytesIO()
    try:
        figure.savefig(image, dpi=100, format=path.suffix[1:].lower() or "png")
    except (ValueError, RuntimeError) as error:
        raise CayleyError(f"cannot write {path}: {error}. Give --plot a name such as plot.png.") from None
    write_new({path: image.getvalue()})
