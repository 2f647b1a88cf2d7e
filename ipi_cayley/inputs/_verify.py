"""Read an edited input as i-PI will, and refuse it unless it says what the edits meant."""

from __future__ import annotations

import math
from collections.abc import Iterator

from .._errors import CayleyError
from .._names import MASSES_TAG, SAMPLED_BEADS
from .._units import FEMTOSECOND
from ._edits import Edits, Plan
from ._read import reread
from ._settings import InputFile, Settings


def require_as_meant(source: InputFile, text: str, plan: Plan) -> None:
    systems = reread(source, text).systems
    if len(systems) != len(plan):
        raise CayleyError(f"cannot edit {source.path}: i-PI would find other systems in it. Make the edits by hand.")
    for (old, edits), system in zip(plan, systems, strict=True):
        if all(wrong := [list(_differences(old, edits or Edits(), new)) for new in system]):
            raise CayleyError(
                f"cannot edit {source.path}: i-PI would not read its {wrong[0][0]} as intended. Make the edits by hand."
            )


def _differences(old: Settings, edits: Edits, new: Settings) -> Iterator[str]:
    """Yield the name of each setting that is neither as it was, nor as the edits have it."""
    numbers = {
        "<timestep>": (new.dt, edits.step_fs * FEMTOSECOND if edits.step_fs else old.dt),
        "<tau>": (new.thermostat.tau, edits.tau_fs * FEMTOSECOND if edits.tau_fs else old.thermostat.tau),
    }
    if old.barostat and new.barostat:
        wanted = edits.barostat_tau_fs * FEMTOSECOND if edits.barostat_tau_fs else old.barostat.tau
        numbers["<barostat>"] = new.barostat.tau, wanted
    yield from (name for name, (one, other) in numbers.items() if not math.isclose(one or 0, other or 0, rel_tol=1e-6))
    marks = [edits.sampled_beads if edits.sampled_beads and f.is_costly else f.sampled_beads for f in old.forces]
    others = {
        "<dynamics>": ((new.mode, new.is_capped_bcocb), (old.mode, old.is_capped_bcocb or bool(edits.splitting))),
        "<nmts>": (new.nmts, edits.nmts or old.nmts),
        "nbeads": (new.nbeads, edits.nbeads or old.nbeads),
        f"<{MASSES_TAG}>": (new.sampling_masses, old.sampling_masses if edits.masses is None else edits.masses),
        "<forces>": ([(f.forcefield, f.weight) for f in new.forces], [(f.forcefield, f.weight) for f in old.forces]),
        SAMPLED_BEADS: ([force.sampled_beads for force in new.forces], marks),
        "<ensemble>": (new.temperatures, old.temperatures),
        "<output>": ([each.names for each in new.outputs.streams], [each.names for each in old.outputs.streams]),
    }
    yield from (name for name, (one, other) in others.items() if one != other)
