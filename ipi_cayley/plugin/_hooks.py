"""Every change that ipi-cayley makes to i-PI's classes and tables.

Objects are changed by `_equipment.py`, `_forcefields.py` and `_sampled_beads.py`, or by what they call.
Each wrapper calls the original, and leaves an input that does not select us as it was.
"""

from __future__ import annotations

import contextlib
import functools
from collections.abc import Callable
from pathlib import Path
from types import SimpleNamespace
from typing import Any

from ipi.engine.simulation import Simulation
from ipi.inputs.motion.dynamics import InputDynamics
from ipi.inputs.normalmodes import InputNormalModes
from ipi.inputs.system import InputSystem

from .._errors import CayleyError
from .._names import (
    FRICTION_TAG,
    MASSES_TAG,
    SAMPLED_BEADS,
    SHORTHANDS,
    STATE_TAG,
    TEMPERATURE_PROPERTY,
    WATER_PES,
    has_sampled_beads,
    is_our_subclass,
    respelled,
    sampled_beads_of,
    selects_us,
    spell_out,
)
from ..host._attached import NOTE, Attachment
from ..host._parts import dynamics_of
from ..host._protocols import IpiNormalModes, IpiSimulation, IpiSystem
from ..refusals._scheme import UNTESTED, require_supported, version_is_tested
from ..theory._maps import CAP, CAPPED_CAYLEY, STRONG_CAYLEY
from . import _equipment
from ._attachments import BATCH_FINISHERS, FORCEFIELD_TAGS, GUARD, MIGRATION, RESULT_CHECK, SAMPLER

_installed = False


def install() -> None:
    """Make the changes, once. On an i-PI that we have not tested, make only those that refuse our flag."""
    global _installed
    if _installed:
        return
    if version_is_tested():
        _hook_engine()
        _add_friction_tag()
        _add_masses_tag()
        _add_sampled_beads()
        _add_water()
        _add_migration()
        _add_notes()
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


def _hand_on_when_fetched(owner: type, attachment: Attachment[Any]) -> None:
    """Let the object that i-PI builds from a parsed tag carry what is attached to that tag."""

    @_wrap(owner, "fetch")
    def fetch(original: Any, self: Any) -> Any:
        built = original(self)
        if value := attachment.of(self):
            attachment.attach(built, value)
        return built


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
        if not version_is_tested():
            if selects_us(system) or any(dynamics.splitting in SHORTHANDS for dynamics in motions):
                raise CayleyError(UNTESTED)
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
        if not is_our_subclass(nm):
            return original(self, *args, **kwargs)
        subclass = type(nm)
        nm.__class__ = NormalModes
        try:
            return original(self, *args, **kwargs)
        finally:
            nm.__class__ = subclass

    _wrap(ThermoPILE_L, "bind")(bind_to_subclass)
    _wrap(ThermoNMGLE, "bind")(bind_to_subclass)

    @_wrap(Simulation, "bind")
    def bind_simulation(original: Any, self: Any, *args: Any, **kwargs: Any) -> None:
        if sentence := MIGRATION.of(self):
            print(f" @ipi-cayley: {sentence}")
        require_supported(self)
        if ours := any(map(selects_us, self.syslist)):
            _equipment.add_guard(self)
            _equipment.fit_momenta_of_scripts()
        original(self, *args, **kwargs)
        if ours and self.chk is not None:  # a read-only simulation has none
            _equipment.store_at_once(self.chk)
            for checkpoint in self.chk, *(each for each in self.outputs if type(each) is type(self.chk)):
                _equipment.write_whole_checkpoints(checkpoint)
            GUARD.required(self).take_outputs(SimpleNamespace(extra=FORCEFIELD_TAGS.of(self) or []))

    @_wrap(System, "bind")
    def bind_system(original: Any, self: Any, simul: IpiSimulation) -> None:
        from ..host._outputs import output_names
        from ._sampled_beads import levels_spelled_out

        if selects_us(self):
            _equipment.replace_constraints(self)  # i-PI applies them as it binds
        with levels_spelled_out(self) if has_sampled_beads(self) else contextlib.nullcontext():
            original(self, simul)
        if selects_us(self):
            _equipment.equip(self)
        elif GUARD.of(simul):
            _equipment.watch_stock(self)
            _equipment.add_stock_temperature(self)
        elif TEMPERATURE_PROPERTY in output_names(simul.outtemplate):
            _equipment.add_stock_temperature(self)

    @_wrap(Simulation, "run")
    def run(original: Any, self: Any, *args: Any, **kwargs: Any) -> None:
        require_supported(self)
        if (guard := GUARD.of(self)) is None:
            return original(self, *args, **kwargs)
        from ..host._mpi import mpi_forcefields

        if mpi_forcefields(self):
            # The hard exit skips MPICH's farewell to `mpiexec`, which then kills the drivers and reports a failure.
            softexit.hard_exit = False
        with guard.running(writes_outputs=kwargs.get("write_outputs", not args or args[0])):
            return original(self, *args, **kwargs)

    @_wrap(Simulation, "run_step")
    def run_step(original: Any, self: Any, step: int) -> None:
        if (guard := GUARD.of(self)) is None:
            return original(self, step)
        guard.before_step()
        original(self, step)
        guard.after_step()

    @_wrap(ForceBead, "get_all")
    def get_all(original: Any, self: Any) -> Any:
        """Check a result of a force field. Every result passes here, for whatever system, weight or estimator."""
        for finish_batch in BATCH_FINISHERS.of(self.ff) or ():
            self.queue()
            finish_batch()
        result = original(self)
        if check := RESULT_CHECK.of(self.ff):
            check([result])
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
    from ..host._masses_tag import InputMasses, read_masses, write_masses

    @_wrap(InputNormalModes, "fetch")
    def fetch(original: Any, self: Any) -> Any:
        nm = original(self)
        if masses := read_masses(getattr(self, MASSES_TAG).fetch()):
            setattr(nm, MASSES_TAG, masses)
        return nm

    @_wrap(InputNormalModes, "store")
    def store(original: Any, self: Any, nm: IpiNormalModes) -> None:
        original(self, nm)
        getattr(self, MASSES_TAG).store(write_masses(getattr(nm, MASSES_TAG, {})))

    description = "(ipi-cayley) The masses that atoms move with, in dalton by label. Springs keep the physical ones."
    InputNormalModes.fields[MASSES_TAG] = (InputMasses, {"dtype": str, "default": "", "help": description})


def _add_sampled_beads() -> None:
    """Add the attribute of <force>, and the tag in which a checkpoint keeps what such a run has learned."""
    from ipi.inputs.forces import InputForceComponent
    from ipi.utils.inputvalue import InputAttribute, InputValue

    @_wrap(InputForceComponent, "fetch")
    def fetch_force(original: Any, self: Any) -> Any:
        force = original(self)
        text = getattr(self, SAMPLED_BEADS).fetch().strip()
        if text and not (text.isdecimal() and len(text) < 10 and int(text) >= 2):
            raise CayleyError(
                f"{SAMPLED_BEADS}='{text[:30]}' must be a whole number from 2 on: one bead cannot show its own noise.\n"
                f"Write {SAMPLED_BEADS}='2', or remove the attribute for all beads."
            )
        if text:
            setattr(force, SAMPLED_BEADS, int(text))
        return force

    @_wrap(InputForceComponent, "store")
    def store_force(original: Any, self: Any, force: Any) -> None:
        original(self, force)
        getattr(self, SAMPLED_BEADS).store(str(sampled_beads_of(force) or ""))

    @_wrap(InputSystem, "fetch")
    def fetch_system(original: Any, self: Any) -> Any:
        system = original(self)
        if state := getattr(self, STATE_TAG).fetch().strip():
            setattr(system, STATE_TAG, state)
        return system

    @_wrap(InputSystem, "store")
    def store_system(original: Any, self: Any, system: IpiSystem) -> None:
        original(self, system)
        sampler = SAMPLER.of(system)
        getattr(self, STATE_TAG).store(sampler.text() if sampler else "")

    description = "(ipi-cayley) The fewest beads, drawn at random, on which this force is evaluated in a step."
    InputForceComponent.attribs[SAMPLED_BEADS] = (InputAttribute, {"dtype": str, "default": "", "help": description})
    description = "(ipi-cayley) What a run with sampled beads has learned. Checkpoints write it."
    InputSystem.fields[STATE_TAG] = (InputValue, {"dtype": str, "default": "", "help": description})


def _add_water() -> None:
    """List our water among the potentials that `<ffdirect>` knows."""
    import ipi.pes
    from ipi.inputs.forcefields import InputFFDirect

    if WATER_PES not in ipi.pes.__drivers__:
        ipi.pes.__path__.append(str(Path(__file__).parents[1] / "forces"))
        ipi.pes.__drivers__[WATER_PES] = "_qtip4pf_pes"
        InputFFDirect.fields["pes"][1]["options"].append(WATER_PES)


def _add_migration() -> None:
    """Migrate each input as it is parsed. The log tells of it only if that input is run, and not just started from."""
    from ipi.inputs.simulation import InputSimulation

    from ..host._migration import migrate
    from ..host._tags import ParsedTag

    @_wrap(InputSimulation, "parse")
    def parse(original: Any, self: Any, xml: Any = None, text: str = "") -> None:
        MIGRATION.attach(self, migrate(ParsedTag(xml)) if xml else "")
        original(self, xml, text)

    _hand_on_when_fetched(InputSimulation, MIGRATION)


def _add_notes() -> None:
    """Read and write our notes in checkpoints, and let any text survive in those of a simulation that selects us."""
    from ipi.inputs.beads import InputBeads
    from ipi.inputs.simulation import InputSimulation
    from ipi.utils.inputvalue import Input, InputAttribute
    from ipi.utils.io.inputs.io_xml import xml_handler

    from ..host import _checkpoint_text
    from ..host._notes import keep_note, note_in

    xml_handler.processingInstruction = keep_note
    _wrap(Input, "write")(_checkpoint_text.write_tag)  # first, since the wrappers of its subclasses call it
    _wrap(InputAttribute, "write")(_checkpoint_text.write_attribute)
    _wrap(InputBeads, "write")(_checkpoint_text.write_beads)

    @_wrap(InputSimulation, "write")
    def write(original: Any, self: Any, *args: Any, **kwargs: Any) -> str:
        systems = [entry[1] for entry in self.extra if entry and entry[0] == "system"]
        with _checkpoint_text.writing_carefully(any(tag.normal_modes.propagator.value in CAP for tag in systems)):
            return original(self, *args, **kwargs)

    @_wrap(InputSimulation, "fetch")
    def fetch(original: Any, self: Any) -> Any:
        """Keep the tags of the force fields, from which the records in the properties files describe them."""
        simulation = original(self)
        if any(map(selects_us, simulation.syslist)):
            FORCEFIELD_TAGS.attach(simulation, [(name, tag) for name, tag in self.extra if name.startswith("ff")])
        return simulation

    @_wrap(InputBeads, "parse")
    def parse_beads(original: Any, self: Any, xml: Any = None, text: str = "") -> None:
        original(self, xml, text)
        _checkpoint_text.restore_labels(self, xml)

    @_wrap(InputSystem, "parse")
    def parse_system(original: Any, self: Any, xml: Any = None, text: str = "") -> None:
        original(self, xml, text)
        NOTE.attach(self, note_in(xml))

    _hand_on_when_fetched(InputSystem, NOTE)

    @_wrap(InputSystem, "store")
    def store_system(original: Any, self: Any, system: IpiSystem) -> None:
        original(self, system)
        NOTE.attach(self, _equipment.note_of(system))
