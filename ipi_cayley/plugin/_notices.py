"""Tell the user, as a simulation is loaded, which scheme it runs and what is valid but may surprise."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

from ipi.utils.messages import info, verbosity

from .._names import CAPPED_BCOCB, MASSES_TAG, has_sampled_beads
from ..theory._maps import STRONG_CAYLEY
from ..theory._splitting import has_thermostat, misses_central_o, scheme_name
from ..watch._log import is_new, warn_once
from ._masses_tag import write_masses

VELOCITIES = ("velocities", "momenta", "v_centroid", "p_centroid", "atom_v", "atom_p", "vcom")


def output_names(outputs: Any) -> set[str]:
    """Return the names of the properties and trajectories that are written, without their units and arguments."""
    listed = (name for output in outputs for name in (*getattr(output, "outlist", ()), getattr(output, "what", "")))
    return {str(name).partition("{")[0].partition("(")[0].strip() for name in listed}


def announce(system: Any, dynamics: Any, fused: bool) -> None:
    """Log the scheme of one dynamics, and warn of its surprises. `fused` says whether our own step runs it."""
    is_sampled = has_sampled_beads(system)
    nmts = (1,) if is_sampled else dynamics.nmts
    name, nm = scheme_name(dynamics.enstype, dynamics.splitting, nmts), system.nm
    engine = "the fused step" if fused else "i-PI's integrator"
    info(f" @ipi-cayley: {name} with the {nm.propagator} propagator, on {engine}.", verbosity.low)
    if nm.sampling_masses:
        message = (
            f"with the sampling masses {write_masses(nm.sampling_masses)}, time is nominal: only static averages hold."
        )
        info(f" @ipi-cayley: {message}", verbosity.low and is_new(system.simul, message))
    for message in system.simul._cayley_guard.watches[-1].usage.plan() if is_sampled else ():
        info(f" @ipi-cayley: sampled beads: {message}", verbosity.low and is_new(system.simul, message))
    for message in _surprises(system, dynamics, nmts):
        warn_once(system.simul, message)


def _surprises(system: Any, dynamics: Any, nmts: Any) -> Iterator[str]:
    nm, central = system.nm, dynamics.splitting == "baoab"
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
    if nm.sampling_masses and (written := sorted(outputs & set(VELOCITIES))):
        yield (
            f"with <{MASSES_TAG}>, {', '.join(written)} hold no real dynamics, and give no spectrum or diffusion. "
            "Remove the tag for those."
        )
