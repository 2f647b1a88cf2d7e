"""Sort i-PI's outputs by the forces that they read. An output that is not listed reads the user's own, on all beads.

tests/reference/test_outputs.py holds every output of i-PI against a run with all beads, and counts its force calls.
"""

from __future__ import annotations

import inspect
import math
from collections.abc import Collection
from functools import cache
from typing import Any, NamedTuple

from ipi.engine.properties import Properties, Trajectories, getall

from .._names import TEMPERATURE_PROPERTY

# These read the forces of the contracted run itself, which costs no call. They follow from the kinetic energy, the
# potential and the stress, which the twin test compares, or they belong to the run's own Hamiltonian.
CONTRACTED_PROPERTIES = frozenset(
    {"conserved", "ensemble_lp", "potential", "kinetic_cv", "isotope_tdfep"}
    | {f"{name}_{kind}" for name in ("pressure", "stress", "kstress", "virial") for kind in ("md", "cv")}
)
# These give the mean potential of one <force>. If only one force is contracted, the run's own potential tells that too.
COMPONENT_POTENTIALS = frozenset({"pot_component", "pot_component_raw"})
# The first argument of these is the index of a <force>, and they read no other.
OF_ONE_COMPONENT = COMPONENT_POTENTIALS | {
    "vir_component",
    "vir_component_raw",
    "forces_component",
    "forces_component_raw",
    "extras_component_raw",
}
# If these trajectories print one bead only, the forces are evaluated on that bead alone.
OF_SINGLE_BEADS = frozenset({"forces", "extras"})
# These read none of the <forces>.
WITHOUT_FORCES = frozenset(
    {"step", "time", "temperature", "thermostat_temperature", "density", "volume", "cell_h", "cell_abcABC"}
    | {"ensemble_temperature", "ensemble_pressure", "ensemble_bias", "hweights_component", "bweights_component"}
    | {"spring", "kinetic_md", "kinetic_td", "r_gyration", "isotope_zetatd", "vcom"}
    | {"atom_x", "atom_x_path", "atom_v", "atom_p", "positions", "velocities", "momenta", "forces_spring"}
    | {f"{name}_centroid{beads}" for name in "xvp" for beads in ("", "_even", "_odd")}
    | {"extras_bias", "exchange_distinct_prob", "exchange_all_prob", "fermionic_sign"}
)
# These evaluate all beads so many more times, on displaced ring polymers. They do so without contraction too.
MORE_EVALUATIONS = {"scaledcoords": 2, "sc_op_scaledcoords": 1, "sc_scaledcoords": 2}
# These do that once for each atom that they cover.
ONCE_FOR_EACH_ATOM = frozenset({"displacedpath", "isotope_scfep", "isotope_zetasc", "isotope_zetasc_4th"})
# These read the fourth-order force of Suzuki-Chin, which takes one more evaluation for all of them together.
FOURTH_ORDER = frozenset({"kinetic_tdsc", "pressure_tdsc", "kstress_tdsc", "forces_sc"})


class Printed(NamedTuple):
    """One quantity of an output."""

    entry: str  # as the input spells it
    name: str
    arguments: dict[str, str]  # by the names that i-PI gives them
    dimension: str
    stride: int
    is_trajectory: bool
    single_bead: int  # the bead whose forces are all that it needs, or -1

    def number(self, parameter: str) -> int:
        """Return an argument that picks an atom, a bead or a force by its number, or -1 if there is none."""
        try:
            return max(int(self.arguments.get(parameter, "")), -1)
        except ValueError:  # a label, or a number of another kind
            return -1

    @property
    def picks_a_bead(self) -> bool:
        if self.name == "potential":  # whether its first argument is the bead depends on the version of i-PI
            return any(self.number(parameter) >= 0 for parameter in self.arguments)
        return self.number("bead") >= 0

    def reads_all_beads(self, force: int, is_only_costly: bool) -> bool:
        """Say whether it needs the contracted force with this index on all beads."""
        if self.name in WITHOUT_FORCES or self.stride <= 0 or self.single_bead >= 0:
            return False
        if self.name in OF_ONE_COMPONENT:
            if max(self.number("index"), self.number("idx")) != force:
                return False
            return self.name not in COMPONENT_POTENTIALS or self.picks_a_bead or not is_only_costly
        return self.is_trajectory or self.name not in CONTRACTED_PROPERTIES or self.picks_a_bead


@cache
def _known(is_trajectory: bool) -> dict[str, Any]:
    return Trajectories().traj_dict if is_trajectory else Properties().property_dict


def printed_by(output: Any, serves_single_beads: bool = True) -> list[Printed]:
    """Describe each quantity of one of i-PI's output objects, which need not be bound.

    Each is split by i-PI's own parser and matched to i-PI's own function, so every spelling is read as in a run.
    A force that the user has put on fewer beads has no value for a single one, and `serves_single_beads` is then false.
    """
    is_trajectory, found = hasattr(output, "what"), []
    for entry in map(str, [output.what] if is_trajectory else getattr(output, "outlist", ())):
        name, _, positional, by_keyword = getall(entry)
        listed = _known(is_trajectory).get("temperature" if name == TEMPERATURE_PROPERTY else name, {})
        parameters = list(inspect.signature(listed["func"]).parameters) if listed else []
        arguments = dict(zip(parameters, positional, strict=False)) | by_keyword
        lists_all_beads = name == "extras" and output.extra_type == "raw"
        is_single = serves_single_beads and is_trajectory and name in OF_SINGLE_BEADS and not lists_all_beads
        bead = max(output.ibead, -1) if is_single else -1
        found.append(Printed(entry, name, arguments, listed.get("dimension", ""), output.stride, is_trajectory, bead))
    return found


def audit_interval(wanted: int, strides: Collection[int]) -> int:
    """Return the steps between two audits. `strides` are those of the outputs that evaluate all beads anyway.

    The result is at most `wanted`. If it can, it lets audits fall on printed steps, where they cost nothing.
    """
    shortest = min(strides, default=wanted)
    if shortest <= wanted:
        return wanted // shortest * shortest
    divisors = (each for each in range(wanted, math.ceil(0.8 * wanted) - 1, -1) if shortest % each == 0)
    return next(divisors, wanted)
