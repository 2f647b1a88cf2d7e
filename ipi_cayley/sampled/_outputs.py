"""Let the outputs that are linear in the forces read their estimate, which is right on average and costs no call."""

from __future__ import annotations

import inspect
from typing import Any

import numpy as np

from ..host._outputs import LINEAR_PROPERTIES, LINEAR_TRAJECTORIES
from ..host._parts import View, exchanged
from ..host._protocols import IpiSystem
from ..step._energy import conserved
from ..step._mid_step import stress_excess
from ._kicks import INNER, OUTER, SAMPLED
from ._operators import SampledOperators
from ._sampler import weight_of


class EstimatedForces:
    """Stands in for i-PI's forces in the mean over the beads. Whatever else is read comes from the true ones."""

    def __init__(self, operators: SampledOperators) -> None:
        self._operators = operators
        self._sampler = operators.sampler
        self._forces = operators.dynamics.forces

    def __getattr__(self, name: str) -> Any:
        return getattr(self._forces, name)

    @property
    def f(self) -> np.ndarray:
        return np.sum([self._operators.kicks.of_the_user(letter)[0] for letter in (SAMPLED, OUTER, INNER)], axis=0)

    @property
    def vir(self) -> np.ndarray:
        return np.sum([self._operators.kicks.of_the_user(letter)[1] for letter in (SAMPLED, OUTER, INNER)], axis=0)

    @property
    def pot(self) -> float:
        parts = enumerate(self._forces.mforces)
        return sum(
            part.mts_weights.sum() * self.pots_component(index).sum() for index, part in parts if weight_of(part)
        )

    def _of_component(self, index: int, weighted: bool, field: str, excess: Any = 0.0) -> np.ndarray:
        """Return the mean energy or virial of a marked force, once for each bead. `field` names it in `Results`.

        It is this force's share of the surrogate on all beads, plus the estimate of what that share misses.
        """
        sampler = self._sampler
        part = self._forces.mforces[index]
        sampler.estimate.get()
        draw = sampler.draw
        surrogate = getattr(sampler.surrogate.get(), field)
        share = sampler.share_of(part) / weight_of(part)
        missed = draw.total(getattr(sampler.results_of(part), field) - share * surrogate[draw.beads])
        total = missed + share * (surrogate.sum(axis=0) + excess)
        return np.repeat([total * (part.weight if weighted else 1.0) / draw.nbeads], draw.nbeads, axis=0)

    def _is_sampled(self, index: int) -> bool:
        part = self._forces.mforces[index]
        return part in self._sampler.marked and bool(weight_of(part))

    def pots_component(self, index: int, weighted: bool = True, interpolate: bool = True) -> np.ndarray:
        if self._is_sampled(index):
            return self._of_component(index, weighted, "energies")
        return self._forces.pots_component(index, weighted, interpolate)

    def virs_component(self, index: int, weighted: bool = True, interpolate: bool = True) -> np.ndarray:
        if self._is_sampled(index):
            return np.triu(self._of_component(index, weighted, "virials", stress_excess(self._operators)))
        return self._forces.virs_component(index, weighted, interpolate)


def make_free(system: IpiSystem, operators: SampledOperators) -> None:
    """Wrap the functions of the outputs that can read the estimate."""
    forces = EstimatedForces(operators)
    dynamics = operators.dynamics

    def wrap(owner: Any, entry: dict[str, Any], attributes: dict[str, Any]) -> None:
        function = entry["func"]
        parameters = list(inspect.signature(function).parameters)

        def estimated(*args: str, **kwargs: str) -> Any:
            arguments = dict(zip(parameters, args, strict=False)) | kwargs
            is_for_one_bead = int(arguments.get("bead") or -1) >= 0
            if is_for_one_bead:
                return function(*args, **kwargs)
            with exchanged(owner, attributes):
                return function(*args, **kwargs)

        entry["func"] = estimated

    for name in LINEAR_PROPERTIES & system.properties.property_dict.keys():
        wrap(system.properties, system.properties.property_dict[name], {"forces": forces})
    for name in LINEAR_TRAJECTORIES:
        wrap(system.trajs, system.trajs.traj_dict[name], {"system": View(system, forces=lambda: forces)})
    system.properties.property_dict["conserved"]["func"] = lambda: (
        conserved(dynamics, system.nm.kin, operators.sampler) / system.beads.nbeads
    )
