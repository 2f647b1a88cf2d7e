"""Our changes to the objects of a simulation, which `_hooks.py` makes as i-PI binds them.

What these need is imported only when a simulation does, so that other inputs start as fast as without us.
"""

from __future__ import annotations

import atexit
import sys
from collections.abc import Callable
from functools import partial, wraps
from itertools import count
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from ipi.utils.depend import dstrip

from .._files import draft_of
from .._names import NOMINAL_TIME, TEMPERATURE_PROPERTY, has_sampled_beads
from ..host._attached import NOTE
from ..host._parts import View, dynamics_of, exchanged
from ..host._protocols import IpiDynamics, IpiProperties, IpiSimulation, IpiSystem
from ..theory._splitting import CONSTANT_PRESSURE
from ._attachments import BORROWED_FAILURES, GUARD
from ._forcefields import guard_forcefields, serve_partial_batches

if TYPE_CHECKING:
    from ..step._operators import Operators


def add_guard(simulation: IpiSimulation) -> None:
    from ..host._mpi import mpi_forcefields, release_drivers
    from ..watch._guard import Guard

    guard = Guard(simulation)
    GUARD.attach(simulation, guard)
    if (failures := BORROWED_FAILURES.of(simulation)) is not None:  # its force fields are guarded already
        guard.failures = failures
        return
    guard_forcefields(simulation.fflist.values(), guard.failures)
    if any(map(has_sampled_beads, simulation.syslist)):
        serve_partial_batches(simulation.fflist.values(), guard.failures)
    if over_mpi := mpi_forcefields(simulation):
        atexit.register(release_drivers, over_mpi)


def store_at_once(checkpoint: Any) -> None:
    """Make i-PI store its state in a spare copy and then swap that in.

    Before 3.3.1 its soft exit has no lock, and could write a state that is half stored.
    """
    from ipi.inputs.simulation import InputSimulation
    from ipi.utils.softexit import softexit

    if hasattr(softexit, "lock"):
        return
    spare = InputSimulation()

    def store() -> None:
        nonlocal spare
        spare.store(checkpoint.simul)
        checkpoint.status, spare = spare, checkpoint.status

    checkpoint.store = store


def write_whole_checkpoints(checkpoint: Any) -> None:
    """Make a checkpoint appear under its name only once it is whole, so that a kill leaves the one before."""
    write = checkpoint.write

    def write_a_draft(store: bool = True) -> None:
        if not checkpoint.active():
            return
        name = checkpoint.filename
        overwrite = checkpoint.overwrite
        is_continued = checkpoint._continued
        target = Path(name if overwrite else f"{name}_{checkpoint.step}")
        with exchanged(checkpoint, {"filename": str(draft_of(target)), "overwrite": True, "_continued": True}):
            write(store)
        if target.is_file() and not (overwrite and is_continued):  # as in i-PI, the file of an earlier run is kept
            backups = (target.with_name(f"#{target.name}#{number}#") for number in count())
            target.rename(next(each for each in backups if not each.exists()))
        draft_of(target).replace(target)
        checkpoint._continued = True

    checkpoint.write = write_a_draft


def fit_momenta_of_scripts() -> None:
    """Let a script's `thermalize_momenta` tell our watches, if i-PI's scripting has been imported."""
    for name in "ipi.scripting.interactive", "ipi.utils.scripting":
        owner = getattr(sys.modules.get(name), "InteractiveSimulation", None)
        if owner is not None and not hasattr(owner.thermalize_momenta, "__wrapped__"):
            owner.thermalize_momenta = _telling_watches(owner.thermalize_momenta)


def _telling_watches(thermalize: Callable[..., None]) -> Callable[..., None]:
    @wraps(thermalize)
    def thermalize_momenta(simulation: IpiSimulation, *args: Any, **kwargs: Any) -> None:
        thermalize(simulation, *args, **kwargs)
        guard = GUARD.of(simulation)
        for watch in guard.watches if guard else ():
            watch.note_drawn_momenta()

    return thermalize_momenta


def note_of(system: IpiSystem) -> dict[str, Any]:
    """Return what a checkpoint keeps of a system beside i-PI's own tags. An unbound one passes on what it came with."""
    if not hasattr(system, "simul"):
        return NOTE.of(system) or {}
    guard = GUARD.of(system.simul)
    watches = guard.watches if guard else []
    memories = [watch.memory()._asdict() for watch in watches if watch.system is system and watch.operators]
    return {"dynamics": memories} if memories else {}


def _watch(system: IpiSystem, dynamics: IpiDynamics, operators: Operators | None) -> None:
    from ..watch._system_watch import Watch

    if operators is not None:
        dynamics.integrator.step = operators.mean_stress.around(dynamics.integrator.step)
    GUARD.required(system.simul).watches.append(watch := Watch(system, dynamics, operators))
    dynamics.integrator.step = watch.around(dynamics.integrator.step)


def watch_stock(system: IpiSystem) -> None:
    """Watch a system that runs stock i-PI beside one of ours.

    Driven dynamics is left out, since we do not know the field's work, and so is Suzuki-Chin, whose energy costs force
    calls.
    """
    from ..step._operators import is_ours_to_step

    for dynamics in filter(is_ours_to_step, dynamics_of(system.motion)):
        if not dynamics.enstype.startswith(("eda", "sc")):
            _watch(system, dynamics, None)


def replace_constraints(system: IpiSystem) -> None:
    from ..step._constraints import Constraints
    from ..step._operators import is_ours_to_step

    for dynamics in filter(is_ours_to_step, dynamics_of(system.motion)):
        dynamics.integrator.pconstraints = Constraints(dynamics)


def equip(system: IpiSystem) -> None:
    """Give a bound system that selects us our step, its watch, and properties that read the mid-step momenta."""
    from ..host._outputs import STRESSES, TEMPERATURES, WITH_THE_VIRIAL
    from ..step._fused import FusedStep
    from ..step._mid_step import at_mid_step, mid_step_momenta, over_the_step
    from ..step._operators import Operators, is_ours_to_step
    from ._direct_forces import evaluate_at_once, gather_forces, is_plain_direct
    from ._notices import announce

    for component in system.forces.mforces:
        component._f._func = partial(gather_forces, component)
        for bead in component._forces:
            component._f.add_dependency(bead._ufvx)
        if is_plain_direct(component.ff):
            at_once = partial(evaluate_at_once, component, GUARD.required(system.simul).failures)
            component.queue = partial(_first_that_works, at_once, component.queue)
    # The bias holds each force once more, times its Hamiltonian weight less 1. i-PI evaluates all beads for that zero.
    for copy in system.ensemble.bias.mforces[len(system.ensemble.bcomp) :] if dynamics_of(system.motion) else ():
        copy._virs._func = partial(np.zeros, (copy.nbeads, 3, 3))
    operators: Any = None
    is_sampled = has_sampled_beads(system)
    for dynamics in dynamics_of(system.motion):
        integrator = dynamics.integrator
        # i-PI computes this once, so its innermost step would not follow a change of `nmts`.
        integrator._inmts.add_dependency(dynamics._nmts)
        if is_ours_to_step(dynamics) and dynamics.enstype in CONSTANT_PRESSURE:
            _mend_barostat(dynamics)
        if is_sampled:
            from ._sampled_beads import sample_beads

            operators = sample_beads(system, dynamics)
            _watch(system, dynamics, operators)
        elif is_ours_to_step(dynamics):
            operators = Operators(dynamics, integrator.pconstraints)
            integrator.step = FusedStep(operators)
            _watch(system, dynamics, operators)
        announce(system, dynamics, is_ours=is_ours_to_step(dynamics))

    listed = system.properties.property_dict
    if operators is not None:
        for name in WITH_THE_VIRIAL:
            listed[name]["func"] = over_the_step(system.properties, operators, listed[name]["func"])
        if is_sampled:  # around the mean over the step, which must read the estimate
            from ..sampled._outputs import make_free

            make_free(system, operators)
        for name in TEMPERATURES + STRESSES:
            listed[name]["func"] = at_mid_step(system.properties, name, partial(mid_step_momenta, operators))
    for name in {"atom_x_path", "atom_f_path"} & listed.keys():  # i-PI's header gives them one column
        listed[name]["size"] = 3 * system.beads.nbeads
    if system.nm.sampling_masses:
        listed["time"]["help"] = NOMINAL_TIME
    _add_temperature(system, listed["temperature"]["func"])
    _displace_in_the_present_cell(system.properties)


def _first_that_works(at_once: Callable[[], bool], queue: Callable[[], object]) -> None:
    if not at_once():
        queue()


def _displace_in_the_present_cell(properties: IpiProperties) -> None:
    """Mend the estimators that evaluate displaced ring polymers. i-PI leaves some of them in the starting cell."""
    from ..host._outputs import MORE_EVALUATIONS, ONCE_FOR_EACH_ATOM

    def in_the_present_cell(function: Callable[..., Any]) -> Callable[..., Any]:
        @wraps(function)
        def estimator(*args: str, **kwargs: str) -> Any:
            properties.dcell.h = dstrip(properties.cell.h)
            return function(*args, **kwargs)

        return estimator

    for name in (MORE_EVALUATIONS.keys() | ONCE_FOR_EACH_ATOM) & properties.property_dict.keys():
        properties.property_dict[name]["func"] = in_the_present_cell(properties.property_dict[name]["func"])


def _mend_barostat(dynamics: IpiDynamics) -> None:
    """Adapt i-PI's barostat to our normal modes and sampling masses, and correct the Suzuki-Chin virial."""
    from ..step._constraints import centroid_scale
    from ..step._kicks import fourth_order_virial

    nm = dynamics.nm
    forces = dynamics.forces
    centroid = dynamics.beads._pc
    # i-PI's barostats read the centroid momenta, which must not cost a transform of all the modes.
    centroid._func = lambda: dstrip(nm.pnm)[0] / np.sqrt(nm.nbeads)
    centroid.add_dependency(nm._pnm)
    if nm.sampling_masses:  # stochastic rescaling drifts the centroid itself
        dynamics.barostat.nm = View(nm, dynm3=lambda: dstrip(nm.dynm3) / centroid_scale(nm))
    if dynamics.enstype == "scnpt":
        forces._vir_4th_order._func = lambda: fourth_order_virial(forces)


def add_stock_temperature(system: IpiSystem) -> None:
    """Offer `thermostat_temperature` in a system that does not select us."""
    from ..step._mid_step import StockMidStep, at_mid_step
    from ..step._operators import is_ours_to_step

    function = system.properties.get_temp
    for dynamics in filter(is_ours_to_step, dynamics_of(system.motion)):
        function = at_mid_step(system.properties, "temperature", StockMidStep(dynamics))
    _add_temperature(system, function)


def _add_temperature(system: IpiSystem, function: Callable[..., float]) -> None:
    description = "The kinetic temperature where the thermostat acts."
    system.properties.property_dict[TEMPERATURE_PROPERTY] = {
        "dimension": "temperature",
        "help": description,
        "func": function,
    }
