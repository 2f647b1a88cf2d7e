"""Fit a bound system with the fast step, the guard, the friction cap and the extra property."""

from __future__ import annotations

import os
from typing import Any

import numpy as np
from ipi.utils.depend import dstrip
from ipi.utils.messages import info, verbosity, warning

from .._errors import CayleyError
from ..step._fused import FusedStep, can_fuse
from ..step._temperature import KineticRecord, add_property
from ..theory._friction import friction_cap
from ..theory._splitting import CONSTANT_PRESSURE, has_thermostat, misses_central_o, scheme_name
from ._direct import bypass_queue
from ._forcefields import keep_polling
from ._guard import checked
from ._names import FRICTION_TAG, dynamics_of, selects_us, thermostats_of
from ._refusals import require_sound_noise


def equip(system: Any) -> None:
    """A system that does not select us gets the property, and nothing else."""
    record = KineticRecord()
    add_property(system, record)
    if not selects_us(system):
        for dynamics in dynamics_of(system.motion):
            record.follow(dynamics.integrator)
        return

    require_sound_noise(system.prng)
    for forcefield in system.simul.fflist.values():
        keep_polling(forcefield)
    for component in system.forces.mforces:
        bypass_queue(component)
    for dynamics in dynamics_of(system.motion):
        integrator = dynamics.integrator
        # i-PI computes these two once, so its centroid would keep an old time step or mass.
        integrator._inmts.add_dependency(dynamics._nmts)
        integrator._qdt_on_m.add_dependency(integrator._qdt)
        integrator._qdt_on_m.add_dependency(system.beads._m3)
        for thermostat in thermostats_of(dynamics.thermostat):
            if hasattr(thermostat, FRICTION_TAG):
                _cap_friction(thermostat, dynamics)
        fused = can_fuse(dynamics) and os.environ.get("IPI_CAYLEY_FUSED") != "0"
        if not fused:
            record.follow(integrator)
        integrator.step = checked(dynamics, FusedStep(dynamics, record) if fused else integrator.step)
        engine = "the fused step" if fused else "i-PI's integrator"
        name = scheme_name(dynamics.enstype, dynamics.splitting, dynamics.nmts)
        info(f" @ipi-cayley: {name} with the strong_cayley propagator, on {engine}.", verbosity.low)
        _warn_of_surprises(system, dynamics)


def _cap_friction(thermostat: Any, dynamics: Any) -> None:
    nm = dynamics.nm

    def relaxation_times() -> np.ndarray:
        well = getattr(thermostat, FRICTION_TAG) / np.sqrt(dstrip(nm.nm_factor)[1:])
        if not (well * dynamics.dt < 2).all():
            raise CayleyError(
                f"with these scaled masses, <{FRICTION_TAG}> makes an internal mode unstable at this time step.\n"
                "Shorten <timestep>, or lower the <frequencies> of the normal modes."
            )
        cap = friction_cap(dstrip(nm.dynomegak)[1:], well, dynamics.dt)
        return np.maximum(thermostat.get_tauk(), 1 / cap)

    thermostat._tauk._func = relaxation_times
    thermostat._tauk.add_dependency(dynamics._dt)
    thermostat._tauk.get()  # so that a refusal comes before the first force call


def _warn_of_surprises(system: Any, dynamics: Any) -> None:
    """Each warning once a simulation, however many systems it has."""
    messages = []
    if misses_central_o(dynamics.enstype, dynamics.splitting, dynamics.nmts):
        messages.append(
            "with an even entry in <nmts> the thermostat acts between whole inner steps. That is valid, but it "
            "is not BCOCB and is less accurate. Use odd entries, such as [1,3]."
        )
    if dynamics.splitting == "baoab" and not has_thermostat(dynamics.enstype):
        messages.append(
            "without a thermostat there is no O step, so this is BCB and not BCOCB. It is free of resonance, "
            "but needs the usual time step."
        )
    if dynamics.splitting == "baoab" and dynamics.enstype in CONSTANT_PRESSURE:
        messages.append(
            "the barostat sees the cold momenta at the end of a BCOCB step, so the volume comes out small, by an "
            "error that grows as the step squared. With O-H bonds, keep the (inner) step at or below 0.7 fs."
        )
    if (np.asarray(system.ensemble.hweights) != 1).any() and not system.ensemble.has_bias:
        messages.append(
            "i-PI leaves <hamiltonian_weights>, and any bias beside them, out of the forces that move the "
            "atoms. The dynamics will not sample the weighted Hamiltonian; use <force weight='...'> instead."
        )
    given = vars(system.simul).setdefault("_cayley_warnings", set())
    for message in messages:
        warning(f"ipi-cayley: {message}", message not in given)
        given.add(message)
