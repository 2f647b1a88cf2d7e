"""The momenta in the middle of a step, and the properties that read them.

Under `baoab` the momenta at the end of a step are cold. The thermal ones are C·B of the present state, with the
forces that it has. Nothing is recorded, so nothing goes stale after an exchange, a restart or new momenta.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache, cached_property
from typing import Any

import numpy as np
from ipi.utils.depend import dpipe, dstrip

from ..host._outputs import STRESSES
from ..host._parts import View, exchanged
from ..host._protocols import IpiDynamics, IpiNormalModes, IpiProperties
from ._constraints import Constraints, centroid_scale
from ._kicks import Kicks
from ._operators import Operators, path_to_mid_step


def mid_step_momenta(operators: Operators, for_stress: bool = False, centroid_only: bool = False) -> np.ndarray:
    """Return the momenta in the middle of the next step, with one row for each normal mode."""
    nm = operators.nm
    rows = slice(1 if centroid_only else None)
    kicks, has_free_step = operators.path(for_stress)
    p = dstrip(nm.pnm)[rows].copy()
    for letter in kicks:
        p += operators.impulse(letter).momenta[rows]
    if has_free_step and not centroid_only:
        nm.rotate(p, dstrip(nm.qnm).copy())
    if kicks:
        operators.constrain.project(p)
    return p


class StockMidStep:
    """Finds the mid-step momenta of a dynamics that is not ours, by its own propagator on a copy of the beads."""

    def __init__(self, dynamics: IpiDynamics) -> None:
        self._dynamics = dynamics
        self._kicks = Kicks(dynamics)
        self._constrain = Constraints(dynamics)

    @cached_property
    def _twin(self) -> IpiNormalModes:
        nm = self._dynamics.nm
        twin = nm.copy()
        twin._unbound_dt = twin._dt  # see `CayleyNormalModes.bind`
        twin.bind(nm.ensemble, nm.motion, nm.beads.clone())
        dpipe(nm._dt, twin._dt)
        dpipe(nm._nm_factor, twin._nm_factor)
        return twin

    def __call__(self, for_stress: bool = False) -> np.ndarray:
        dynamics = self._dynamics
        beads = self._dynamics.beads
        kicks, has_free_step = path_to_mid_step(dynamics, for_stress)
        if not kicks or dynamics.enstype in ("nvt-cc", "nve", "eda-nve"):  # i-PI has no O in their middle
            return dstrip(dynamics.nm.pnm)
        twin = self._twin
        p = dstrip(beads.p).copy()
        for letter in kicks:
            weight, force = self._kicks.force(letter)
            p += weight * self._kicks.duration(letter) * force
        p[:, self._constrain.fixed] = 0.0
        twin.beads.m = dstrip(beads.m)
        twin.beads.q = dstrip(beads.q)
        twin.beads.p = p
        if has_free_step:
            twin.qnm[0, :] += dstrip(twin.pnm)[0] * twin.dt / dstrip(beads.m3)[0]
            twin.free_qstep()
        p = dstrip(twin.pnm).copy()
        self._constrain.project(p)
        return p


@contextmanager
def _showing(properties: IpiProperties, momenta: np.ndarray, for_stress: bool) -> Iterator[None]:
    """Let i-PI's properties see these momenta in place of the system's own.

    i-PI holds a lock while it computes a property, so nobody else sees the exchange.
    """
    nm = properties.nm
    beads = properties.beads
    scaled = cache(lambda: (momenta / np.sqrt(dstrip(nm.dynm3))).reshape(-1, 3))
    # A temperature shares the constraint on the centre of mass among the atoms by the masses that they move with.
    masses = dstrip(beads.m) if for_stress else (dstrip(beads.m3)[0] / centroid_scale(nm) ** 2)[::3]
    shown_modes = View(
        nm,
        pnm=lambda: momenta,
        kin=lambda: 0.5 * (scaled() ** 2).sum(),
        kstress=lambda: scaled().T @ scaled(),
    )
    shown_beads = View(
        beads,
        p=lambda: nm.transform.nm2b(momenta),
        pc=lambda: momenta[0] / np.sqrt(nm.nbeads),
        m=lambda: masses,
    )
    with exchanged(properties, {"nm": shown_modes, "beads": shown_beads}):
        yield


def at_mid_step(properties: IpiProperties, name: str, momenta: Callable[[bool], np.ndarray]) -> Callable[..., Any]:
    """Wrap i-PI's own function for the property `name`, so that it reads the momenta that `momenta` returns."""
    original = properties.property_dict[name]["func"]
    for_stress = name in STRESSES

    def function(*args: str, **kwargs: str) -> Any:
        with _showing(properties, momenta(for_stress), for_stress):
            return original(*args, **kwargs)

    return function


def stress_excess(operators: Operators) -> Any:
    """Return what the mean stress of the last multiple time step exceeds the present one by, times the volume."""
    return operators.mean_stress.excess(lambda: mid_step_momenta(operators, for_stress=True, centroid_only=True)[0])


def over_the_step(properties: IpiProperties, operators: Operators, function: Callable[..., Any]) -> Callable[..., Any]:
    """Wrap the function of a stress, so that it gives the mean over the last multiple time step."""

    def averaged(*args: str, **kwargs: str) -> Any:
        forces = properties.forces
        excess = stress_excess(operators)
        with exchanged(properties, {"forces": View(forces, vir=lambda: forces.vir + excess)}):
            return function(*args, **kwargs)

    return averaged
