"""Stop a run that goes wrong, and leave it restartable.

Stock i-PI runs NaN to the last step, writes it to RESTART and exits with status 0.
"""

from __future__ import annotations

import os
import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
from ipi.inputs.simulation import InputSimulation
from ipi.utils.depend import dstrip
from ipi.utils.softexit import softexit

from .._errors import CayleyError, NotFinite
from ..host._force_failures import Failures
from ..host._output_files import Lengths, OutputLengths, cut_back
from ..host._protocols import IpiSimulation
from ..host._recorder import Recorder
from ..host._shutdown import shut_down
from ..host._whole_rows import WholeRows
from ._health import Overheated
from ._system_watch import Exploded, Watch

SWITCH = "IPI_CAYLEY_GUARD"
# A state is set aside once in this many steps. Storing one costs about as much as a cheap step.
_INTERVAL = 32
# An explosion builds up for some steps before an atom is hot, so RESTART must be at least this many steps older.
_MARGIN = 8
# A script may call `run` for a few steps at a time. It gets a new health line once the run has grown by this factor.
_REPORT_GROWTH = 1.5


class Guard:
    """Keeps recent states of a simulation, and ends it in order if a watch or a force field reports trouble.

    There is one guard for each simulation in which a system selects us.
    """

    def __init__(self, simulation: IpiSimulation) -> None:
        self._simulation = simulation
        self.watches: list[Watch] = []
        self.failures = Failures()
        self._states: list[tuple[int, Any]] = []  # at most two, the older first
        self._outputs = OutputLengths(simulation)
        self._lengths: dict[int, Lengths] = {}  # before each recent step
        self._rows: WholeRows | None = None
        self._recorder: Recorder | None = None
        self._stopped = self._registered = self._writes_outputs = False

    def before_step(self) -> None:
        """Keep a state to go back to."""
        step = self._simulation.step
        self._set_state_aside(step)
        self._note_lengths(step)

    def take_outputs(self, parsed: Any) -> None:
        """Take charge of the simulation's outputs, once they are bound. `parsed` is i-PI's parsed form of its input."""
        self._recorder = Recorder(self._simulation, parsed)
        self._rows = WholeRows(self._simulation)

    def after_step(self) -> None:
        if self._rows and self._writes_outputs:
            self._rows.compute()

    def _note_lengths(self, step: int) -> None:
        """Keep the lengths of the outputs for each step that RESTART could come to hold."""
        self._lengths[step] = self._outputs.now()
        if len(self._lengths) > 4 * _INTERVAL:
            kept = {each for each, _ in self._states}
            self._lengths = {s: each for s, each in self._lengths.items() if s in kept or s > step - 2 * _INTERVAL}

    def _set_state_aside(self, step: int) -> None:
        """Keep the present state, unless a recent one is there or atoms are heating up."""
        if self._states:
            is_recent = 0 <= step - self._states[-1][0] < _INTERVAL
            if is_recent or self._alarmed_for() is not None:
                return
        state = self._states.pop(0)[1] if len(self._states) == 2 else InputSimulation()
        state.store(self._simulation)
        self._states.append((step, state))

    def _alarmed_for(self) -> int | None:
        return max((steps for watch in self.watches if (steps := watch.alarmed_for) is not None), default=None)

    @contextmanager
    def running(self, writes_outputs: bool) -> Iterator[None]:
        """Guard one call of `Simulation.run`. Trouble inside it writes RESTART and becomes a `CayleyError`."""
        simulation = self._simulation
        if self._stopped:
            raise CayleyError("this simulation has been stopped. Load its RESTART file to go on.")
        starts = [dstrip(array) for system in simulation.syslist for array in (system.beads.q, system.beads.p)]
        if not all(np.isfinite(array).all() for array in starts):
            self._stop()
            raise CayleyError("the starting positions or momenta are not finite. Start from an earlier state.")
        if not self._registered:
            softexit.register_function(self._report)
            self._registered = True
        for watch in self.watches:
            watch.running, watch.judges = True, os.environ.get(SWITCH) != "0"
            watch.system.nm._qnm.get()  # in i-PI 3.1.12 this discards the forces, so it comes before the first output
        try:
            self._writes_outputs = writes_outputs
            if self._recorder and writes_outputs:
                self._recorder.record()
            for watch in self.watches:
                watch.launch()
            yield
            if not softexit.triggered:
                for watch in self.watches:
                    watch.pause()
                self._report(_REPORT_GROWTH)
        except (NotFinite, Exploded, Overheated) as error:
            message = f"{self._explain(error)}\n{self._go_back(error)}"
            if self._recorder and isinstance(error, Overheated):
                self._recorder.mark_overheated()
            raise CayleyError(message) from None
        except CayleyError:
            self._stop()
            raise
        finally:
            self._writes_outputs = False
            for watch in self.watches:
                watch.running = False

    def _report(self, growth: float = 1.0) -> None:
        for watch in self.watches:
            if watch.health and not self._stopped:
                watch.health.report(growth)
            if watch.usage and not self._stopped:
                watch.usage.report(watch.steps, growth)

    def _stop(self) -> None:
        self._stopped = True
        shut_down(self._simulation)

    def _last_good_state(self, error: CayleyError) -> Any:
        """Return the state to go back to. If the trouble came unannounced out of a potential, it is the latest."""
        simulation = self._simulation
        states = self._states
        alarmed_for = self._alarmed_for()
        came_from_a_potential = alarmed_for is None and isinstance(error, NotFinite) and bool(error.source)
        if states and not came_from_a_potential:
            early = [each for each in states if each[0] <= simulation.step - (alarmed_for or 0) - _MARGIN]
            return (early[-1] if early else states[0])[1]
        is_ours_later = states and states[-1][0] > simulation.chk.status.step.fetch()
        return states[-1][1] if is_ours_later else simulation.chk.status

    def _go_back(self, error: CayleyError) -> str:
        """Write the last good state to RESTART, end the run, and cut its outputs back. Return what was done."""
        checkpoint = self._simulation.chk
        self._simulation.rollback = True
        try:
            checkpoint.status = self._last_good_state(error)
            checkpoint.status.write(name="simulation")  # first on trial: i-PI cannot store every force field
            checkpoint.write(store=False)
        except (OSError, TypeError) as failure:
            return f"i-PI could not write RESTART: {failure!r}."
        finally:
            self._stop()
        step = checkpoint.status.step.fetch()
        return f"RESTART holds the last good state, that of step {step}.{cut_back(self._lengths.get(step, {}), step)}"

    def _explain(self, error: NotFinite | Exploded | Overheated) -> str:
        watch = next((watch for watch in self.watches if watch.failed), None)
        where = f" of system '{watch.system.prefix}'" if watch and watch.system.prefix else ""
        headline = f"stopped at step {self._simulation.step + 1}"
        if self.failures.first is not None:
            name, raised = self.failures.first
            traceback.print_exception(raised)
            cell = f"\n{watch.causes.sentences()}" if watch and watch.causes.cell_is_quick else ""
            return f"{headline}: the potential '{name}' raised {raised!r}.{cell}"
        if isinstance(error, Overheated):
            headline += f": {error.reason}. The averages so far are wrong."
            return f"{headline}\n{_cause(watch)} To run on regardless, set {SWITCH}=0."
        if isinstance(error, Exploded):
            headline += f": the atoms{where} have exploded: {error.reason}"
            return f"{headline}\n{_cause(watch)} To let a run diverge, set {SWITCH}=0."
        source = f" They come from '{error.source}'." if error.source else ""
        return f"{headline}: the {error.what}{where} are not finite.{source}\n{_cause(watch)}"


def _cause(watch: Watch | None) -> str:
    """Return the sentences that name the likely cause of a stop, and its cure."""
    units = "the units of the structure (i-PI reads bohr unless told), its cell, and the force code"
    if watch is None:
        return f"The likely cause is not the dynamics: check {units}."
    began_at_once = watch.steps - (watch.alarmed_for or 0) <= _MARGIN
    if not began_at_once:
        return watch.causes.sentences()
    suspects = units if watch.causes.may_have_wrong_units else "the starting state and the force code"
    others = watch.causes.sentences().replace("The likely", "If they are right, the likely")
    return f"It began at once: check {suspects}. {others}"
