"""Every change that ipi-cayley makes to i-PI's classes and tables.

Each wrapper calls the original, and leaves an input that does not select us as it was. The rest of the
plugin works on the objects of one simulation, and is imported only when one needs it.
"""

from __future__ import annotations

import functools
from collections.abc import Callable
from pathlib import Path
from typing import Any

from ipi.engine.simulation import Simulation
from ipi.inputs.motion.dynamics import InputDynamics
from ipi.inputs.normalmodes import InputNormalModes
from ipi.inputs.system import InputSystem

from ..theory._maps import STRONG_CAYLEY
from . import _refusals
from ._names import BCOCB, FRICTION_TAG, TEMPERATURE_PROPERTY, WATER_PES, respelled, selects_us

_installed = False


def install() -> None:
    """Make the changes, once. On an i-PI that we have not tested, make only those that refuse our flag."""
    global _installed
    if _installed:
        return
    if _refusals.version_is_tested():
        _hook_engine()
        _hook_friction_tag()
        _add_water()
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


def _allow(owner: Any, attribute: str, name: str, description: str) -> None:
    """Allow one more value for an attribute, however it is typed."""

    @_wrap(owner, "parse")
    def parse(original: Any, self: Any, *args: Any, **kwargs: Any) -> None:
        original(self, *args, **kwargs)
        getattr(self, attribute).value = respelled(getattr(self, attribute).value, name)

    declaration = owner.attribs[attribute][1]
    declaration["options"].append(name)
    declaration["help"] += f" '{name}' (ipi-cayley) {description}"


def _hook_selection() -> None:
    @_wrap(InputSystem, "fetch")
    def fetch(original: Any, self: Any) -> Any:
        system = original(self)
        _refusals.resolve_flags(self, system)
        if selects_us(system):
            _refusals.require_supported(system)
            from ..step._normal_modes import CayleyNormalModes

            system.nm = CayleyNormalModes.like(system.nm)
        return system

    _allow(InputNormalModes, "propagator", STRONG_CAYLEY, "is the Cayley map of the whole time step.")
    _allow(InputDynamics, "splitting", BCOCB, f"is 'baoab' with the '{STRONG_CAYLEY}' propagator.")


def _hook_engine() -> None:
    from ipi.engine.normalmodes import NormalModes
    from ipi.engine.system import System
    from ipi.engine.thermostats import ThermoNMGLE, ThermoPILE_L

    def bind_to_subclass(original: Any, self: Any, *args: Any, **kwargs: Any) -> None:
        """These thermostats test `type(nm) is NormalModes`: let our object pass for one while they bind."""
        nm = kwargs.get("nm", args[3] if len(args) > 3 else None)
        if not getattr(nm, "is_strong_cayley", False):
            return original(self, *args, **kwargs)
        subclass, nm.__class__ = type(nm), NormalModes
        try:
            return original(self, *args, **kwargs)
        finally:
            nm.__class__ = subclass

    _wrap(ThermoPILE_L, "bind")(bind_to_subclass)
    _wrap(ThermoNMGLE, "bind")(bind_to_subclass)

    @_wrap(System, "bind")
    def bind(original: Any, self: Any, simul: Any) -> None:
        original(self, simul)
        _refusals.require_labels_fit_potentials(self)
        listed = (str(name) for output in simul.outtemplate for name in getattr(output, "outlist", ()))
        if selects_us(self) or any(name.startswith(TEMPERATURE_PROPERTY) for name in listed):
            from ._assembly import equip

            equip(self)

    @_wrap(Simulation, "run")
    def run(original: Any, self: Any, *args: Any, **kwargs: Any) -> None:
        for system in self.syslist:
            _refusals.require_still_supported(system)
        if not any(map(selects_us, self.syslist)):
            return original(self, *args, **kwargs)
        from ._guard import guarded

        with guarded(self):
            return original(self, *args, **kwargs)


def _hook_friction_tag() -> None:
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


def _add_water() -> None:
    import ipi.pes
    from ipi.inputs.forcefields import InputFFDirect

    if WATER_PES not in ipi.pes.__drivers__:
        ipi.pes.__path__.append(str(Path(__file__).parents[1] / "forces"))
        ipi.pes.__drivers__[WATER_PES] = "_qtip4pf_pes"
        InputFFDirect.fields["pes"][1]["options"].append(WATER_PES)
