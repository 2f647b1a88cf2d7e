"""The comments with which a run records its conditions in a properties file, at every start and restart.

A record is one line of JSON behind `RECORD`. Users keep these files, so every version of it stays readable.
"""

from __future__ import annotations

import json
import os
from collections.abc import Sequence
from typing import Any, NamedTuple

from ._conditions import Conditions, Ensemble, Feature, Forcefields, conditions_of, ensemble_of
from ._parts import motions_of

RECORD = "# ipi-cayley record: "
# This line follows the rows of a run that was stopped because its step had made it too hot.
OVERHEATED = "# ipi-cayley stopped this run, since the heat of its time step had made the rows above wrong."
_VERSION = 1


class Replica(NamedTuple):
    """What it takes to sort the rows of one replica's file by the ensembles that it has visited."""

    log: str  # the path of i-PI's list of exchanges, from the folder of the properties file
    system: int  # the index of this replica among the systems
    ensembles: tuple[Ensemble, ...]  # in the order in which the systems had them at step 0


class Record(NamedTuple):
    conditions: Conditions
    step: int  # after which the following rows begin; 0 for a new run, which also has a row for its start
    stride: int  # the steps from one row to the next
    replica: Replica | None = None


class SimulationParts(NamedTuple):
    """As much of a simulation as its records need. Its objects need not be bound."""

    systems: Sequence[Any]
    forcefields: Forcefields
    smotion: Any
    output_prefix: str  # with its dot, or empty

    def record(self, index: int, path: str, step: int, stride: int) -> Record:
        """Return the record for the properties file at `path` of the system with this index."""
        exchanges = [motion for motion in motions_of(self.smotion) if hasattr(motion, "swapfile")]
        if not exchanges or len(self.systems) == 1:
            return Record(conditions_of(self.systems[index], self.forcefields), step, stride)
        reached = list(exchanges[0].repindex) or list(range(len(self.systems)))
        ensembles = tuple(ensemble_of(self.systems[reached.index(number)]) for number in range(len(reached)))
        log = os.path.relpath(self.output_prefix + exchanges[0].swapfile, os.path.dirname(path) or ".")
        shared = conditions_of(self.systems[0], self.forcefields)._replace(ensemble=Ensemble())
        return Record(shared, step, stride, Replica(log, index, ensembles))


def record_line(record: Record) -> str:
    conditions = record.conditions
    replica = record.replica
    atoms = list(zip(conditions.labels, conditions.masses, strict=True))
    kinds = {kind: number for number, kind in enumerate(dict.fromkeys(atoms))}
    content = {
        "version": _VERSION,
        "step": record.step,
        "stride": record.stride,
        "ensemble": conditions.ensemble._asdict(),
        "system": conditions.system,
        "method": conditions.method,
        "features": sorted(feature.name for feature in conditions.features),
        "nbeads": conditions.nbeads,
        "kinds": list(kinds),
        "atoms": [kinds[atom] for atom in atoms],
        "fixed_atoms": conditions.fixed_atoms,
        "replica": replica and replica._asdict() | {"ensembles": [each._asdict() for each in replica.ensembles]},
    }
    return RECORD + json.dumps(content, separators=(",", ":")) + "\n"


def read_record(line: str) -> Record:
    """Return the record in a line. Raise a `ValueError` with a clause that says why, if it cannot be read."""
    try:
        content = json.loads(line.partition(":")[2])
        if content["version"] <= _VERSION:
            return _record_from(content)
    except (ValueError, KeyError, TypeError, IndexError, AttributeError, RecursionError):
        raise ValueError("is damaged. Delete that line, and name the input") from None
    raise ValueError("is too new. Upgrade ipi-cayley")


def _record_from(content: dict[str, Any]) -> Record:
    atoms = [content["kinds"][kind] for kind in content["atoms"]]
    conditions = Conditions(
        ensemble=Ensemble(**content["ensemble"]),
        system=dict(content["system"]),
        method=dict(content["method"]),
        labels=tuple(str(label) for label, _ in atoms),
        masses=tuple(float(mass) for _, mass in atoms),
        fixed_atoms=tuple(content["fixed_atoms"]),
        nbeads=int(content["nbeads"]),
        features=frozenset(Feature[name] for name in content["features"]),
    )
    if replica := content["replica"]:
        ensembles = tuple(Ensemble(**ensemble) for ensemble in replica["ensembles"])
        replica = Replica(str(replica["log"]), int(replica["system"]), ensembles)
    return Record(conditions, int(content["step"]), int(content["stride"]), replica)
