"""Our changes to the objects of a system whose forces have `sampled_beads`."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
from ipi.engine.forces import ForceComponent

from .._names import STATE_TAG, sampled_beads_of
from ..host._checkpoint import StoredSystem
from ..host._handing_out import padded_batch
from ..host._parts import dynamics_of
from ..host._protocols import IpiDynamics, IpiSystem
from ..theory._splitting import levels_of
from ._attachments import GUARD, INHERITED, SAMPLER
from ._direct_forces import queue_beads

if TYPE_CHECKING:
    from ..sampled._operators import SampledOperators
    from ..sampled._steering import Steering


@contextmanager
def levels_spelled_out(system: IpiSystem) -> Iterator[None]:
    """While a system is bound, give each force the <mts_weights> that i-PI demands. Checkpoints keep the user's own."""
    written = system.fcomp
    (dynamics,) = dynamics_of(system.motion)
    system.fcomp = [
        ForceComponent(
            each.ffield,
            each.nbeads,
            each.weight,
            each.name,
            levels_of(each.mts_weights, len(dynamics.nmts), bool(sampled_beads_of(each))),
            each.interpolate_extras,
            each.epsilon,
        )
        for each in written
    ]
    try:
        yield
    finally:
        system.fcomp = written


def sample_beads(system: IpiSystem, dynamics: IpiDynamics) -> SampledOperators:
    """Give a bound system the step and the outputs of sampled beads, and return its operators."""
    from ..sampled._operators import SampledOperators
    from ..sampled._sampler import Sampler
    from ..sampled._step import SampledStep

    marked = [
        part for part, written in zip(system.forces.mforces, system.fcomp, strict=True) if sampled_beads_of(written)
    ]
    for part in marked:
        part.queue_beads = partial(queue_beads, part, GUARD.required(system.simul).failures)
    # A batch that i-PI fills up with copies costs as much as a full one, so it may as well be full of beads.
    fewest = max(*map(sampled_beads_of, system.fcomp), *(padded_batch(part.ff) for part in marked))
    stored = getattr(system, STATE_TAG, "")
    sampler = Sampler(system, marked, stored, "" if stored else _learned_before(system))
    operators = SampledOperators(dynamics, dynamics.integrator.pconstraints, sampler, fewest)
    _follow_the_inner_steps(dynamics, operators.steering)
    operators.steering.plan()
    dynamics.integrator.step = SampledStep(operators)
    SAMPLER.attach(system, sampler)
    return operators


def hand_down(system: IpiSystem, learned: str, is_own: bool) -> None:
    """Let an unbound system begin with the text of a state: its own, as on a restart, or else that of another run."""
    setattr(system, STATE_TAG, learned if is_own else "")
    INHERITED.attach(system, learned)


def _learned_before(system: IpiSystem) -> str:
    """Return the state that was handed down, or else that in the checkpoint whose positions the system starts from."""
    sources = [source for kind, source in system.init.queue if kind == "positions"]
    if sources and sources[-1].mode == "chk":
        return StoredSystem(Path(sources[-1].value)).text(STATE_TAG)
    return INHERITED.of(system) or ""


def _follow_the_inner_steps(dynamics: IpiDynamics, steering: Steering) -> None:
    """Take i-PI's inner times from the inner steps that the run really takes. The thermostat acts in each of them."""
    integrator = dynamics.integrator
    levels = len(dynamics.nmts)
    formulas = (
        (integrator._inmts, lambda: steering.inner_steps),
        (integrator._tdt, lambda: dynamics.dt / steering.inner_steps),
        (integrator._pdt, lambda: dynamics.dt / 2 / np.array([1, steering.inner_steps])[-levels:]),
    )
    for value, formula in formulas:
        value._func = formula
        value.add_dependency(dynamics._nmts)
        value.add_dependency(steering.further_inner_steps)
        value.taint()
