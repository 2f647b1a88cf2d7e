"""Stop a run that blows up, and leave it restartable.

Stock i-PI runs NaN to the last step, writes it to RESTART and exits with status 0.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
from ipi.inputs.simulation import InputSimulation
from ipi.utils.depend import dstrip
from ipi.utils.softexit import softexit
from ipi.utils.units import Constants, unit_to_user

from .._errors import CayleyError
from ..step._finite import NotFinite, require_finite, squared
from ..step._parts import dynamics_of
from ._names import selects_us

# A system whose squared momenta exceed their thermal or initial sum by this factor is no place to restart.
_RUNAWAY = 10.0


def _require_finite_forces(dynamics: Any) -> None:
    for component in dynamics.forces.mforces:
        if not component._f.tainted():  # never ask for forces that the step did not need
            require_finite("forces", dstrip(component._f))


def checked(dynamics: Any, step: Callable[..., None]) -> Callable[..., None]:
    """`step`, raising before anything that is not finite can reach an output or a checkpoint."""

    def checked_step(*args: Any, **kwargs: Any) -> None:
        try:
            with np.errstate(over="ignore", invalid="ignore"):
                step(*args, **kwargs)
                momenta = dstrip(dynamics.nm.pnm)
                # The last kick has put the forces into the momenta, except those on fixed atoms.
                if len(dynamics.fixatoms_dof) or not math.isfinite(squared(momenta)):
                    _require_finite_forces(dynamics)
                    require_finite("momenta", momenta)
                ledger = dynamics.ensemble.eens + dynamics.barostat.kin
                if not math.isfinite(ledger):
                    raise NotFinite("barostat momenta or energies")
        except NotFinite as error:
            error.dynamics = dynamics
            raise

    return checked_step


class _LastGoodState:
    """Sets i-PI's in-memory checkpoint aside while the momenta run away.

    A blow-up takes some steps to overflow, and the last finite state is of no use to anyone.
    """

    def __init__(self, simulation: Any, systems: list[Any]) -> None:
        self._simulation, self._systems = simulation, systems
        # Per system: the sum of squared momenta per unit of temperature, and the sum at the start.
        self._scales = [
            (dstrip(s.nm.dynm3).sum() * s.nm.nbeads * Constants.kb, squared(dstrip(s.nm.pnm))) for s in systems
        ]
        self._spare: Any = None
        self._aside = False

    def after_step(self) -> None:
        hot = any(
            0 < _RUNAWAY * max(thermal * system.ensemble.temp, initial) < squared(dstrip(system.nm.pnm))
            for system, (thermal, initial) in zip(self._systems, self._scales, strict=True)
        )
        if hot and not self._aside:
            checkpoint = self._simulation.chk
            fresh = self._spare or InputSimulation()
            fresh.store(self._simulation)
            fresh.step.store(self._simulation.step + 1)
            self._spare, checkpoint.status = checkpoint.status, fresh
        self._aside = hot

    def write(self) -> int:
        """Write RESTART, and return the step that it holds."""
        checkpoint = self._simulation.chk
        if self._aside:
            checkpoint.status = self._spare
        checkpoint.write(store=False)
        return checkpoint.status.step.fetch()


@contextmanager
def guarded(simulation: Any) -> Iterator[None]:
    """Around `Simulation.run`. i-PI's own soft exit is no use here: it is global, and exits with status 0."""
    if getattr(simulation, "_blown_up", False):
        raise CayleyError("this simulation has blown up. Load its RESTART file to go on.")
    systems = [system for system in simulation.syslist if selects_us(system)]
    if not all(np.isfinite(dstrip(a)).all() for system in systems for a in (system.beads.q, system.beads.p)):
        _shut_down(simulation)
        raise CayleyError("the starting positions or momenta are not finite. Start from an earlier state.")
    last_good, first_step = _LastGoodState(simulation, systems), simulation.step
    own_step, run_step = vars(simulation).get("run_step"), simulation.run_step

    def watched_step(step: int) -> None:
        run_step(step)
        if not softexit.triggered:
            last_good.after_step()

    simulation.run_step = watched_step
    try:
        yield
    except NotFinite as error:
        simulation.rollback = True
        saved = last_good.write()
        message = _explain(simulation, error, simulation.step == first_step)
        _shut_down(simulation)
        raise CayleyError(f"{message}\nRESTART holds the last good state, that of step {saved}.") from None
    finally:
        del simulation.run_step
        if own_step is not None:
            simulation.run_step = own_step


def _shut_down(simulation: Any) -> None:
    """Release the clients, remove the socket files and close the outputs."""
    simulation._blown_up = True
    if simulation.threading and hasattr(simulation, "executor"):
        simulation.executor.shutdown(wait=True)  # other systems finish their step first
    simulation.stop()
    for output in simulation.outputs:
        if hasattr(output, "softexit"):
            output.softexit()


def _explain(simulation: Any, error: NotFinite, at_once: bool) -> str:
    system = next((s for s in simulation.syslist if error.dynamics in dynamics_of(s.motion)), None)
    where = f" of system '{system.prefix}'" if system is not None and system.prefix else ""
    headline = f"stopped at step {simulation.step + 1}: the {error.what}{where} are not finite."
    for forcefield in simulation.fflist.values():
        if getattr(forcefield, "failure", None) is not None:
            return f"{headline}\nThe potential '{forcefield.name}' raised {forcefield.failure!r}."
    if at_once or error.dynamics is None:
        return f"{headline}\nThe likely cause is the force code or the structure: check its units and cell."
    femtoseconds = unit_to_user("time", "femtosecond", error.dynamics.dt)
    return (
        f"{headline}\nThe likely cause is a time step ({femtoseconds:.3g} fs) too long for the fastest "
        "vibration: shorten <timestep>. If it is short already, check the force code."
    )
