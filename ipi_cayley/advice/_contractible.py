"""Decide whether an input may be contracted: all that it computes and writes must stay true."""

from __future__ import annotations

from collections.abc import Sequence

from ..inputs._settings import Settings

# The outputs that are right under contraction, as tests/reference/test_outputs.py shows for each. They read only the
# positions and momenta, or the estimators that the twin test judges. It does that for each label, and for
# each atom that an output singles out.
TRUE_PROPERTIES = frozenset(
    {"step", "time", "temperature", "thermostat_temperature", "density", "volume", "cell_h", "cell_abcABC"}
    | {"conserved", "ensemble_temperature", "ensemble_pressure", "ensemble_bias", "potential", "spring"}
    | {"kinetic_md", "kinetic_cv", "kinetic_td", "r_gyration", "pressure_cv", "stress_cv"}
    | {"atom_x", "atom_x_path", "atom_v", "atom_p", "vcom", "isotope_zetatd", "isotope_tdfep"}
)
TRUE_TRAJECTORIES = frozenset(
    {"positions", "velocities", "momenta", "x_centroid", "v_centroid", "p_centroid"} | {"r_gyration", "isotope_zetatd"}
)
FEWEST_FOR_PAIRS = 3  # contracted beads. With pairs alone on one bead, bonds break quietly; two are no better
# Contraction is an approximation. It is tried only from this many beads on, where it more than halves the force calls.
_LEAST_WHOLE_BEADS = 7
# More contracted beads are tried for as long as they are at most this share of all.
_LARGEST_SHARE = 0.7


def contracted_counts(nbeads: int) -> range:
    """Return the numbers of contracted beads to try, the fewest first. An even one is no better than the one below."""
    return range(1, int(_LARGEST_SHARE * nbeads) + 1, 2) if nbeads >= _LEAST_WHOLE_BEADS else range(0)


def why_not_contracted(systems: Sequence[Settings]) -> str:
    """Return a clause that says why an input stays uncontracted with any number of beads, or an empty string."""
    settings = systems[0]
    if len(systems) > 1 or settings.is_template:
        return "one reference does not serve several systems or replicas"
    if settings.open_paths:
        return "the reference is not fitted for open paths"
    if len(settings.nmts) > 1 or any(force.nbeads < settings.nbeads for force in settings.forces):
        return "the input splits or contracts its forces already"
    if settings.has_hamiltonian_weights or not all(force.levels for force in settings.forces):
        return "the input weighs its forces one by one"
    for stream in settings.outputs.streams:
        if stream.has_extras or stream.response:
            return f"the {stream.response or 'extras'} that it writes would come from the contracted beads alone"
        if untrue := stream.names - (TRUE_TRAJECTORIES if stream.is_trajectory else TRUE_PROPERTIES):
            return f"its output {min(untrue)} needs the true forces on every bead"
    return ""
