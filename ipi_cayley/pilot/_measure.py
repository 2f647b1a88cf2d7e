"""Find the fastest vibration of a system from its own forces."""

from __future__ import annotations

import copy
import os
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, redirect_stdout
from pathlib import Path
from typing import Any

import numpy as np
from ipi.engine.beads import Beads
from ipi.engine.forces import Forces
from ipi.inputs.simulation import InputSimulation
from ipi.utils.depend import dstrip
from ipi.utils.units import Constants
from tqdm import tqdm

from .._errors import CayleyError
from .._units import WAVENUMBER
from ..advice._purpose import purpose_of
from ..advice._recommend import takes_masses
from ..advice._vibration import Vibration
from ..inputs._parse import parse_whole
from ..inputs._settings import InputFile
from ..plugin._hooks import guard_forcefields
from ..step._finite import NotFinite
from ..step._normal_modes import mass_ratios
from ..step._parts import dynamics_of
from ..theory._stiffest import highest_frequencies
from ..watch._force_failures import Failures, with_members

# Each round costs two steps of the run: one for each side of the central differences.
_ROUNDS = 15
# Bohr, for the atom that moves most. An OH bond is harmonic to 0.2% there, and noisy forces still show it.
_DISPLACEMENT = 0.02
# How far each trial set goes from the physical masses towards equal ones. Few beads afford only the first.
_SHARES = (1.0, 0.6, 0.3, 0.8)


def measure(source: InputFile, asked: str | None, sockets_prefix: str | None) -> list[Vibration | None]:
    """Return the fastest vibration of each system, or None for a system without dynamics.

    `asked` is the purpose of the run, if the user has named one. Sampling masses are tried for static averages.
    """
    path, folder = source.path, source.folder
    wanted = [
        takes_masses(first, purpose_of(first, system, asked)) if (first := system[0]).mode else None
        for system in source.systems
    ]
    if all(each is None for each in wanted):
        return [None] * len(wanted)
    failures, root = Failures(), parse_whole(path)
    try:
        with _quietly_in(folder), ExitStack() as stack:
            simulation = _build(root, sockets_prefix)
            guard_forcefields(simulation.fflist.values(), failures)
            for forcefield in simulation.fflist.values():
                _start(forcefield, stack)
            pairs = zip(simulation.syslist, wanted, strict=True)
            return [None if masses is None else _measure(system, simulation.fflist, masses) for system, masses in pairs]
    except NotFinite as error:
        cause = f"the {error.what} from '{error.source}' are not finite. Check the structure and its units."
        if failures.first:
            cause = "the potential '{}' raised {!r}.".format(*failures.first)
    except CayleyError as error:
        cause = error.reason
    except Exception as error:  # noqa: BLE001  (i-PI, and the user's potential as it loads, raise every kind)
        cause = f"i-PI could not start it: {' '.join(str(error).split())[:300] or type(error).__name__}"
    raise CayleyError(f"cannot measure {path}: {cause}")


@contextmanager
def _quietly_in(folder: Path) -> Iterator[None]:
    """Work in `folder`, and keep standard output free for the report.

    i-PI's log is dropped, and what compiled potentials print goes to standard error.
    """
    sys.stdout.flush()
    home, saved = os.getcwd(), os.dup(1)
    try:
        os.chdir(folder)
        os.dup2(2, 1)
        with open(os.devnull, "w") as nowhere, redirect_stdout(nowhere):
            yield
    finally:
        os.dup2(saved, 1)
        os.close(saved)
        os.chdir(home)


def _build(root: Any, sockets_prefix: str | None) -> Any:
    """Build the simulation without binding it, so that it opens no output. Biases such as PLUMED are left out."""
    parsed = InputSimulation()
    parsed.parse(root)
    if sockets_prefix is not None:
        parsed.sockets_prefix.value = sockets_prefix
    used = {force.ffield for name, tag in parsed.extra if name == "system" for force in tag.forces.fetch()}
    parsed.extra = [(name, tag) for name, tag in parsed.extra if not name.startswith("ff") or tag.name.value in used]
    return parsed.fetch()


def _start(forcefield: Any, stack: ExitStack) -> None:
    members = list(with_members(forcefield))
    for member in members:
        if hasattr(member, "active_thresh"):
            member.active_thresh = 0.0  # or a committee would write structures
    forcefield.bind(None)
    forcefield.start()
    for member in members:
        stack.callback(member.stop)
        if interface := getattr(member, "socket", None):
            unix = f"the UNIX socket {interface.sockets_prefix}{interface.address}"
            where = unix if interface.mode == "unix" else f"port {interface.port} of {interface.address}"
            print(f"Waiting for a client of '{member.name}' on {where}. Start it as for i-pi.", file=sys.stderr)


def _trial_masses(beads: Any, moving: np.ndarray) -> list[dict[str, float]]:
    """Return sets of sampling masses to try, in dalton by label. Each keeps the total mass of the moving atoms."""
    labels, masses = np.array(dstrip(beads.names))[moving], dstrip(beads.m)[moving] / Constants.amu
    own = {str(label): masses[labels == label].mean() for label in dict.fromkeys(labels)}
    if len(own) == 1:
        return []
    return [
        {label: float(f"{mass + share * (masses.mean() - mass):.3g}") for label, mass in own.items()}
        for share in _SHARES
    ]


class _Probe:
    """Evaluates the total force at many displacements of the centroids, with the beads as parallel probes."""

    def __init__(self, system: Any, forcefields: dict[str, Any], free: np.ndarray) -> None:
        # A contracted force has the fewest beads, and is the one that costs.
        self.size = min(min(force.nbeads or system.beads.nbeads, system.beads.nbeads) for force in system.fcomp)
        self.calls, self._free, self._centre = 0, free, dstrip(system.beads.qc).copy()
        self._beads, self._forces = Beads(system.beads.natoms, self.size), Forces()
        components = [copy.copy(force) for force in system.fcomp]
        for force in components:
            force.nbeads = self.size
            for member in with_members(forcefields[force.ffield]):
                if self.size % getattr(member, "batch_size", 1):
                    member.batch_size = 1  # or it would wait for a batch that never fills
        self._forces.bind(self._beads, system.cell, components, forcefields, open_paths=[], output_maker=None)

    def hessian_times(self, rows: np.ndarray, progress: Any) -> np.ndarray:
        steps = np.zeros((self.size, len(self._centre)))
        steps[:, self._free] = np.resize(rows, (self.size, rows.shape[1]))
        lengths = _DISPLACEMENT / np.linalg.norm(steps.reshape(self.size, -1, 3), axis=2).max(axis=1, keepdims=True)
        sides = []
        for sign in -1, 1:
            self._beads.q = self._centre + sign * lengths * steps
            sides.append(dstrip(self._forces.f)[:, self._free])
            self.calls += self.size
            progress.update(self.size)
        return ((sides[0] - sides[1]) / (2 * lengths))[: len(rows)]


def _measure(system: Any, forcefields: dict[str, Any], try_masses: bool) -> Vibration:
    beads, own = system.beads, getattr(system.nm, "sampling_masses", {})
    free = np.ones(3 * beads.natoms, bool)
    free[dynamics_of(system.motion)[0].fixatoms_dof.astype(int)] = False
    if not free.any() or not system.fcomp:
        raise CayleyError("it has no atom that a force moves.")
    probe = _Probe(system, forcefields, free)
    # Each set needs one probe a round, unless the probes are enough for the whole Hessian.
    room = len(_SHARES) if probe.size * _ROUNDS >= free.sum() else max(probe.size - 1 - bool(own), 0)
    trials = _trial_masses(beads, np.unique(np.flatnonzero(free) // 3))[: room * try_masses]
    sets = [{}, *[own] * bool(own), *trials]
    masses = np.array([np.repeat(dstrip(beads.m) * mass_ratios(each, beads), 3)[free] for each in sets])
    total = 2 * probe.size * min(_ROUNDS, -(-free.sum() // probe.size))
    with tqdm(desc=f"Measuring {system.prefix}".strip(), total=total, unit=" force calls", file=sys.stderr) as progress:
        found = highest_frequencies(lambda rows: probe.hessian_times(rows, progress), masses, probe.size, _ROUNDS)
        progress.total = progress.n
    if not found[0] > 1e-3 * WAVENUMBER:
        raise CayleyError("its forces do not change as its atoms move. Check the force code.")
    wavenumbers = [float(f"{each / WAVENUMBER:.4g}") for each in found]
    others = tuple(zip(trials, wavenumbers[len(sets) - len(trials) :], strict=True))
    return Vibration(wavenumbers[0], wavenumbers[bool(own)], True, others, probe.calls)
