"""The multiple time step whose inner force is our fitted reference: its thermostat, and its printed pressure.

The outer force acts in pulses, between which a stiff bond swings along a small arc. At the end of a step it is at one
extreme of that arc, and its virial there is far from the mean. The mean position lies further along the outer force F,
by F (Δt² - δt²) / 12m for the steps Δt and δt. Reading the inner force there would cost a force call, but the
reference is cheap.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
from ipi.utils.depend import dstrip

from ..theory._splitting import PAIRED_STEPS
from ._parts import View, is_reference

# The properties that are printed at the mean positions.
CORRECTED_STRESSES = tuple(
    f"{name}_{kind}" for name in ("pressure", "stress", "kstress", "virial") for kind in ("md", "cv")
)


def inner_reference(dynamics: Any) -> Any:
    """Return the force component of the inner level if that is just our reference on all beads, or else None."""
    if len(dynamics.nmts) != 2 or dynamics.nmts[0] != 1 or dynamics.splitting != "baoab":
        return None
    inner = [part for part in dynamics.forces.mforces if part.weight and part.mts_weights[1]]
    is_ours = len(inner) == 1 and is_reference(inner[0].ff) and inner[0].nbeads == dynamics.beads.nbeads
    return inner[0] if is_ours else None


def has_paired_steps(dynamics: Any) -> bool:
    """Say whether this dynamics takes two inner steps of our reference, each with a thermostat in its middle."""
    return dynamics.enstype == "nvt" and tuple(dynamics.nmts) == PAIRED_STEPS and inner_reference(dynamics) is not None


def at_the_mean(operators: Any) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the positions, the forces and the virial that stand for the mean of an outer step."""
    dynamics, nm = operators.dynamics, operators.nm
    inner, forces, q = inner_reference(dynamics), dynamics.forces, dstrip(dynamics.beads.q)
    if inner is None:
        return q, dstrip(forces.f), dstrip(forces.vir)
    # The impulse is that of half an outer step.
    velocities = nm.modes.get().scale * operators.impulse(("B", 0)).momenta / dstrip(nm.dynm3)
    q = q + nm.transform.nm2b(velocities * dynamics.dt / 6 * (1 - 1 / dynamics.nmts[1] ** 2))
    results = inner.ff.driver([dstrip(dynamics.cell.h)] * len(q), list(q.reshape(len(q), -1, 3)))
    _, moved_forces, moved_virials, _ = zip(*results, strict=True)
    weight = inner.weight * inner.mts_weights[1]
    f = dstrip(forces.f) + weight * (np.reshape(moved_forces, q.shape) - dstrip(inner.f))
    return q, f, dstrip(forces.vir) + weight * (np.triu(sum(moved_virials)) - dstrip(inner.vir))


def at_mean_positions(properties: Any, operators: Any, function: Callable[..., Any]) -> Callable[..., Any]:
    """Wrap the function of a stress, so that it reads the inner force at the mean positions of the outer step."""

    def corrected(*args: str, **kwargs: str) -> Any:
        forces, beads, (q, f, virial) = properties.forces, properties.beads, at_the_mean(operators)
        properties.forces = View(forces, f=lambda: f, vir=lambda: virial)
        properties.beads = View(beads, q=lambda: q, qc=lambda: q.mean(axis=0))
        try:
            return function(*args, **kwargs)
        finally:
            properties.forces, properties.beads = forces, beads

    return corrected
