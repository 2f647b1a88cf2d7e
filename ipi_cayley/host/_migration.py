"""Carry an input or a checkpoint of version 0.1 over, if it has the contraction that `tune` used to fit.

That contraction put the costly forces on a few beads, subtracted the potential `cayley_reference` there, and added it
on all beads. Here both of its terms go, and the costly forces get sampled beads. The potential's file is not needed.
"""

from __future__ import annotations

import re
from typing import Any

from .._errors import CayleyError
from .._names import SAMPLED_BEADS
from ._tags import inside, inside_motions, remove, system_tags

OLD_POTENTIAL = "cayley_reference"
# The name under which a <system_template> refers to that potential of each instance.
_IN_A_TEMPLATE = "%reference%"


def migrate(root: Any) -> str:
    """Change a <simulation> tag in place. Return a sentence that says what was done, or an empty string if nothing."""
    old = [tag for tag in root.children("ffdirect") if any(pes.text == OLD_POTENTIAL for pes in tag.children("pes"))]
    if not old:
        return ""
    names = {_IN_A_TEMPLATE, *(tag.get("name") for tag in old)}
    listed = (re.findall(r"cheap\W+([^,}'\"]*)", each.text) for tag in old for each in tag.children("parameters"))
    cheap = {name.strip() for found in listed for name in ";".join(found).split(";")}
    cheap |= {tag.get("name") for tag in root.children("ffplumed", "ffdmd")}
    for tag in reversed(old):
        root.remove(tag)
    systems = [tag for tag, _, _ in system_tags(root) if tag is not None]
    is_sampled = all(map(_can_sample, systems))
    for system in systems:
        if _remove_old_forces(system, names):
            _restore_own_forces(system, cheap, is_sampled)
    if is_sampled:
        return f'the contraction with {OLD_POTENTIAL} is replaced by {SAMPLED_BEADS}="2", which is free of its error.'
    for forcefield in root.children("ffdirect") + inside(root, ("ffcommittee", "ffrotations"), "ffdirect"):
        remove(forcefield, "batch_size")  # it was that of the contracted beads, and i-PI would wait for a full one
    return f"the contraction with {OLD_POTENTIAL} is replaced by all beads, since this dynamics cannot sample them."


def _can_sample(system: Any) -> bool:
    return not any(
        dynamics.get("mode") in (None, "nve")
        or any(barostat.get("mode") == "stochastic-rescaling" for barostat in dynamics.children("barostat"))
        or any(float(tag.text) for tag in inside(dynamics, "thermostat", "pile_centroid_t"))
        for dynamics in inside_motions(system, "dynamics")
    )


def _remove_old_forces(system: Any, names: set[str]) -> bool:
    """Remove the forces of these force fields, and say whether there were any."""
    weights = []
    for forces in system.children("forces"):
        for force in reversed(forces.children("force")):
            if force.get("forcefield") in names:
                weights.append(float(force.get("weight") or 1))
                forces.remove(force)
    if sum(weights):
        raise CayleyError(
            f"the potential {OLD_POTENTIAL} no longer exists, and here it is not part of a contraction by `tune`.\n"
            "Remove its <ffdirect> and each <force> that names it."
        )
    return bool(weights)


def _restore_own_forces(system: Any, cheap: set[str], is_sampled: bool) -> None:
    for force in inside(system, "forces", "force"):
        if force.get("forcefield") not in cheap:
            force.set("nbeads", None)
            force.set(SAMPLED_BEADS, "2" if is_sampled else None)
        for levels in () if is_sampled else force.children("mts_weights"):  # from the outer level to the inner one
            levels.text = f"[{','.join(reversed(levels.text.strip('[]').split(',')))}]"
    for ensemble in system.children("ensemble"):
        remove(ensemble, "hamiltonian_weights")  # a checkpoint lists a 1 for each force
