"""Tell the user, as a simulation is loaded, which scheme it runs and what is valid but may surprise."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

from ipi.utils.messages import info, verbosity

from .._names import CAPPED_BCOCB, MASSES_TAG, has_sampled_beads
from ..host._log import is_new, warn_once
from ..host._masses_tag import write_masses
from ..host._outputs import VELOCITIES, output_names
from ..host._protocols import IpiDynamics, IpiSystem
from ..theory._maps import STRONG_CAYLEY
from ..theory._splitting import has_thermostat, misses_central_o, scheme_name
from ._attachments import GUARD


def announce(system: IpiSystem, dynamics: IpiDynamics, is_ours: bool) -> None:
    """Log the scheme of one dynamics, and warn of its surprises. `is_ours` says whether our own step runs it."""
    is_sampled = has_sampled_beads(system)
    nmts = (1,) if is_sampled else dynamics.nmts
    name = scheme_name(dynamics.enstype, dynamics.splitting, nmts)
    nm = system.nm
    engine = "the fused step" if is_ours else "i-PI's integrator"
    info(f" @ipi-cayley: {name} with the {nm.propagator} propagator, on {engine}.", verbosity.low)
    if nm.sampling_masses:
        message = (
            f"with the sampling masses {write_masses(nm.sampling_masses)}, time is nominal: only static averages hold."
        )
        info(f" @ipi-cayley: {message}", verbosity.low and is_new(system.simul, message))
    usage = GUARD.required(system.simul).watches[-1].usage if is_sampled else None
    for message in usage.plan() if usage else ():
        info(f" @ipi-cayley: sampled beads: {message}", verbosity.low and is_new(system.simul, message))
    for message in _surprises(system, dynamics, nmts):
        warn_once(system.simul, message)


def _surprises(system: IpiSystem, dynamics: IpiDynamics, nmts: Any) -> Iterator[str]:
    nm = system.nm
    central = dynamics.splitting == "baoab"
    if misses_central_o(dynamics.enstype, dynamics.splitting, nmts):
        yield (
            "with an even entry in <nmts> the thermostat acts between whole inner steps. That is valid, but it "
            "is not BCOCB and is less accurate. Use odd entries, such as [1,3]."
        )
    if central and not has_thermostat(dynamics.enstype) and nm.propagator == STRONG_CAYLEY:
        yield (
            "without a thermostat there is no O step, so this is BCB and not BCOCB. With the paper's map it heats "
            f"up at long steps: use splitting='{CAPPED_BCOCB}', or the usual time step."
        )
    outputs = output_names(system.simul.outtemplate)
    if nm.sampling_masses and (written := sorted(outputs & VELOCITIES)):
        yield (
            f"with <{MASSES_TAG}>, {', '.join(written)} hold no real dynamics, and give no spectrum or diffusion. "
            "Remove the tag for those."
        )
