"""The forces of a contracted system as its user wrote them: on all beads, without our reference, in their own order.

i-PI computes a force only when it is read. So these cost nothing until an output or the audit reads them, and once
read they serve all that look at the same step.
"""

from __future__ import annotations

import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cached_property
from typing import Any

import numpy as np
from ipi.engine.beads import Beads
from ipi.engine.forces import ForceComponent, Forces
from ipi.engine.properties import getall
from ipi.utils.depend import dpipe, dstrip

from ..step._parts import View, exchanged, is_reference
from ._printed import COMPONENT_POTENTIALS, CONTRACTED_PROPERTIES, WITHOUT_FORCES, Printed, printed_by

# i-PI writes each output in a thread of its own, and these forces are made and moved on demand.
_ONE_AT_A_TIME = threading.RLock()


def own_forces_of(system: Any) -> OwnForces | None:
    """Return those forces of a bound system, or None unless it has a reference and a contracted force."""
    if not any(is_reference(part.ff) for part in system.forces.mforces):
        return None
    own = OwnForces(system)
    return own if any(part.weight and part.nbeads < system.beads.nbeads for part in own.costly) else None


class OwnForces:
    """`parts` are the components of the run that the user wrote, and `costly` those of them that are contracted."""

    def __init__(self, system: Any) -> None:
        self._system, components = system, system.forces.mforces
        self.driver = next(part.ff.driver for part in components if is_reference(part.ff))
        self.parts = [part for part in components if not is_reference(part.ff)]
        self.costly = [part for part in self.parts if part.ffield not in self.driver.cheap]
        self._single_beads: dict[int, Any] = {}

    def _bound_to(self, beads: Any) -> Any:
        system, forces = self._system, Forces()
        components = [
            ForceComponent(
                part.ffield,
                nbeads=0 if part in self.costly else part.nbeads,  # to i-PI, 0 stands for all
                weight=part.weight,
                name=part.name,
                mts_weights=part.mts_weights,
                interpolate_extras=part.interpolate_extras,
                epsilon=part.epsilon,
            )
            for part in self.parts
        ]
        forces.bind(beads, system.cell, components, system.simul.fflist, open_paths=[], output_maker=None)
        for part, copy in zip(self.parts, forces.mforces, strict=True):
            dpipe(part._weight, copy._weight)
        dpipe(system.nm._omegan2, forces._omegan2)
        return forces

    @cached_property
    def _forces(self) -> Any:
        return self._bound_to(self._system.beads)

    @contextmanager
    def on_all_beads(self) -> Iterator[Any]:
        """Yield i-PI's object for these forces. It may be read only inside the block."""
        with _ONE_AT_A_TIME:
            yield self._forces

    @contextmanager
    def on_one_bead(self, bead: int) -> Iterator[Any]:
        """Yield the same for a ring polymer that consists of this bead alone."""
        with _ONE_AT_A_TIME:
            if bead not in self._single_beads:
                self._single_beads[bead] = self._bound_to(Beads(self._system.beads.natoms, 1))
            forces, positions = self._single_beads[bead], dstrip(self._system.beads.q)[bead : bead + 1]
            if not np.array_equal(dstrip(forces.beads.q), positions):
                forces.beads.q = positions
            yield forces

    def property_function(self, name: str, function: Callable[..., Any]) -> Callable[..., Any]:
        """Wrap the function of one of i-PI's properties, so that it is right under contraction."""
        properties = self._system.properties
        on_all_beads = self._reading_all_beads(properties, function, lambda forces: {"forces": forces})

        def potential(*args: str, **kwargs: str) -> Any:
            picks_a_bead = any(each.strip().lstrip("+").isdecimal() for each in (*args, *kwargs.values()))
            return (on_all_beads if picks_a_bead else function)(*args, **kwargs)

        def component_potential(index: str, bead: str = "-1") -> Any:
            part = self.parts[int(index)]
            if int(bead) >= 0 or self.costly != [part] or not part.weight * part.mts_weights.sum():
                return on_all_beads(index, bead)
            return self._costly_potential() * (1.0 if name.endswith("_raw") else part.weight)

        if name in COMPONENT_POTENTIALS:
            return component_potential
        if name == "potential":
            return potential
        return function if name in CONTRACTED_PROPERTIES | WITHOUT_FORCES else on_all_beads

    def trajectory_function(self, name: str, function: Callable[..., Any]) -> Callable[..., Any]:
        """Wrap the function of one of i-PI's trajectories, so that it is right under contraction."""
        if name in WITHOUT_FORCES:
            return function
        return self._reading_all_beads(self._system.trajs, function, self._system_with)

    def _system_with(self, forces: Any) -> dict[str, Any]:
        return {"system": View(self._system, forces=lambda: forces)}

    def _reading_all_beads(
        self, owner: Any, function: Callable[..., Any], attributes: Callable[[Any], dict[str, Any]]
    ) -> Callable[..., Any]:
        """Let a function of `owner` see these forces, also on the ring polymers that it displaces."""

        def displaced() -> dict[str, Any]:
            return {"dforces": self._displaced_forces[owner]}

        def on_all_beads(*args: str, **kwargs: str) -> Any:
            with self.on_all_beads() as forces, exchanged(owner, attributes(forces) | displaced()):
                return function(*args, **kwargs)

        return on_all_beads

    @cached_property
    def _displaced_forces(self) -> dict[Any, Any]:
        owners = self._system.properties, self._system.trajs
        return {owner: self._forces.clone(owner.dbeads, owner.dcell) for owner in owners}

    def _costly_potential(self) -> float:
        """Return the mean potential of the only contracted force, without its weights, from the run's own forces."""
        forces, (costly,) = self._system.forces, self.costly
        cheap = [index for index, part in enumerate(forces.mforces) if part in self.parts and part is not costly]
        others = sum(forces.mforces[i].mts_weights.sum() * forces.pots_component(i).sum() for i in cheap)
        return (forces.pot - others) / (forces.nbeads * costly.weight * costly.mts_weights.sum())

    def _printed_by(self, output: Any) -> list[Printed]:
        has_own_beads = (part not in self.costly and part.nbeads < self._system.beads.nbeads for part in self.parts)
        return printed_by(output, serves_single_beads=not any(has_own_beads))

    def strides_on_all_beads(self) -> set[int]:
        """Return the strides of the outputs that evaluate every contracted force on all beads."""
        indices = [self.parts.index(part) for part in self.costly]
        printed = (each for output in self._system.simul.outtemplate for each in self._printed_by(output))
        return {each.stride for each in printed if all(each.reads_all_beads(i, len(indices) == 1) for i in indices)}

    def system_for(self, output: Any) -> Any:
        """Return the system for one of i-PI's outputs to read. If that prints one bead, only this bead is evaluated."""
        bead = max((each.single_bead for each in self._printed_by(output)), default=-1)
        if not 0 <= bead < self._system.beads.nbeads:
            return self._system
        return View(self._system, trajs=lambda: _OneBead(self, self._system, bead))


class _OneBead:
    """Stands in for i-PI's trajectories, for the forces or the extras of one bead."""

    def __init__(self, own: OwnForces, system: Any, bead: int) -> None:
        self._own, self._system, self._bead = own, system, bead

    def __getitem__(self, key: str) -> tuple[Any, str, str]:
        name, unit, _, _ = getall(key)
        nbeads, dimension = self._system.beads.nbeads, self._system.trajs.traj_dict[name].get("dimension", "")
        with self._own.on_one_bead(self._bead) as forces:
            if name == "forces":
                return np.repeat(dstrip(forces.f), nbeads, axis=0), dimension, unit
            return {kind: [values[0]] * nbeads for kind, values in forces.extras.items()}, dimension, unit
