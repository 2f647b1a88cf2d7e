"""Cut the outputs of a stopped run back to the step that RESTART holds, so that going on doubles no row."""

from __future__ import annotations

import os
import shutil
from itertools import count
from pathlib import Path

from ._parts import motions_of
from ._protocols import IpiSimulation

# The length of each output file, in bytes, by its absolute path.
Lengths = dict[str, int]


class OutputLengths:
    """Reads how long the output files of a simulation are, before each step."""

    def __init__(self, simulation: IpiSimulation) -> None:
        self._simulation = simulation
        self._paths: dict[str, str] = {}  # made absolute once, since a script may change its folder
        self._latest: tuple[int, Lengths] = (-2, {})

    def now(self) -> Lengths:
        simulation = self._simulation
        last_step, lengths = self._latest
        step = simulation.step
        swaps = [motion.sf for motion in motions_of(simulation.smotion) if hasattr(motion, "sf")]
        for output in *getattr(simulation, "outputs", ()), *swaps:
            if step != last_step + 1 or (output.stride and step % output.stride == 0):  # else it has not grown
                opened = getattr(output, "out", None)
                streams = filter(None, opened if isinstance(opened, list) else [opened])
                lengths = lengths | {self._path(stream.name): stream.tell() for stream in streams if not stream.closed}
        self._latest = step, lengths
        return lengths

    def _path(self, name: str) -> str:
        if name not in self._paths:
            self._paths[name] = os.path.abspath(name)
        return self._paths[name]


def cut_back(lengths: Lengths, step: int) -> str:
    """Move what each closed file has gained since `step` to a new file beside it. Return a sentence if any had."""
    grown = {
        Path(name): length
        for name, length in lengths.items()
        if os.path.isfile(name) and os.path.getsize(name) > length
    }
    endings = (f".after-{step}-{number}" if number > 1 else f".after-{step}" for number in count(1))
    ending = next(each for each in endings if not any(os.path.lexists(f"{path}{each}") for path in grown))
    try:
        for path, length in grown.items():
            with path.open("rb+") as whole:
                with open(f"{path}{ending}", "xb") as rest:
                    whole.seek(length)
                    shutil.copyfileobj(whole, rest)
                whole.truncate(length)
    except OSError as error:
        return f" Some outputs still hold later steps, which could not be moved: {error.strerror}."
    return f" The outputs now end there too; their later steps are in the files that end in {ending}." if grown else ""
