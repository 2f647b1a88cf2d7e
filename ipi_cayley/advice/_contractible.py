"""Decide whether an input may be contracted: all that it computes and writes must stay true."""

from __future__ import annotations

from collections.abc import Sequence

from ..inputs._settings import Settings

# The outputs that are right under contraction, as tests/reference/test_outputs.py shows for each. They read only the
# positions and momenta, or the estimators whose gaps the fit removes and the audit watches. That is done
# for each kind of atom, so the kinetic energy of a single atom or direction is not among them.
TRUE_PROPERTIES = frozenset(
    {"step", "time", "temperature", "thermostat_temperature", "density", "volume", "cell_h", "cell_abcABC"}
    | {"conserved", "ensemble_temperature", "ensemble_pressure", "ensemble_bias", "potential", "spring"}
    | {"kinetic_md", "kinetic_cv", "kinetic_td", "r_gyration", "pressure_cv", "stress_cv"}
    | {"atom_x", "atom_x_path", "atom_v", "atom_p", "vcom", "isotope_zetatd", "isotope_tdfep"}
)
TRUE_TRAJECTORIES = frozenset(
    {"positions", "velocities", "momenta", "x_centroid", "v_centroid", "p_centroid"} | {"r_gyration", "isotope_zetatd"}
)
FEWEST_BEADS = 3  # with one, bonds can break unnoticed; two are no better
# Contraction is an approximation, and is worth it only if it divides the force calls by at least this.
LEAST_SAVING = 2


def contracted_counts(nbeads: int) -> range:
    """Return the numbers of contracted beads that would save enough, the fewest first."""
    return range(FEWEST_BEADS, (nbeads - 1) // LEAST_SAVING + 1)


def why_not_contracted(systems: Sequence[Settings], nbeads: int) -> str:
    """Return a clause that says why an input, once it has `nbeads` beads, stays uncontracted, or an empty string."""
    settings = systems[0]
    if not contracted_counts(nbeads):
        return f"with {nbeads} bead{'s' * (nbeads > 1)} it would save too little"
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
