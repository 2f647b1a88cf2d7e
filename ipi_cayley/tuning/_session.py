"""Start the force fields of an input as `i-pi` would, count their calls, and release their clients in the end."""

from __future__ import annotations

import os
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, redirect_stdout, suppress
from functools import partial
from pathlib import Path
from typing import Any

from .._errors import CayleyError, NotFinite
from .._files import working_in
from ..host._clocks import plumed_input
from ..host._force_failures import Failures, with_members
from ..host._mpi import release_drivers
from ..host._protocols import IpiForceField
from ..inputs._parse import parse_whole
from ..inputs._settings import InputFile
from ..plugin._forcefields import (
    count_calls,
    finish_requests,
    forget_requests,
    guard_forcefields,
    keeping_soft_exit,
    serve_a_pilot,
    serve_partial_batches,
    watch_clients,
)
from ._endings import ClientsLost, NoVerdict, StaleJournal, Stopped
from ._limits import Limits
from ._plumed import copy_plumed_input

# How long to wait, in seconds, for a new client once the last one has gone.
DEFAULT_WAIT = 30.0
# i-PI changes the number of beads with a dense matrix, whose memory grows as its square.
MOST_BEADS = 2048


def require_few_beads(count: int) -> None:
    if count > MOST_BEADS:
        raise CayleyError(f"{count:,} beads are more than a pilot's limit of {MOST_BEADS:,}. Use `check` alone.")


class Session:
    """The running force fields, which all simulations of one pilot share. Use `open_session` to get one."""

    def __init__(self, parsed: Any, with_bias: bool, limits: Limits) -> None:
        self.parsed = parsed
        self.with_bias = with_bias
        self.limits = limits
        self.failures = Failures()
        self.forcefields: dict[str, IpiForceField] = {}
        self.calls = 0  # of the costly force fields under <forces>
        self._calls_for_a_structure: dict[str, int] = {}  # by the name of each force field whose calls count
        self.on_calls: Callable[[int], object] = int

    def count_for(self, source: InputFile) -> None:
        """From now on, count the calls of the force fields that are costly in this input."""
        forces = (force for system in source.systems for force in system[0].costly_forces)
        self._calls_for_a_structure = {force.forcefield: force.orientations for force in forces}

    def calls_for(self, forcefields: list[str], structures: int) -> int:
        return structures * sum(self._calls_for_a_structure.get(name, 0) for name in forcefields)

    def count(self, forcefield: str, structures: int) -> None:
        calls = self.calls_for([forcefield], structures)
        self.calls += calls
        self.on_calls(calls)

    def count_unread(self) -> None:
        """Count the results that nobody will read, because a step has failed or was interrupted."""
        for name, forcefield in self.forcefields.items():
            done = [request for request in list(forcefield.requests) if request["status"] == "Done"]
            self.count(name, len([request for request in done if not request.get("is_stand_in")]))

    def explain(self, error: NotFinite) -> str:
        """Return a clause that says why a force field gave no usable result."""
        if self.failures.first is None:
            source = f" from '{error.source}'" if error.source else ""
            return f"the {error.what}{source} are not finite"
        name, raised = self.failures.first
        return str(raised) if isinstance(raised, ClientsLost) else f"the potential '{name}' raised {raised!r}"

    def raise_if_stopped(self) -> None:
        """Pass on a stop that came while a force field waited for its clients."""
        if self.failures.first is not None and isinstance(self.failures.first[1], Stopped):
            raise self.failures.first[1]

    def has_lost_clients(self) -> bool:
        return self.failures.first is not None and isinstance(self.failures.first[1], ClientsLost)

    def wait_for_calls(self) -> None:
        """After a run has failed in mid-step, wait for the force calls under way and discard their results."""
        finish_requests(self.forcefields.values())
        self.count_unread()
        forget_requests(self.forcefields.values())


@contextmanager
def open_session(
    source: InputFile, verb: str, sockets_prefix: str | None, is_pilot: bool, wait: float = DEFAULT_WAIT
) -> Iterator[Session]:
    """Run the input's force fields, in its folder, for as long as the block lasts.

    Only a pilot, and not a quick measurement, feels the input's bias and is stopped by EXIT or <total_time>.
    Whatever goes wrong in the block becomes one `CayleyError`, which begins with "cannot `verb`".
    """
    try:
        require_few_beads(max(system[0].nbeads for system in source.systems))
        with _quietly_in(source.folder), ExitStack() as stack:
            parsed = parse_whole(source.text)
            limits = Limits(Path("EXIT").absolute(), parsed.total_time.fetch()) if is_pilot else Limits(None, 0)
            limits.require_no_exit()
            session = Session(parsed, is_pilot, limits)
            session.count_for(source)
            _start_forcefields(session, sockets_prefix, wait, stack)
            yield session
            return
    except (Stopped, NoVerdict):
        raise
    except StaleJournal as error:
        raise StaleJournal(f"cannot {verb} {source.path}: {error.reason}") from None
    except NotFinite as error:
        session.raise_if_stopped()
        cause = f"{session.explain(error)}."
        if session.failures.first is None:
            cause += " Check the structure and its units."
    except CayleyError as error:
        cause = error.reason
    except Exception as error:  # noqa: BLE001  (i-PI, and the user's potential as it loads, raise every kind)
        cause = f"i-PI could not run it: {' '.join(str(error).split())[:300] or type(error).__name__}"
    raise CayleyError(f"cannot {verb} {source.path}: {cause}")


@contextmanager
def _quietly_in(folder: Path) -> Iterator[None]:
    """Work in `folder`, and keep standard output free for the report.

    i-PI's log is dropped, and what compiled potentials print goes to standard error.
    """
    sys.stdout.flush()
    saved = os.dup(1)
    try:
        os.dup2(2, 1)
        with working_in(folder), open(os.devnull, "w") as nowhere, redirect_stdout(nowhere):
            yield
    finally:
        os.dup2(saved, 1)
        os.close(saved)


def _start_forcefields(session: Session, sockets_prefix: str | None, wait: float, stack: ExitStack) -> None:
    parsed = session.parsed
    systems = [tag for name, tag in parsed.extra if name == "system"]
    forces = {force.ffield for tag in systems for force in tag.forces.fetch()}
    biases = {force.ffield for tag in systems for force in tag.ensemble.bias.fetch()} if session.with_bias else set()
    stack.enter_context(keeping_soft_exit())
    for name, tag in parsed.extra:
        if name.startswith("ff") and tag.name.value in forces | biases:
            session.forcefields[tag.name.value] = _load_plumed(tag, stack) if name == "ffplumed" else tag.fetch()
    guard_forcefields(session.forcefields.values(), session.failures)
    serve_partial_batches(session.forcefields.values(), session.failures)
    prefix = parsed.sockets_prefix.fetch() if sockets_prefix is None else sockets_prefix
    for name, forcefield in session.forcefields.items():
        count_calls(forcefield, partial(session.count, name))
        serve_a_pilot(forcefield, prefix)
        _start(session, forcefield, wait, stack)


def _load_plumed(tag: Any, stack: ExitStack) -> Any:
    """Load PLUMED in a scratch folder. It opens its outputs as it loads, and the pilot never lets it write a step."""
    scratch = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="ipi-cayley-")))
    structure = tag.file if hasattr(tag, "file") else tag.init_file
    structure.value = os.path.abspath(structure.value.strip())
    local_name = copy_plumed_input(plumed_input(tag), Path(), scratch)
    (tag.plumed_dat if hasattr(tag, "plumed_dat") else tag.plumeddat).store(local_name)
    with working_in(scratch):
        forcefield = tag.fetch()

    def finalise() -> None:
        with working_in(scratch), suppress(Exception):
            forcefield.plumed.finalize()

    stack.callback(finalise)
    return forcefield


def _start(session: Session, forcefield: IpiForceField, wait: float, stack: ExitStack) -> None:
    forcefield.bind(None)
    forcefield.start()
    for member in with_members(forcefield):
        if hasattr(getattr(member, "interface", None), "driver_ranks"):
            stack.callback(release_drivers, [member])
        else:
            stack.callback(member.stop)
        if interface := getattr(member, "socket", None):
            watch_clients(interface, _ClientWatch(member.name, wait, session.limits))
            unix = f"the UNIX socket {interface.sockets_prefix}{interface.address}"
            where = f"port {interface.port} of {interface.address}" if interface.mode == "inet" else unix
            print(f"Waiting for a client of '{member.name}' on {where}. Start it as for i-pi.", file=sys.stderr)


class _ClientWatch:
    """Raises once a socket that had clients has been without any for `wait` seconds. The first may take any time."""

    def __init__(self, name: str, wait: float, limits: Limits) -> None:
        self._name = name
        self._wait = wait
        self._limits = limits
        self._had_clients = False
        self._deadline: float | None = None

    def __call__(self, clients: int) -> None:
        if clients:
            self._had_clients = True
            self._deadline = None
            return
        self._limits.require_no_exit()
        if self._had_clients and self._deadline is None:
            self._deadline = time.monotonic() + self._wait
            print(
                f"\nThe last client of '{self._name}' has gone. Waiting {self._wait:g} s for another.", file=sys.stderr
            )
        elif self._deadline is not None and time.monotonic() >= self._deadline:
            raise ClientsLost(f"the last client of '{self._name}' has gone, and no other came in {self._wait:g} s")
