"""Every change that ipi-cayley makes to i-PI: first to its classes and tables, then to the objects of a simulation.

No other module assigns to anything of i-PI's but its state; they supply what is put in here. Each wrapper calls
the original, and leaves an input that does not select us as it was.
"""

from __future__ import annotations

import atexit
import functools
import os
from collections.abc import Callable, Iterable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from ipi.engine.simulation import Simulation
from ipi.inputs.motion.dynamics import InputDynamics
from ipi.inputs.normalmodes import InputNormalModes
from ipi.inputs.system import InputSystem
from ipi.utils.depend import dstrip

from .._errors import CayleyError
from .._names import (
    FRICTION_TAG,
    MASSES_TAG,
    REFERENCE_PES,
    SHORTHANDS,
    TEMPERATURE_PROPERTY,
    WATER_PES,
    respelled,
    selects_us,
    spell_out,
)
from ..step._parts import View, dynamics_of, is_reference
from ..theory._maps import CAPPED_CAYLEY, STRONG_CAYLEY
from ..theory._splitting import CONSTANT_PRESSURE
from . import _refusals

_installed = False


def install() -> None:
    """Make the changes, once. On an i-PI that we have not tested, make only those that refuse our flag."""
    global _installed
    if _installed:
        return
    if _refusals.version_is_tested():
        _hook_engine()
        _add_friction_tag()
        _add_masses_tag()
        _add_potentials()
    # Last: if anything above fails, i-PI must not accept names that would then do nothing.
    _hook_selection()
    _installed = True


def _wrap(owner: type, name: str) -> Callable[[Callable[..., Any]], None]:
    """Replace a method by the decorated function, which gets the original as its first argument."""

    def replace(wrapper: Callable[..., Any]) -> None:
        original = getattr(owner, name)

        @functools.wraps(original)
        def method(self: Any, *args: Any, **kwargs: Any) -> Any:
            return wrapper(original, self, *args, **kwargs)

        setattr(owner, name, method)

    return replace


def _allow(owner: Any, attribute: str, descriptions: dict[str, str]) -> None:
    """Allow more values for an attribute, however they are typed."""

    @_wrap(owner, "parse")
    def parse(original: Any, self: Any, *args: Any, **kwargs: Any) -> None:
        original(self, *args, **kwargs)
        getattr(self, attribute).value = respelled(getattr(self, attribute).value, descriptions)

    declaration = owner.attribs[attribute][1]
    for name, description in descriptions.items():
        declaration["options"].append(name)
        declaration["help"] += f" '{name}' (ipi-cayley) {description}"


def _hook_selection() -> None:
    """Add the names of our splittings and propagators, and give a system that uses one our normal modes."""

    @_wrap(InputSystem, "fetch")
    def fetch(original: Any, self: Any) -> Any:
        system = original(self)
        spell_out(self, system.nm, motions := dynamics_of(system.motion))
        if not _refusals.version_is_tested():
            if selects_us(system) or any(dynamics.splitting in SHORTHANDS for dynamics in motions):
                raise CayleyError(_refusals.UNTESTED)
        elif selects_us(system):
            from ..step._normal_modes import CayleyNormalModes

            system.nm = CayleyNormalModes.like(system.nm)
        return system

    maps = {
        STRONG_CAYLEY: "is the Cayley map of the whole time step.",
        CAPPED_CAYLEY: "is that map with the fast modes slowed down, so that none resonate with each other.",
    }
    _allow(InputNormalModes, "propagator", maps)
    _allow(InputDynamics, "splitting", {name: f"is 'baoab' with '{each}'." for name, each in SHORTHANDS.items()})


def _hook_engine() -> None:
    """Wrap the methods with which i-PI binds and runs a simulation."""
    from ipi.engine.forces import ForceBead
    from ipi.engine.normalmodes import NormalModes
    from ipi.engine.system import System
    from ipi.engine.thermostats import ThermoNMGLE, ThermoPILE_L
    from ipi.utils.softexit import softexit

    def bind_to_subclass(original: Any, self: Any, *args: Any, **kwargs: Any) -> None:
        """Let our normal modes pass for i-PI's own while a thermostat binds, since it tests their exact type."""
        nm = kwargs.get("nm", args[3] if len(args) > 3 else None)
        if not getattr(nm, "is_cayley", False):
            return original(self, *args, **kwargs)
        subclass, nm.__class__ = type(nm), NormalModes
        try:
            return original(self, *args, **kwargs)
        finally:
            nm.__class__ = subclass

    _wrap(ThermoPILE_L, "bind")(bind_to_subclass)
    _wrap(ThermoNMGLE, "bind")(bind_to_subclass)

    @_wrap(Simulation, "bind")
    def bind_simulation(original: Any, self: Any, *args: Any, **kwargs: Any) -> None:
        _refusals.require_supported(self)
        if ours := any(map(selects_us, self.syslist)):
            _add_guard(self)
        original(self, *args, **kwargs)
        if ours and self.chk is not None:  # a read-only simulation has none
            _store_at_once(self.chk)
            _evaluate_printed_beads_only(self)

    @_wrap(System, "bind")
    def bind_system(original: Any, self: Any, simul: Any) -> None:
        from ._notices import output_names

        if selects_us(self):
            _replace_constraints(self)  # i-PI applies them as it binds
        original(self, simul)
        if selects_us(self):
            _equip(self)
        elif hasattr(simul, "_cayley_guard"):
            _watch_stock(self)
            _add_stock_temperature(self)
        elif TEMPERATURE_PROPERTY in output_names(simul.outtemplate):
            _add_stock_temperature(self)

    @_wrap(Simulation, "run")
    def run(original: Any, self: Any, *args: Any, **kwargs: Any) -> None:
        _refusals.require_supported(self)
        if not hasattr(self, "_cayley_guard"):
            return original(self, *args, **kwargs)
        from ..watch._mpi import mpi_forcefields

        if mpi_forcefields(self):
            # The hard exit skips MPICH's farewell to `mpiexec`, which then kills the drivers and reports a failure.
            softexit.hard_exit = False
        with self._cayley_guard.running():
            return original(self, *args, **kwargs)

    @_wrap(Simulation, "run_step")
    def run_step(original: Any, self: Any, step: int) -> None:
        if hasattr(self, "_cayley_guard"):
            self._cayley_guard.before_step()
        return original(self, step)

    @_wrap(ForceBead, "get_all")
    def get_all(original: Any, self: Any) -> Any:
        """Check a result of a force field. Every result passes here, for whatever system, weight or estimator."""
        for finish_batch in getattr(self.ff, "_cayley_batches", ()):
            self.queue()
            finish_batch()
        result = original(self)
        if hasattr(self.ff, "_cayley_check"):
            self.ff._cayley_check([result])
        return result


def _add_friction_tag() -> None:
    from ipi.inputs.thermostats import InputThermoBase
    from ipi.utils.inputvalue import InputValue

    @_wrap(InputThermoBase, "fetch")
    def fetch(original: Any, self: Any) -> Any:
        thermostat = original(self)
        if frequency := getattr(self, FRICTION_TAG).fetch():
            setattr(thermostat, FRICTION_TAG, frequency)
        return thermostat

    @_wrap(InputThermoBase, "store")
    def store(original: Any, self: Any, thermo: Any) -> None:
        original(self, thermo)
        if hasattr(thermo, FRICTION_TAG):
            getattr(self, FRICTION_TAG).store(getattr(thermo, FRICTION_TAG))

    description = "(ipi-cayley) The highest physical frequency. Caps PILE's friction below critical damping."
    declaration = {"dtype": float, "default": 0.0, "dimension": "frequency", "help": description}
    InputThermoBase.fields[FRICTION_TAG] = (InputValue, declaration)


def _add_masses_tag() -> None:
    from ._masses_tag import InputMasses, read_masses, write_masses

    @_wrap(InputNormalModes, "fetch")
    def fetch(original: Any, self: Any) -> Any:
        nm = original(self)
        if masses := read_masses(getattr(self, MASSES_TAG).fetch()):
            setattr(nm, MASSES_TAG, masses)
        return nm

    @_wrap(InputNormalModes, "store")
    def store(original: Any, self: Any, nm: Any) -> None:
        original(self, nm)
        getattr(self, MASSES_TAG).store(write_masses(getattr(nm, MASSES_TAG, {})))

    description = "(ipi-cayley) The masses that atoms move with, in dalton by label. Springs keep the physical ones."
    InputNormalModes.fields[MASSES_TAG] = (InputMasses, {"dtype": str, "default": "", "help": description})


def _add_potentials() -> None:
    """List our water and the fitted reference among the potentials that `<ffdirect>` knows."""
    import ipi.pes
    from ipi.inputs.forcefields import InputFFDirect

    for name, folder, module in (WATER_PES, "forces", "_qtip4pf_pes"), (REFERENCE_PES, "reference", "_reference_pes"):
        if name not in ipi.pes.__drivers__:
            ipi.pes.__path__.append(str(Path(__file__).parents[1] / folder))
            ipi.pes.__drivers__[name] = module
            InputFFDirect.fields["pes"][1]["options"].append(name)


# The objects of a simulation. What these need is imported only when a simulation does.


def _add_guard(simulation: Any) -> None:
    from ..watch._guard import Guard
    from ..watch._mpi import mpi_forcefields, release_drivers

    simulation._cayley_guard = Guard(simulation)
    if hasattr(simulation, "_cayley_failures"):  # its force fields are borrowed, and guarded already
        simulation._cayley_guard.failures = simulation._cayley_failures
        return
    guard_forcefields(simulation.fflist.values(), simulation._cayley_guard.failures)
    for reference in (references := list(filter(is_reference, simulation.fflist.values()))):
        reference.pars["checksum"] = reference.driver.reference.checksum  # so that every checkpoint holds it
    if references:
        serve_partial_batches(simulation.fflist.values(), simulation._cayley_guard.failures)
    if over_mpi := mpi_forcefields(simulation):
        atexit.register(release_drivers, over_mpi)


def _evaluate_printed_beads_only(simulation: Any) -> None:
    """Let each output of a contracted system that prints the forces or extras of one bead evaluate just that one."""
    contracted = {watch.system: watch.own_forces for watch in simulation._cayley_guard.watches if watch.own_forces}
    for output in simulation.outputs:
        if (own_forces := contracted.get(getattr(output, "system", None))) is not None:
            output.system = own_forces.system_for(output)


def _store_at_once(checkpoint: Any) -> None:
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


def guard_forcefields(forcefields: Iterable[Any], failures: Any) -> None:
    """Make these force fields report to `failures`, and stop the run, instead of hanging or passing on NaN."""
    from ..watch._force_failures import require_finite_results, with_members

    for forcefield in forcefields:
        forcefield._cayley_check = partial(require_finite_results, forcefield.name)
        for member in with_members(forcefield):
            for name in "poll", "_eval_thread":
                if hasattr(member, name):
                    setattr(member, name, failures.answering_nan(member, getattr(member, name)))
            if hasattr(member, "socket"):
                _survive_killed_clients(member.socket)


def serve_partial_batches(forcefields: Iterable[Any], failures: Any) -> None:
    """Make these force fields evaluate a batch that is not full, as soon as a result from it is needed."""
    from ..watch._force_failures import with_members
    from ..watch._handing_out import finish_batch, waits_for_full_batches

    for forcefield in forcefields:
        members = filter(waits_for_full_batches, with_members(forcefield))
        forcefield._cayley_batches = [failures.answering_nan(each, partial(finish_batch, each)) for each in members]


def lend_forcefields(simulation: Any, forcefields: dict[str, Any], failures: Any) -> None:
    """Give an unbound simulation force fields that are running and guarded already, as the pilot's runs share them."""
    simulation.fflist, simulation._cayley_failures = forcefields, failures


def count_calls(forcefield: Any, count: Callable[[int], None]) -> None:
    """Tell `count` the number of structures whenever a guarded force field has evaluated some."""
    check = forcefield._cayley_check

    def count_and_check(results: list[Any]) -> None:
        count(len(results))
        check(results)

    forcefield._cayley_check = count_and_check


def watch_clients(interface: Any, look: Callable[[int], None]) -> None:
    """Tell `look` the number of clients of a socket whenever i-PI has looked for new and lost ones."""

    def pool_update(update: Callable[[], None] = interface.pool_update) -> None:
        update()
        look(len(interface.clients))

    interface.pool_update = pool_update


def _survive_killed_clients(interface: Any) -> None:
    from ..watch._force_failures import receive_or_hang_up

    def pool_update(accept: Callable[[], None] = interface.pool_update) -> None:
        accept()
        for client in interface.clients:
            client.recv_into = partial(receive_or_hang_up, client)

    interface.pool_update = pool_update


def _watch(system: Any, dynamics: Any, operators: Any) -> None:
    from ..watch._system_watch import Watch

    system.simul._cayley_guard.watches.append(watch := Watch(system, dynamics, operators))
    dynamics.integrator.step = watch.around(dynamics.integrator.step)


def _watch_stock(system: Any) -> None:
    """Watch a system that runs stock i-PI beside one of ours.

    Driven dynamics is left out, since we do not know the field's work, and so is Suzuki-Chin, whose energy costs force
    calls.
    """
    from ..step._operators import is_ours_to_step

    for dynamics in filter(is_ours_to_step, dynamics_of(system.motion)):
        if not dynamics.enstype.startswith(("eda", "sc")):
            _watch(system, dynamics, None)


def _replace_constraints(system: Any) -> None:
    from ..step._constraints import Constraints
    from ..step._operators import is_ours_to_step

    for dynamics in filter(is_ours_to_step, dynamics_of(system.motion)):
        dynamics.integrator.pconstraints = Constraints(dynamics)


def _equip(system: Any) -> None:
    """Give a bound system that selects us our step, its watch, and properties that read the mid-step momenta."""
    from ..step._fused import FusedStep
    from ..step._mid_step import STRESSES, TEMPERATURES, at_mid_step, mid_step_momenta
    from ..step._operators import Operators, is_ours_to_step
    from ..step._outer_step import CORRECTED_STRESSES, at_mean_positions, has_paired_steps, inner_reference
    from ._direct_forces import evaluate_at_once, gather_forces, is_plain_direct
    from ._notices import announce

    for component in system.forces.mforces:
        component._f._func = partial(gather_forces, component)
        for bead in component._forces:
            component._f.add_dependency(bead._ufvx)
        if is_plain_direct(component.ff):
            at_once = partial(evaluate_at_once, component, system.simul._cayley_guard.failures)
            component.queue = lambda at_once=at_once, queue=component.queue: at_once() or queue()
    operators = None
    for dynamics in dynamics_of(system.motion):
        integrator, fused = dynamics.integrator, False
        # i-PI computes this once, so its innermost step would not follow a change of `nmts`.
        integrator._inmts.add_dependency(dynamics._nmts)
        if is_ours_to_step(dynamics):
            operators = Operators(dynamics, integrator.pconstraints)
            if dynamics.enstype in CONSTANT_PRESSURE:
                _mend_barostat(dynamics)
            fused = os.environ.get("IPI_CAYLEY_FUSED") != "0" or dynamics.enstype not in ("nve", "nvt", "npt", "nst")
            if has_paired_steps(dynamics):
                _halve_thermostat_step(dynamics)
                fused = True  # i-PI's own integrator has one thermostat step
            if fused:
                integrator.step = FusedStep(operators)
            else:
                integrator.pstep = lambda level=0, kick=operators.kick: kick(("B", level))
                integrator.qcstep, integrator.tstep = operators.drift_centroid, operators.thermalise
            _watch(system, dynamics, operators)
        announce(system, dynamics, fused)

    listed = system.properties.property_dict
    if operators is not None:
        for name in TEMPERATURES + STRESSES:
            listed[name]["func"] = at_mid_step(system.properties, name, partial(mid_step_momenta, operators))
        for name in CORRECTED_STRESSES if inner_reference(operators.dynamics) else ():
            listed[name]["func"] = at_mean_positions(system.properties, operators, listed[name]["func"])
        if own_forces := system.simul._cayley_guard.watches[-1].own_forces:
            _print_own_forces(system, own_forces)
    _add_temperature(system, listed["temperature"]["func"])


def _print_own_forces(system: Any, own_forces: Any) -> None:
    """Make every output of a contracted system right. Those that are not known to be read all beads."""
    for name, entry in system.properties.property_dict.items():
        entry["func"] = own_forces.property_function(name, entry["func"])
    for name, entry in system.trajs.traj_dict.items():
        entry["func"] = own_forces.trajectory_function(name, entry["func"])


def _halve_thermostat_step(dynamics: Any) -> None:
    """Give the thermostat the length of an inner step, for as long as it acts in each of two."""
    from ..step._outer_step import has_paired_steps

    step, stock = dynamics.integrator._tdt, dynamics.integrator._tdt._func
    step._func = lambda: stock() / (2 if has_paired_steps(dynamics) else 1)
    step.add_dependency(dynamics._nmts)
    step.taint()


def _mend_barostat(dynamics: Any) -> None:
    """Adapt i-PI's barostat to our normal modes and sampling masses, and correct the Suzuki-Chin virial."""
    from ..step._constraints import centroid_scale
    from ..step._kicks import fourth_order_virial

    nm, forces, centroid = dynamics.nm, dynamics.forces, dynamics.beads._pc
    # i-PI's barostats read the centroid momenta, which must not cost a transform of all the modes.
    centroid._func = lambda: dstrip(nm.pnm)[0] / np.sqrt(nm.nbeads)
    centroid.add_dependency(nm._pnm)
    if nm.sampling_masses:  # stochastic rescaling drifts the centroid itself
        dynamics.barostat.nm = View(nm, dynm3=lambda: dstrip(nm.dynm3) / centroid_scale(nm))
    if dynamics.enstype == "scnpt":
        virial, stock = forces._vir_4th_order, forces._vir_4th_order._func
        virial._func = lambda: fourth_order_virial(forces) if dynamics.splitting == "baoab" else stock()


def _add_stock_temperature(system: Any) -> None:
    """Offer `thermostat_temperature` in a system that does not select us."""
    from ..step._mid_step import StockMidStep, at_mid_step
    from ..step._operators import is_ours_to_step

    function = system.properties.get_temp
    for dynamics in filter(is_ours_to_step, dynamics_of(system.motion)):
        function = at_mid_step(system.properties, "temperature", StockMidStep(dynamics))
    _add_temperature(system, function)


def _add_temperature(system: Any, function: Callable[..., float]) -> None:
    description = "The kinetic temperature where the thermostat acts."
    system.properties.property_dict[TEMPERATURE_PROPERTY] = {
        "dimension": "temperature",
        "help": description,
        "func": function,
    }
