"""The one table of i-PI's outputs: what each reads, what it costs in force calls, and what it is good for.

An output that is not listed under the costs reads the forces on all beads. tests/sampled/test_outputs.py holds every
output of i-PI against a run with all beads, and counts its force calls.
"""

from __future__ import annotations

import inspect
from functools import cache
from typing import Any, NamedTuple

from ipi.engine.properties import Properties, Trajectories, getall

from .._names import TEMPERATURE_PROPERTY

# Outputs by what they cost.

# These are linear in the forces. With sampled beads they read the estimate, unless they are asked for a single bead.
LINEAR_PROPERTIES = frozenset(
    {"potential", "kinetic_cv", "kinetic_tens", "kinetic_ij", "virial_fq"}
    | {f"{name}_component{raw}" for name in ("pot", "vir") for raw in ("", "_raw")}
    | {f"{name}_{kind}" for name in ("pressure", "stress", "kstress", "virial") for kind in ("md", "cv")}
)
LINEAR_TRAJECTORIES = frozenset({"kinetic_cv", "kinetic_od"})
# The first argument of these is the index of a <force>, and they read no other.
OF_ONE_COMPONENT = frozenset(
    {f"{name}_component{raw}" for name in ("pot", "vir", "forces") for raw in ("", "_raw")} | {"extras_component_raw"}
)
# These read none of the <forces>.
WITHOUT_FORCES = frozenset(
    {"step", "time", "temperature", "thermostat_temperature", "density", "volume", "cell_h", "cell_abcABC"}
    | {"ensemble_temperature", "ensemble_pressure", "ensemble_bias", "hweights_component", "bweights_component"}
    | {"spring", "kinetic_md", "kinetic_td", "r_gyration", "isotope_zetatd", "vcom"}
    | {"atom_x", "atom_x_path", "atom_v", "atom_p", "positions", "velocities", "momenta", "forces_spring"}
    | {f"{name}_centroid{beads}" for name in "xvp" for beads in ("", "_even", "_odd")}
    | {"extras_bias", "exchange_distinct_prob", "exchange_all_prob", "fermionic_sign"}
)
# These evaluate all beads so many more times, on displaced ring polymers.
MORE_EVALUATIONS = {"scaledcoords": 2, "sc_op_scaledcoords": 1, "sc_scaledcoords": 2}
# These do that once for each atom that they cover.
ONCE_FOR_EACH_ATOM = frozenset({"displacedpath", "isotope_scfep", "isotope_zetasc", "isotope_zetasc_4th"})
# These read the fourth-order force of Suzuki-Chin, which takes one more evaluation for all of them together.
FOURTH_ORDER = frozenset({"kinetic_tdsc", "pressure_tdsc", "kstress_tdsc", "forces_sc"})

# Outputs by what they read of the momenta.

# These read the kinetic energy, which is right where the thermostat acts.
TEMPERATURES = ("temperature", "kinetic_md")
# These read the kinetic stress, which is right in the middle of an innermost step.
STRESSES = (
    *(f"{name}_{kind}" for name in ("pressure", "stress", "kstress") for kind in ("md", "cv")),
    "pressure_tdsc",
    "kstress_tdsc",
)
# These read the virial, which in a multiple time step is right as a mean over the step.
WITH_THE_VIRIAL = (
    *(f"{name}_{kind}" for name in ("pressure", "stress", "virial") for kind in ("md", "cv")),
    "pressure_tdsc",
)
# These print the momenta themselves, so they are a sign that the user wants real dynamics.
VELOCITIES = frozenset({"velocities", "momenta", "v_centroid", "p_centroid", "atom_v", "atom_p", "vcom"})

# Outputs by what they are good for.

# These count steps or time, and have no average.
CLOCKS = ("step", "time")
# These give the ratio of the partition functions of two isotopes.
ISOTOPE_ESTIMATORS = ("isotope_zetatd", "isotope_zetasc", "isotope_tdfep", "isotope_scfep")
# Without our flag, i-PI evaluates these in the cell that the run started with.
IN_THE_FIRST_CELL = ("isotope_scfep", "displacedpath")
# i-PI refuses the properties that match this pattern under `eco` springs.
NEED_TROTTER_SPRINGS = r"kinetic_(td|pr)sc|isotope_(tdfep|zetatd|zetasc_4th)\w*|(chin|ti)_weight|ti_pot"
# For an output of a Suzuki-Chin run, this is the one that estimates the same average in a plain (Trotter) run.
TROTTER_COUNTERPARTS = {
    **dict.fromkeys(("potential_opsc", "potential_tdsc"), "potential"),
    **dict.fromkeys(("kinetic_opsc", "kinetic_tdsc"), "kinetic_cv"),
    **dict.fromkeys(("sc_scaledcoords", "sc_op_scaledcoords"), "scaledcoords"),
    **{f"{name}_{beads}": name for name in ("x_centroid", "v_centroid") for beads in ("even", "odd")},
    "kinetic_prsc": "kinetic_td",
    "pressure_tdsc": "pressure_cv",
}
WITHOUT_TROTTER_COUNTERPART = frozenset({"vir_tdsc", "kstress_tdsc", "forces_sc"})
# Spectra are taken from these quantities. The patterns match their names in outputs and in a force code's extras.
RESPONSES = {
    "dipoles": r"(?i)dipol|polari[sz]ation|\b(mu|apt|bec[xyz]?)\b",
    "polarizabilities": r"(?i)polari|raman|suscept|\b(alpha|pol)\b",
}


class Printed(NamedTuple):
    """One quantity of an output."""

    entry: str  # as the input spells it
    name: str
    arguments: dict[str, str]  # by the names that i-PI gives them
    dimension: str
    stride: int
    is_trajectory: bool

    def number(self, parameter: str) -> int:
        """Return an argument that picks an atom, a bead or a force by its number, or -1 if there is none."""
        try:
            return max(int(self.arguments.get(parameter, "")), -1)
        except ValueError:  # a label, or a number of another kind
            return -1

    def reads_all_beads(self, force: int, has_weight: bool) -> bool:
        """Say whether it evaluates the force with this index on all beads, although that has sampled beads."""
        if self.name in WITHOUT_FORCES or self.name == "conserved" or self.stride <= 0:
            return False
        is_linear = self.name in (LINEAR_TRAJECTORIES if self.is_trajectory else LINEAR_PROPERTIES)
        is_free = is_linear and self.number("bead") < 0
        if self.name in OF_ONE_COMPONENT:
            return max(self.number("index"), self.number("idx")) == force and not (is_free and has_weight)
        return has_weight and not is_free


@cache
def _known(is_trajectory: bool) -> dict[str, Any]:
    return Trajectories().traj_dict if is_trajectory else Properties().property_dict


def described(entry: str, stride: int = 1, is_trajectory: bool = False) -> Printed:
    """Split an entry by i-PI's own parser and match it to i-PI's own function, so that it is read as in a run."""
    name, _, positional, by_keyword = getall(entry)
    listed = _known(is_trajectory).get("temperature" if name == TEMPERATURE_PROPERTY else name, {})
    parameters = list(inspect.signature(listed["func"]).parameters) if listed else []
    arguments = dict(zip(parameters, positional, strict=False)) | by_keyword
    dimension = listed.get("dimension", "")
    return Printed(entry, name, arguments, dimension.replace("undefined", ""), stride, is_trajectory)


def printed_by(output: Any) -> list[Printed]:
    """Describe each quantity of one of i-PI's output objects, which need not be bound."""
    is_trajectory = hasattr(output, "what")
    entries = [output.what] if is_trajectory else getattr(output, "outlist", ())
    return [described(str(entry), output.stride, is_trajectory) for entry in entries]


def output_names(outputs: Any) -> set[str]:
    """Return the names of the properties and trajectories that are written, without their units and arguments."""
    listed = (name for output in outputs for name in (*getattr(output, "outlist", ()), getattr(output, "what", "")))
    return {str(name).partition("{")[0].partition("(")[0].strip() for name in listed}
