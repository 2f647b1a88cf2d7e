"""Decide whether an input may be contracted, to how many beads, and which of its systems can share a reference."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

from ..inputs._settings import Settings

FEWEST_FOR_PAIRS = 3  # contracted beads. With pairs alone on one bead, bonds break quietly; two are no better
# Contraction is an approximation. It is tried only from this many beads on, where it more than halves the force calls.
_LEAST_WHOLE_BEADS = 7
# More contracted beads are tried for as long as they are at most this share of all.
_LARGEST_SHARE = 0.7


def contracted_counts(nbeads: int) -> range:
    """Return the numbers of contracted beads to try, the fewest first. An even one is no better than the one below."""
    return range(1, int(_LARGEST_SHARE * nbeads) + 1, 2) if nbeads >= _LEAST_WHOLE_BEADS else range(0)


def why_not_contracted(systems: Sequence[Settings]) -> str:
    """Return all the clauses that say why an input stays uncontracted with any number of beads, or an empty string."""
    clauses = [clause for settings in systems for clause in _obstacles(settings)]
    if len({(each.nbeads, each.dt) for each in systems}) > 1:
        clauses.append("its systems differ in their beads or their time step")
    layouts = {tuple((force.is_cheap, force.level_weight) for force in each.forces) for each in systems}
    if systems[0].is_template and len(layouts) > 1:
        clauses.append("the instances of its template differ in their <mts_weights> or in which forces are costly")
    return ", and ".join(dict.fromkeys(clauses))


def _obstacles(settings: Settings) -> Iterator[str]:
    if settings.open_paths:
        yield "the reference is not fitted for open paths"
    if len(settings.nmts) > 1:
        yield "the input splits its forces already (without <nmts> and <mts_weights>, tune can contract them)"
    if own := [force.forcefield for force in settings.costly_forces if force.nbeads < settings.nbeads]:
        yield f"the input contracts the force '{own[0]}' already (without its nbeads, tune can contract it)"
    if any(force.collects_structures for force in settings.costly_forces):
        yield "its committee collects structures through <active_thresh>, and would see only smoothed beads"
    if settings.has_hamiltonian_weights:
        yield "the input weighs its forces through <hamiltonian_weights>"
    if not all(force.levels for force in settings.costly_forces):
        yield "the input weighs a costly force with 0"
    if any(set(name) & set(",:;{}") for name in settings.cheap_forcefields):
        yield "the name of a cheap force field has punctuation, which i-PI cannot pass to the reference"


def families_of(systems: Sequence[Settings]) -> list[list[int]]:
    """Group the indices of the systems that have the same atoms and the same costly forces. They share a reference."""
    families: dict[object, list[int]] = {}
    for index, settings in enumerate(systems):
        forces = tuple((force.forcefield, force.weight * force.level_weight) for force in settings.costly_forces)
        atoms = (*settings.labels, *settings.physical_masses.values()) if settings.labels else index
        families.setdefault((atoms, forces), []).append(index)
    return list(families.values())
